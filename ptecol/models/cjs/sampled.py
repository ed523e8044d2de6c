"""The cohorts of marked animals by interval of exit, as a latent variable."""

from typing import Any

import pytensor.tensor as pt

from ptecol.data.surveys import Schedule
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.likelihood import RECAPTURED
from ptecol.grid.sampled import LatentAnimals, exit_probabilities, slice_cohorts
from ptecol.parameters.scope import Scope


def add_cohorts(
    scope: Scope,
    schedule: Schedule,
    distinct: DistinctHistories,
    survival: Any,
    capture: Any,
    exits: Any,
) -> Any:
    """Observe the recaptures. `exits` is by period and interval, where a tree gives it."""
    classes = slice_cohorts(schedule, *distinct.by_first_and_last())
    strata, cohorts, occasions = capture.type.shape
    if exits is None:
        exits = exit_probabilities(survival, schedule)
    else:
        exits = pt.broadcast_to(exits[schedule.period], (strata, occasions, schedule.n_periods + 1))
    animals = LatentAnimals.add(scope, exits, classes.slices(classes.first, occasions))
    dims = (
        scope.dimension(schedule.period_times, "cohort", "grid_cohort"),
        scope.dimension(range(1, schedule.n_periods + 1), "exit_interval", "grid_exit_interval"),
    )
    animals.add_table("grid", (classes.entry, classes.actual_exit - 1), dims)
    row = classes.stratum * cohorts + classes.first % cohorts
    at_risk = classes.at_risk(row, since=classes.first + 1)
    recaptured = distinct.tallies(cohorts)[..., RECAPTURED]
    return animals.observe("recaptures", capture, at_risk, recaptured, identified=True)
