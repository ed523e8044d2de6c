"""A mixture in the layout of `ptecol.grid`, with a stratum for each component."""

import numpy as np

from ptecol.data.surveys import Schedule
from ptecol.grid.draws import Rates
from ptecol.mixtures.tables import Tables


def as_rates(tables: Tables, schedule: Schedule) -> Rates:
    entry = np.zeros(tables.capture.shape)
    entry[..., schedule.starts] = tables.entry
    survival = np.ones((*entry.shape[:2], schedule.n_occasions - 1))
    survival[..., schedule.starts[1:] - 1] = np.exp(tables.log_survival)
    arrays = {
        "intensity": np.exp(tables.log_sizes)[..., None],
        "entry": entry,
        "survival": survival,
        "capture": tables.capture,
    }
    return Rates({name: values[:, :, None] for name, values in arrays.items()})
