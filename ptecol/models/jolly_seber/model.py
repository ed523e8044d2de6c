"""The Jolly–Seber model: its factory and its results."""

import pymc as pm

from ptecol.data.surveys import Histories
from ptecol.grid.arguments import (
    check_grid_latents,
    check_histories,
    population_strata,
    read_population,
)
from ptecol.grid.histories import DistinctHistories, MarkedPopulationModel
from ptecol.grid.integrated import add_first_captures, add_recaptures
from ptecol.grid.population import add_population
from ptecol.grid.sampled import add_animals
from ptecol.parameters.predictor import CONSTANT, TIME
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Tree


def jolly_seber(
    histories: Histories,
    *,
    entry: Keyword = TIME,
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
    survival, capture : str, array or TensorVariable
        φ per unit of time, and p, as in `cjs`. Here age counts periods since entry, a cohort is
        the period of entry, and capture can depend on neither.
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
    schedule, covariates = histories.schedule, histories.covariates
    predictors = read_population(
        schedule, covariates, entry=entry, survival=survival, capture=capture, tree=tree
    )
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


class JollySeber(MarkedPopulationModel):
    family = "jolly_seber"
    title = "Jolly–Seber"
    unit = "an animal, given that it was seen"
