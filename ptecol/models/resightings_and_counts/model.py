"""The factory for resightings of marked animals, with counts of unmarked ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from custom_steps import AtRisk
from ptecol.data.surveys import Counts, Histories
from ptecol.grid.arguments import check_histories, check_sampled, joint_schedule, read_turnover
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.population import add_population
from ptecol.grid.sampled import add_animals, check_grid_size
from ptecol.models.resightings_and_counts.methods import read_methods
from ptecol.models.resightings_and_counts.results import GROUPS, MARKED, ResightingsAndCounts
from ptecol.parameters.occasions import add_probability, find_strata
from ptecol.parameters.predictor import CONSTANT, TIME
from ptecol.parameters.scope import open_scope
from ptecol.trees import Tree


def resightings_and_counts(
    histories: Histories,
    counts: Counts,
    *,
    counted_by: str | None = None,
    entry: Any = TIME,
    survival: Any = CONSTANT,
    capture: Any = CONSTANT,
    tree: Tree | None = None,
    priors: Mapping[str, Any] | None = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Two populations that come and go alike: animals marked beforehand, and unmarked ones.

    Nobody is marked during the survey. The marked animals tell how often an animal is seen, and
    that turns the counts of the unmarked into their number.

    Parameters
    ----------
    histories : Histories
        Sightings of marked animals, by one method or by several.
    counts : Counts
        One series on the same occasions, of unmarked animals alone.
    counted_by : str, optional
        The method whose probability the counts share. Needed if there are several.
    entry, survival, tree
        As in `jolly_seber`. Here ``group`` is "marked" or "unmarked".
    capture : str, array or TensorVariable
        The probability of a sighting. A structure word gives each method values of its own. A
        formula does so if it has the term ``method``, and an array if it has a row per method.
    priors : dict, optional
        As in `jolly_seber`. "intensity" is the total, or has a value for each group.
    latents : {"sampled"}, optional
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.
    """
    check_histories(histories, several_methods=True)
    check_sampled(latents)
    check_grid_size(histories.schedule)
    schedule, groups = joint_schedule(histories, counts), pd.DataFrame({"group": GROUPS})
    predictors = read_turnover(schedule, groups, entry=entry, survival=survival, tree=tree)
    always = np.ones((len(GROUPS), schedule.n_occasions), bool)
    strata = find_strata(list(predictors.values()), groups, always, always=["group"])
    methods = read_methods(histories, counts, schedule, capture, counted_by)
    stratum_of_row = np.full(len(histories.freq), MARKED)
    known = DistinctHistories.of(histories, stratum_of_row).by_first_and_last()

    with open_scope(name, priors) as scope:
        scope.choices["counts"] = str(counts) + (f", by {counted_by}" if counted_by else "")
        population = add_population(scope, schedule, strata, predictors, tree, "group")
        population.built["capture"] = add_probability(scope, methods.predictor, methods.strata)
        chance = population.tensor("capture")[:, 0]
        grid = add_animals(population, *(np.concatenate([each, 0 * each]) for each in known))
        marked = grid.classes.stratum == MARKED
        # By occasion and then method, so that an animal's chances are one run.
        runs, each = grid.classes.at_risk(0, among=marked), len(methods.sighted)
        at_risk = AtRisk(runs.first * each, runs.stop * each)
        grid.animals.observe("sightings", chance.T, at_risk, methods.sighted.T, identified=True)
        unmarked = grid.classes.at_risk(0, among=~marked)
        observed = grid.observe_counts(chance[methods.counting, None], unmarked, counts.matrix)
        ResightingsAndCounts.finish(
            scope,
            observed,
            survey=histories,
            counts=counts,
            counting=methods.counting,
            stratum_of_row=stratum_of_row,
            **population.fields(),
        )
    return scope.model
