"""The factory for the Cormack–Jolly–Seber model."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from ptecol.data.surveys import Histories
from ptecol.grid.arguments import check_histories, check_latents, check_tree_alone, history_strata
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.integrated import add_recaptures
from ptecol.grid.population import add_exit_tree
from ptecol.models.cjs.results import CJS
from ptecol.models.cjs.sampled import add_cohorts
from ptecol.parameters.occasions import add_probability, read_predictor
from ptecol.parameters.places import capture_axis, survival_axis
from ptecol.parameters.predictor import CONSTANT
from ptecol.parameters.scope import open_scope
from ptecol.trees import Tree


def cjs(
    histories: Histories,
    *,
    survival: Any = CONSTANT,
    capture: Any = CONSTANT,
    tree: Tree | None = None,
    priors: Mapping[str, Any] | None = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Survival and capture of marked animals, given their first capture.

    Parameters
    ----------
    histories : Histories
    survival, capture : str, array or TensorVariable
        φ per unit of time, and p. Each is a structure word ("constant", "time", "age",
        "cohort*time", "group*time", …), a formula such as ``"~ sex + time"``, fixed numbers, or a
        variable of the open model. Age counts periods since first capture.
    tree : ptecol.trees.Replicate, optional
        A prior on exit, in place of `survival`.
    priors : dict, optional
        Distributions made with ``.dist()``, for "survival" and "capture", or for
        "survival_coefficients" and "capture_coefficients" under a formula.
    latents : {"integrated", "sampled"}, optional
        Whether each animal's exit is summed out, which is the default and far faster, or kept
        as the variable ``grid``. The posterior is the same.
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
    if tree is not None:
        check_tree_alone(tree, schedule, survival=survival)
    staying = read_predictor(survival, survival_axis(schedule), covariates)
    catching = read_predictor(capture, capture_axis(schedule, recaptures_only=True), covariates)
    strata = history_strata(histories, [staying, catching])
    distinct = DistinctHistories.of(histories, strata.of_row)

    with open_scope(name, priors) as scope:
        if tree is None:
            exits, built = None, {"survival": add_probability(scope, staying, strata)}
        else:
            exits, built = add_exit_tree(scope, tree, strata, schedule)
        built["capture"] = add_probability(scope, catching, strata)
        phi, p = (parameter.spread_tensor(values) for parameter, values in built.values())
        if latents == "sampled":
            observed = add_cohorts(scope, schedule, distinct, phi, p, exits)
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
