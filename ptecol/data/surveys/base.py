"""What every survey over occasions has."""

import numpy as np
import pandas as pd

from ptecol.data.surveys.schedule import Schedule
from ptecol.data.surveys.value import Value


class Survey(Value):
    """Data gathered on the occasions of a `Schedule`."""

    schedule: Schedule

    @property
    def n_occasions(self) -> int:
        return self.schedule.n_occasions

    @property
    def times(self) -> np.ndarray:
        return self.schedule.times

    @property
    def time_unit(self) -> str | None:
        return self.schedule.time_unit

    @property
    def secondaries(self) -> tuple[int, ...] | None:
        return self.schedule.secondaries

    @property
    def occasion_covariates(self) -> pd.DataFrame:
        return self.schedule.occasion_covariates

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"
