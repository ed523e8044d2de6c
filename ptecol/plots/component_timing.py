"""Each component's shares by interval of exit and by length of stay, which a fit does not keep."""

import numpy as np
import pandas as pd

from ptecol.analysis.membership import components_of
from ptecol.core.draws import as_one_chain
from ptecol.data.surveys import Schedule
from ptecol.grid.latents import expected_spans
from ptecol.grid.rates import Rates, by_stay
from ptecol.plots.view import Estimates, SurveyView

# No more draws are used than make this many cells of grids, unless that leaves too few.
MAX_CELLS, LEAST_DRAWS = 50_000_000, 400


def exits_and_stays(part: SurveyView) -> tuple[Estimates, Estimates]:
    mixture, periods = components_of(part.survey), part.schedule.n_periods
    cells = len(mixture.labels) * periods**2
    draws = as_one_chain(part.posterior, max(MAX_CELLS // cells, LEAST_DRAWS))
    exits, stays = np.hstack([_margins(x, part.schedule) for x in mixture.rates(draws, cells)])
    names = part.component_names
    if np.allclose(exits, np.tile(exits[:, :periods], len(names))):  # One line tells of them all.
        names, exits, stays = [""], exits[:, :periods], stays[:, :periods]
    places = pd.MultiIndex.from_product([names, range(1, periods + 1)])
    flags = part.confounded("exits" if len(names) == 1 else "component_exits")
    return (
        Estimates.of(places.to_frame(False, ["series", "exit_interval"]), exits, flags),
        # Every length of stay takes a share of each interval's exits.
        Estimates.of(
            places.to_frame(False, ["series", "stay_length"]), stays, np.array([flags.any()])
        ),
    )


def _margins(rates: Rates, schedule: Schedule) -> np.ndarray:
    """Exits and stays, shape (2, draws, components × periods)."""
    # Each component passes for a draw of its own, with one animal.
    entry, survival = (x.reshape(-1, 1, *x.shape[2:]) for x in (rates.entry, rates.survival))
    grids = expected_spans(np.ones((len(entry), 1)), entry, survival, schedule.period)
    return np.array([grids.sum(axis=1), by_stay(grids)])[..., 1:].reshape(2, len(rates), -1)
