"""The Cormack–Jolly–Seber model: its factory and its results."""

from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories, Schedule
from ptecol.grid.arguments import (
    check_histories,
    check_latents,
    check_tree_alone,
    history_strata,
    needs_individuals,
)
from ptecol.grid.histories import DistinctHistories, HistoryModel
from ptecol.grid.individuals import IndividualHistoryModel, observe_individuals
from ptecol.grid.integrated import add_recaptures
from ptecol.grid.likelihood import RECAPTURED
from ptecol.grid.population import add_exit_tree
from ptecol.grid.sampled import LatentAnimals, exit_probabilities, slice_cohorts
from ptecol.individuals.layout import Layout
from ptecol.individuals.terms import offered_covariates
from ptecol.parameters.occasions import add_probability, read_predictor
from ptecol.parameters.places import capture_axis, survival_axis
from ptecol.parameters.predictor import CONSTANT
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import Scope, open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Tree


def cjs(
    histories: Histories,
    *,
    survival: Keyword = CONSTANT,
    capture: Keyword = CONSTANT,
    tree: Tree | None = None,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Survival and capture of marked animals, given their first capture.

    Parameters
    ----------
    histories : Histories
        Those read from an m-array allow rates by time and group, but not by age or cohort.
    survival, capture : str, array or TensorVariable
        φ per unit of time, and p. Each is a structure word ("constant", "time", "age",
        "cohort*time", "group*time", …), a formula such as ``"~ sex + time"``, fixed numbers, or a
        variable of the open model. Age counts periods since first capture. A formula may have
        random terms and smooths, as in ``"~ s(mass) + (1|time)"``, and that of capture may have
        the trap response ``caught_last``. Covariates may be missing, or change between captures.
    tree : ptecol.trees.Replicate, optional
        A prior on exit, in place of `survival`.
    priors : dict, optional
        Distributions made with ``.dist()``, for "survival" and "capture", or for
        "survival_coefficients" and "capture_coefficients" under a formula, and "survival_sd" and
        "capture_sd" under one with random terms.
    latents : {"integrated", "sampled"}, optional
        Whether each animal's exit is summed out, which is the default and far faster, or kept
        as the variable ``grid``. The posterior is the same.
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> histories, _ = ptecol.simulate.cjs(random_seed=1)
    >>> model = ptecol.cjs(histories, survival="time")
    """
    check_histories(histories, m_array=True)
    check_latents(latents)
    schedule, covariates = histories.schedule, offered_covariates(histories)
    if tree is not None:
        check_tree_alone(tree, schedule, survival=survival)
    surviving = read_predictor(survival, survival_axis(schedule), covariates)
    catching = read_predictor(capture, capture_axis(schedule, recaptures_only=True), covariates)
    if histories.m_array and (tree is not None or surviving.by_cohort or catching.by_cohort):
        raise ModelError(
            "An m-array does not say when an animal was first marked. Give whole histories for a "
            "tree, or for rates by age or cohort."
        )
    if needs_individuals(histories, [surviving, catching], latents):
        layout = Layout.of(histories, {"survival": surviving, "capture": catching})
        with open_scope(name, priors) as scope:
            _add_individuals(scope, layout, tree)
        return scope.model
    strata = history_strata(histories, [surviving, catching])
    distinct = DistinctHistories.of(histories, strata.of_row)

    with open_scope(name, priors) as scope:
        if tree is None:
            exits, built = None, {"survival": add_probability(scope, surviving, strata)}
        else:
            exits, built = add_exit_tree(scope, tree, strata, schedule)
        built["capture"] = add_probability(scope, catching, strata)
        phi, p = (parameter.spread_tensor(values) for parameter, values in built.values())
        if latents == "sampled":
            observed = _add_sampled_cohorts(scope, schedule, distinct, phi, p, exits)
        else:
            observed = add_recaptures(scope, distinct, distinct.first_captures(), phi, p)
        CJS.finish(
            scope,
            observed,
            survey=histories,
            parameters={key: parameter for key, (parameter, _) in built.items()},
            stratum_of_row=strata.of_row,
        )
    return scope.model


def _add_individuals(scope: Scope, layout: Layout, tree: Tree | None) -> None:
    if tree is None:
        built = {"survival": layout.add_rate(scope, "survival")}
    else:
        _, built = add_exit_tree(scope, tree, layout.strata, layout.histories.schedule)
    built["capture"] = layout.add_rate(scope, "capture")
    individuals = layout.finish(scope)
    IndividualCJS.finish(
        scope,
        observe_individuals(scope, layout, individuals, built),
        survey=layout.histories,
        parameters={key: parameter for key, (parameter, _) in built.items()},
        stratum_of_row=layout.stratum_of_row,
        individuals=individuals,
    )


def _add_sampled_cohorts(
    scope: Scope,
    schedule: Schedule,
    distinct: DistinctHistories,
    survival: TensorVariable,
    capture: TensorVariable,
    exits: TensorVariable | None,
) -> TensorVariable:
    """Add ``grid``, and observe the recaptures. A tree's `exits` are by period and interval."""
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


class CJS(HistoryModel):
    family = "cjs"
    title = "Cormack–Jolly–Seber"
    unit = "an animal, given its first capture"

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> "CJS":
        return (IndividualCJS if "individuals" in fields else CJS)(**fields)


@dataclass(frozen=True, kw_only=True)
class IndividualCJS(IndividualHistoryModel, CJS):
    pass
