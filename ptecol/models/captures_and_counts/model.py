"""The factory for capture histories and counts of one population."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ptecol.data.surveys import Counts, Histories
from ptecol.grid.arguments import (
    check_histories,
    check_sampled,
    joint_schedule,
    population_strata,
    read_detection,
    read_population,
)
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.population import add_population
from ptecol.grid.sampled import add_animals, check_grid_size
from ptecol.models.captures_and_counts.results import CapturesAndCounts
from ptecol.parameters.occasions import add_probability, find_strata
from ptecol.parameters.places import capture_axis
from ptecol.parameters.predictor import CONSTANT, TIME
from ptecol.parameters.scope import open_scope
from ptecol.trees import Tree


def captures_and_counts(
    histories: Histories,
    counts: Counts,
    *,
    entry: Any = TIME,
    survival: Any = CONSTANT,
    capture: Any = CONSTANT,
    detection: Any = CONSTANT,
    tree: Tree | None = None,
    priors: Mapping[str, Any] | None = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """An open population from capture histories and from counts of all its animals.

    Parameters
    ----------
    histories : Histories
    counts : Counts
        One series on the same occasions, of marked and unmarked animals and of all groups
        together. NaN in either survey stands for an occasion on which it was not made.
    detection : str, array or TensorVariable
        The probability of counting an animal that is present. It may depend on time and on the
        occasion covariates of either survey.
    latents : {"sampled"}, optional

    The other keywords are those of `jolly_seber`.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.
    """
    check_histories(histories)
    check_sampled(latents)
    check_grid_size(histories.schedule)
    schedule, no_covariates = joint_schedule(histories, counts), pd.DataFrame(index=[0])
    predictors = read_population(
        schedule, histories.covariates, entry=entry, survival=survival, capture=capture, tree=tree
    )
    axis = replace(capture_axis(schedule), name="detection")
    counting = read_detection(detection, axis, no_covariates)
    visits = find_strata([counting], no_covariates, ~np.isnan(counts.matrix))
    strata, group = population_strata(histories, list(predictors.values()))
    distinct = DistinctHistories.of(histories, strata.of_row)

    with open_scope(name, priors) as scope:
        scope.choices["counts"] = str(counts)
        population = add_population(scope, schedule, strata, predictors, tree, group)
        population.built["detection"] = add_probability(scope, counting, visits)
        grid = add_animals(population, *distinct.by_first_and_last())
        grid.observe_captures(distinct.catches())
        chance = population.tensor("detection")[:, 0]
        observed = grid.observe_counts(chance, grid.classes.at_risk(0), counts.matrix)
        CapturesAndCounts.finish(
            scope,
            observed,
            survey=histories,
            counts=counts,
            stratum_of_row=strata.of_row,
            **population.fields(),
        )
    return scope.model
