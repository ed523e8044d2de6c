"""The batch-mark model, with the animals summed out or sampled."""

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from custom_steps.backend import ops
from ptecol.core.errors import ModelError
from ptecol.data.surveys import BatchMarks
from ptecol.grid.integrated import add_first_captures
from ptecol.grid.options import check_latents, check_survey
from ptecol.grid.population import Population, add_population, read_population
from ptecol.grid.sampled import add_animals
from ptecol.grid.slicing import NEVER, check_grid_size
from ptecol.models.batch_mark.likelihood import batch_density
from ptecol.models.batch_mark.results import BatchMark, batch_data, replicate_recaptures
from ptecol.parameters.occasions import find_strata
from ptecol.parameters.predictor import CONSTANT, TIME
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Tree


def batch_mark(
    batch_marks: BatchMarks,
    *,
    entry: Keyword = TIME,
    survival: Keyword = CONSTANT,
    capture: Keyword = CONSTANT,
    tree: Tree | None = None,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """The size, entry and survival of an open population, from batch marks.

    Parameters
    ----------
    batch_marks : BatchMarks
        Removals and a robust design are read from it.
    entry, survival, capture, tree, priors, latents, name
        As in `jolly_seber`.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> batch_marks, _ = ptecol.simulate.batch_mark(random_seed=1)
    >>> model = ptecol.batch_mark(batch_marks, capture="time")
    """
    sources = "ptecol.read_batch_marks(path) or ptecol.BatchMarks(unmarked, recaptures)"
    check_survey(batch_marks, BatchMarks, sources)
    check_latents(latents)
    if latents == "sampled":
        check_grid_size(batch_marks.schedule)
    if batch_marks.n_occasions < 2:
        raise ModelError("Batch marks need at least two occasions.")
    schedule, no_covariates = batch_marks.schedule, pd.DataFrame(index=[0])
    predictors = read_population(
        schedule, no_covariates, entry=entry, survival=survival, capture=capture, tree=tree
    )
    given = predictors["capture"].values
    if given is not None and given.is_fixed and (given.array == 1).any():
        raise ModelError("With batch marks, capture cannot be fixed at exactly 1. Use 0.999999.")
    strata = find_strata(list(predictors.values()), no_covariates, batch_marks.sampled[None])

    with open_scope(name, priors) as scope:
        population = add_population(scope, schedule, strata, predictors, tree)
        add_batches = _add_sampled_batches if latents == "sampled" else _add_integrated_batches
        observed = add_batches(population, batch_marks)
        BatchMark.finish(scope, observed, survey=batch_marks, **population.fields())
    return scope.model


def _add_integrated_batches(population: Population, batch_marks: BatchMarks) -> TensorVariable:
    """Observe the first captures, and then the recaptures given the releases."""
    first = add_first_captures(population, batch_marks.unmarked[None])
    recaptures, released, ends = batch_data(batch_marks)
    return pm.CustomDist(
        population.scope.new_name("recaptures"),
        first.survival,
        first.capture,
        released,
        ends,
        logp=_logp,
        random=_random,
        signature="(s,c,u),(s,a,t),(k,t),(k)->(k,t)",
        dtype="int64",
        class_name="BatchRecaptures",
        observed=recaptures,
    )


def _logp(value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
    survival, capture, released, ends = inputs
    return ops.log_density(batch_density, [survival, capture], [value, released, ends])


def _random(*inputs: np.ndarray, rng: np.random.Generator, size: object) -> np.ndarray:
    survival, capture, released, ends = inputs
    return replicate_recaptures(survival, capture[:, 0], released, ends, rng)[1][0]


def _add_sampled_batches(population: Population, survey: BatchMarks) -> TensorVariable:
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
