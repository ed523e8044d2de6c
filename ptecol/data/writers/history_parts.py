"""What the layouts of capture histories share."""

from typing import Any

import numpy as np
import pandas as pd

from ptecol.data.surveys import Histories
from ptecol.data.writers.cells import cells_of


def signed_frequencies(survey: Histories) -> np.ndarray:
    """As text, with a minus for animals lost on capture."""
    return np.where(survey.lost, "-", "").astype(object) + cells_of(survey.freq)


def groups_of(survey: Histories) -> pd.Categorical | None:
    covariates = survey.covariates
    return pd.Categorical(covariates["group"]) if "group" in covariates else None


def stated_occasions(survey: Histories) -> list[dict[str, Any]]:
    """The hint with which histories are read although they look like recoveries or decimals."""
    return [{"secondaries": survey.secondaries} if survey.secondaries else {"times": survey.times}]
