"""The factory for the removal model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from ptecol.data.surveys import Counts
from ptecol.grid.arguments import check_latents, read_population, series_covariates
from ptecol.grid.integrated import add_first_captures
from ptecol.grid.population import add_population
from ptecol.grid.sampled import add_animals, check_grid_size
from ptecol.models.removal.results import Removal, by_first_and_last, removed_counts
from ptecol.parameters.occasions import find_strata
from ptecol.parameters.predictor import CONSTANT
from ptecol.parameters.scope import open_scope
from ptecol.trees import Tree


def removal(
    counts: Counts,
    *,
    entry: Any = None,
    survival: Any = None,
    capture: Any = CONSTANT,
    tree: Tree | None = None,
    priors: Mapping[str, Any] | None = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """The size of a population from which every animal caught is removed.

    The keywords are those of `jolly_seber`, but the population is closed until they open it:
    without `entry` all animals are there from the start, and without `survival` none leaves
    unless it is caught. Each series has its own size, and ``series`` serves as a covariate.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.
    """
    covariates = series_covariates(counts)
    check_latents(latents)
    if latents == "sampled":
        check_grid_size(counts.schedule)
    schedule, sampled = counts.schedule, ~np.isnan(counts.matrix)
    closed = {}
    if tree is None and entry is None:
        entry, closed["entry"] = np.eye(1, schedule.n_periods)[0], "none: all present at the start"
    if tree is None and survival is None:
        survival, closed["survival"] = 1.0, "certain: only capture removes animals"
    predictors = read_population(
        schedule, covariates, entry=entry, survival=survival, capture=capture, tree=tree
    )
    strata = find_strata(list(predictors.values()), covariates, sampled, always=["series"])

    with open_scope(name, priors) as scope:
        group = "series" if counts.series else None
        population = add_population(scope, schedule, strata, predictors, tree, group)
        scope.choices.update(closed)
        if latents == "sampled":
            grid = add_animals(population, removed=by_first_and_last(counts))
            observed = grid.observe_captures(removed_counts(counts))
        else:
            observed = add_first_captures(population, removed_counts(counts)).observed
        Removal.finish(scope, observed, survey=counts, **population.fields())
    return scope.model
