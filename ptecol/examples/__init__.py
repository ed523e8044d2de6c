"""The survey and the model of ``ptecol demo``. No animal was caught for it: it is simulated."""

from importlib import resources
from typing import TYPE_CHECKING

import pandas as pd

import ptecol
from ptecol.data.surveys import Histories
from ptecol.grid.simulate import Truth

if TYPE_CHECKING:
    import pymc as pm


def simulated_newts() -> tuple[Histories, Truth]:
    """The survey in ``simulated_newts.csv``, and its truth: ten weekly visits to a pond."""
    return ptecol.simulate.jolly_seber(
        intensity=400,
        entry=[0.08, 0.14, 0.22, 0.2, 0.13, 0.08, 0.06, 0.04, 0.03, 0.02],
        survival=0.8,
        capture=0.4,
        times=pd.date_range("2024-03-04", periods=10, freq="7D"),
        time_unit="week",
        random_seed=2024,
    )


def demo_model() -> tuple[Histories, "pm.Model"]:
    with resources.as_file(resources.files("ptecol") / "examples" / "simulated_newts.csv") as path:
        survey = ptecol.read_histories(path, time_unit="week")
    return survey, ptecol.jolly_seber(survey)
