"""The factory for the removal model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ptecol.errors import ModelError
from ptecol.grid.options import check_latents
from ptecol.grid.population import add_population, read_population_choices
from ptecol.models.removal.results import Removal, removed_counts
from ptecol.parameters.choices import CONSTANT
from ptecol.parameters.scope import open_scope
from ptecol.parameters.strata import find_strata
from ptecol.surveys import Counts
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
    if not isinstance(counts, Counts):
        raise ModelError(
            f"This model takes ptecol.Counts, not {type(counts).__name__}. "
            "Use ptecol.read_counts(path) or ptecol.Counts(counts)."
        )
    check_latents(latents)
    schedule, covariates = counts.schedule, pd.DataFrame(index=range(len(counts.matrix)))
    if counts.series:
        covariates["series"] = pd.Categorical(counts.series, categories=counts.series)
    sampled = ~np.isnan(counts.matrix)
    if counts.series and not sampled.any(axis=1).all():
        unvisited = counts.series[np.argmin(sampled.any(axis=1))]
        raise ModelError(f"Series {unvisited} was never visited, so its size cannot be estimated.")
    closed = {}
    if tree is None and entry is None:
        entry, closed["entry"] = np.eye(1, schedule.n_periods)[0], "none: all present at the start"
    if tree is None and survival is None:
        survival, closed["survival"] = 1.0, "certain: only capture removes animals"
    choices = read_population_choices(
        schedule, covariates, entry=entry, survival=survival, capture=capture, tree=tree
    )
    strata = find_strata(list(choices.values()), covariates, sampled, always=["series"])

    with open_scope(name, priors) as scope:
        group = "series" if counts.series else None
        caught = removed_counts(counts)
        population = add_population(scope, schedule, strata, choices, tree, caught, group)
        scope.choices.update(closed)
        Removal.finish(scope, population.first_captures, survey=counts, **population.fields)
    return scope.model
