"""The survey and the model of ``ptecol demo``."""

from importlib import resources

import pymc as pm

from ptecol.data.readers import read_histories
from ptecol.data.surveys import Histories
from ptecol.models.jolly_seber.model import jolly_seber


def demo_model() -> tuple[Histories, pm.Model]:
    with resources.as_file(resources.files("ptecol") / "examples" / "simulated_newts.csv") as path:
        survey = read_histories(path, time_unit="week")
    return survey, jolly_seber(survey)
