"""The factory for the batch-mark model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from custom_steps.backend import ops
from ptecol.core.errors import ModelError
from ptecol.data.surveys import BatchMarks
from ptecol.grid.arguments import check_latents, check_survey, read_population
from ptecol.grid.integrated import add_first_captures
from ptecol.grid.population import Population, add_population
from ptecol.grid.sampled import check_grid_size
from ptecol.models.batch_mark.likelihood import batch_density
from ptecol.models.batch_mark.results import BatchMark, batch_data, replicate_recaptures
from ptecol.models.batch_mark.sampled import add_sampled_batches
from ptecol.parameters.occasions import find_strata
from ptecol.parameters.predictor import CONSTANT, TIME
from ptecol.parameters.scope import open_scope
from ptecol.trees import Tree


def batch_mark(
    batch_marks: BatchMarks,
    *,
    entry: Any = TIME,
    survival: Any = CONSTANT,
    capture: Any = CONSTANT,
    tree: Tree | None = None,
    priors: Mapping[str, Any] | None = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """The size, entry and survival of an open population, from batch marks.

    Removals and a robust design are read from the survey. The keywords are those of
    `jolly_seber`.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.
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
        add_batches = add_sampled_batches if latents == "sampled" else _add_integrated_batches
        observed = add_batches(population, batch_marks)
        BatchMark.finish(scope, observed, survey=batch_marks, **population.fields())
    return scope.model


def _add_integrated_batches(population: Population, batch_marks: BatchMarks) -> Any:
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


def _logp(value: Any, survival: Any, capture: Any, released: Any, ends: Any) -> Any:
    return ops.log_density(batch_density, [survival, capture], [value, released, ends])


def _random(
    survival: np.ndarray,
    capture: np.ndarray,
    released: np.ndarray,
    ends: np.ndarray,
    rng: np.random.Generator,
    size: Any,
) -> np.ndarray:
    return replicate_recaptures(survival, capture[:, 0], released, ends, rng)[1][0]
