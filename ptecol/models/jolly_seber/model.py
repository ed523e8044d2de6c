"""The factory for the Jolly–Seber model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from ptecol.errors import DataError
from ptecol.grid.histories import DistinctHistories, check_histories, history_strata
from ptecol.grid.options import check_latents
from ptecol.grid.population import add_population, read_population_choices
from ptecol.grid.recaptures_variable import add_recaptures
from ptecol.models.jolly_seber.results import JollySeber
from ptecol.parameters.choices import CONSTANT, TIME
from ptecol.parameters.scope import open_scope
from ptecol.parameters.strata import Strata
from ptecol.surveys import Histories
from ptecol.trees import Tree


def jolly_seber(
    histories: Histories,
    *,
    entry: Any = TIME,
    survival: Any = CONSTANT,
    capture: Any = CONSTANT,
    tree: Tree | None = None,
    priors: Mapping[str, Any] | None = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """The size, entry and survival of an open population, from capture histories.

    Parameters
    ----------
    histories : Histories
        With a covariate ``group``, each group has its own size.
    entry : str, array or TensorVariable
        The probability of entering in the interval before each period. "time" is a flat
        Dirichlet. "constant" is one hazard β, with entry in proportion to β(1 − β)^i. A formula
        is a multinomial logit.
    survival, capture : str, array or TensorVariable
        φ per unit of time, and p, as in `cjs`. Here age counts periods since entry, a cohort is
        the period of entry, and capture can depend on neither.
    tree : ptecol.trees.GridTree, optional
        A prior on the whole grid, in place of `entry` and `survival`.
    priors : dict, optional
        As in `cjs`, and for "entry" and "intensity", the expected population size ω.
    latents : {"integrated"}, optional
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.
    """
    check_histories(histories)
    check_latents(latents)
    schedule, covariates = histories.schedule, histories.covariates
    choices = read_population_choices(
        schedule, covariates, entry=entry, survival=survival, capture=capture, tree=tree
    )
    group = "group" if "group" in covariates else None
    strata = history_strata(histories, list(choices.values()), always=["group"])
    _check_sampled_alike(histories, strata, group)
    distinct = DistinctHistories.of(histories, strata.of_row)

    with open_scope(name, priors) as scope:
        caught = distinct.first_captures()
        population = add_population(scope, schedule, strata, choices, tree, caught, group)
        observed = add_recaptures(
            scope, distinct, population.first_captures, population.survival, population.capture
        )
        JollySeber.finish(
            scope, observed, survey=histories, stratum_of_row=strata.of_row, **population.fields
        )
    return scope.model


def _check_sampled_alike(histories: Histories, strata: Strata, group: str | None) -> None:
    """The animals never seen must have had the same occasions as the others in their group."""
    groups = strata.levels(group)[0] if group else np.zeros(len(strata), int)
    model_stratum = np.unique(groups, return_index=True)[1][groups]
    differs = strata.sampled != strata.sampled[model_stratum]
    if differs.any():
        stratum, occasion = np.argwhere(differs)[0]
        one, other = (
            histories.describe_row(strata.example[s]) for s in (stratum, model_stratum[stratum])
        )
        raise DataError(
            f"Occasion {occasion + 1} is marked as not sampled for only one of {one} and {other}. "
            "To count animals never seen, an occasion must be sampled for a whole group or for "
            "none of it. Give such animals their own group, or use cjs."
        )
