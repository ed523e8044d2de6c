"""The batches by interval of entry and of exit, as a latent variable."""

from typing import Any

import numpy as np

from ptecol.data.surveys import BatchMarks
from ptecol.grid.population import Population
from ptecol.grid.sampled import NEVER, add_animals


def add_sampled_batches(population: Population, survey: BatchMarks) -> Any:
    """Each animal is known up to its marking. After that its batch's recaptures are counts."""
    schedule = survey.schedule
    grid = add_animals(population, np.diag(survey.marked)[None], np.diag(survey.removed)[None])
    classes = grid.classes
    caught = classes.first != NEVER
    until = np.where(caught, classes.first + 1, schedule.n_occasions)
    grid.observe_captures(survey.unmarked[None], until)
    marked = caught & (classes.removed == NEVER)
    last_present = np.append(schedule.starts, schedule.n_occasions)[classes.exit] - 1
    dims = (population.dims["occasion"],)
    grid.animals.add_table("marked_last_present", (last_present,), dims, among=marked)
    at_risk = classes.at_risk(schedule.period[classes.first], among=marked, since=until)
    capture = population.tensor("capture")[0]
    return grid.animals.observe("recaptures", capture, at_risk, survey.recaptures, identified=False)
