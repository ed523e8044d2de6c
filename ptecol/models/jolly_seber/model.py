"""The Jolly–Seber model: its factory and its results."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories
from ptecol.grid.arguments import (
    check_grid_latents,
    check_histories,
    needs_individuals,
    population_layout,
    population_strata,
    read_population,
)
from ptecol.grid.growth import recruitment_axis
from ptecol.grid.histories import DistinctHistories, MarkedPopulationModel
from ptecol.grid.individuals import IndividualPopulationModel, observe_individuals
from ptecol.grid.integrated import add_first_captures, add_recaptures
from ptecol.grid.population import add_population
from ptecol.grid.sampled import add_animals
from ptecol.individuals.layout import Layout
from ptecol.individuals.terms import offered_covariates
from ptecol.parameters.occasions import read_predictor
from ptecol.parameters.predictor import CONSTANT, LOG, TIME, Default
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import Scope, open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Tree


def jolly_seber(
    histories: Histories,
    *,
    entry: Keyword = TIME,
    recruitment: Keyword = None,
    survival: Keyword = CONSTANT,
    capture: Keyword = CONSTANT,
    tree: Tree | None = None,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """The size, entry and survival of an open population, from capture histories.

    Parameters
    ----------
    histories : Histories
        With a covariate ``group``, each group has its own size.
    entry : str, array or TensorVariable
        The probability of entering in the interval before each period. With "time", the share
        that is there at the start is uniform, and the model learns how evenly the others arrive.
        "constant" is one hazard β, with entry in proportion to β(1 − β)^i. A formula is a
        multinomial logit.
    recruitment : str, array or TensorVariable, optional
        In place of `entry`: Pradel's f, the new animals at the end of each whole interval for each
        animal at its start. A formula is on the log scale.
    survival, capture : str, array or TensorVariable
        φ per unit of time, and p, as in `cjs`. Here age counts periods since entry, a cohort is
        the period of entry, and capture can depend on neither. In a robust design it can depend on
        ``caught_before``.
    tree : ptecol.trees.GridTree, optional
        A prior on the whole grid, in place of `entry` and `survival`.
    priors : dict, optional
        As in `cjs`, and for "entry" (a Dirichlet), "entry_evenness" and "intensity". That is
        the expected size ω of the whole population, or of each group if it has a value for each.
    latents : {"integrated", "sampled"}, optional
        Whether each animal's entry and exit are summed out, which is the default and far
        faster, or kept as the variable ``grid``. The posterior is the same.
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> histories, _ = ptecol.simulate.jolly_seber(random_seed=1)
    >>> model = ptecol.jolly_seber(histories, survival="time")
    """
    check_histories(histories)
    check_grid_latents(latents, histories.schedule)
    schedule, covariates = histories.schedule, offered_covariates(histories)
    predictors = read_population(
        schedule, covariates, entry=entry, survival=survival, capture=capture, tree=tree
    )
    if recruitment is not None:
        if tree is not None or not isinstance(entry, Default) or schedule.n_periods < 2:
            raise ModelError(
                "recruitment= takes the place of entry= and of tree=, and needs at least two "
                "periods."
            )
        del predictors["entry"]
        axis = recruitment_axis(schedule)
        predictors["recruitment"] = read_predictor(recruitment, axis, covariates, link=LOG)
    if needs_individuals(histories, list(predictors.values()), latents, ["group"]):
        layout = population_layout(histories, predictors)
        with open_scope(name, priors) as scope:
            _add_individuals(scope, layout, tree)
        return scope.model
    strata, group = population_strata(histories, list(predictors.values()))
    distinct = DistinctHistories.of(histories, strata.of_row)

    with open_scope(name, priors) as scope:
        population = add_population(scope, schedule, strata, predictors, tree, group)
        if latents == "sampled":
            grid = add_animals(population, *distinct.by_first_and_last())
            observed = grid.observe_captures(distinct.catches())
        else:
            first = add_first_captures(population, distinct.first_captures())
            observed = add_recaptures(scope, distinct, *first)
        JollySeber.finish(
            scope, observed, survey=histories, stratum_of_row=strata.of_row, **population.fields()
        )
    return scope.model


def _add_individuals(scope: Scope, layout: Layout, tree: Tree | None) -> None:
    histories, predictors = layout.histories, dict(layout.predictors)
    group = "group" if "group" in histories.covariates else None
    add_rate = partial(layout.add_rate, scope)
    population = add_population(
        scope, histories.schedule, layout.strata, predictors, tree, group, add_rate
    )
    individuals = layout.finish(scope)
    if "recruitment" in predictors and "survival" in individuals.shifts:
        raise ModelError(
            "recruitment= needs every animal's survival to be known from its covariates. Use "
            "entry=: the fit then has growth_rate, recruitment and seniority too."
        )
    IndividualJollySeber.finish(
        scope,
        observe_individuals(scope, layout, individuals, population.built, population),
        survey=histories,
        stratum_of_row=layout.stratum_of_row,
        individuals=individuals,
        **population.fields(),
    )


class JollySeber(MarkedPopulationModel):
    family = "jolly_seber"
    title = "Jolly–Seber"
    unit = "an animal, given that it was seen"

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> "JollySeber":
        return (IndividualJollySeber if "individuals" in fields else JollySeber)(**fields)

    def shown_growth(self) -> list[str]:
        if "recruitment" in self.predictors:
            return ["recruitment", *self.growth_names]
        return [name for name in self.growth_names if name == "growth_rate"]

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        flags, recruitment = super().confounded(posterior), self.predictors.get("recruitment")
        if flags and recruitment is not None and recruitment.is_free_by_time:
            flags[self.prefix + "recruitment"] = self.flag_rates(posterior)["recruitment"]
        return flags


@dataclass(frozen=True, kw_only=True)
class IndividualJollySeber(IndividualPopulationModel, JollySeber):
    pass
