"""The batch-mark model: its factory, with the animals summed out or sampled, and its results."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats2, Floats3, Ints1, Ints2
from ptecol.core.errors import ModelError
from ptecol.core.fits import flat_draws
from ptecol.data.surveys import BatchMarks
from ptecol.families.survey_model import Discrepancy, Units
from ptecol.grid.arguments import check_grid_latents, check_survey, read_population
from ptecol.grid.draws import LAST_PRESENT_MARKED, Rates
from ptecol.grid.integrated import add_first_captures
from ptecol.grid.population import Population, add_population
from ptecol.grid.results import (
    PopulationModel,
    Results,
    first_capture_misfit,
    first_catch_log_likelihood,
    freeman_tukey,
    nothing_seen,
)
from ptecol.grid.sampled import NEVER, add_animals
from ptecol.models.batch_mark import likelihood
from ptecol.parameters.occasions import find_strata
from ptecol.parameters.predictor import CONSTANT, TIME
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Tree

OWN_RESULTS = ("marked_abundance", "unmarked_abundance", "removal")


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
    check_grid_latents(latents, batch_marks.schedule)
    if batch_marks.n_occasions < 2:
        raise ModelError("Batch marks need at least two occasions.")
    schedule, no_covariates = batch_marks.schedule, pd.DataFrame(index=[0])
    predictors = read_population(
        schedule, no_covariates, entry=entry, survival=survival, capture=capture, tree=tree
    )
    given = predictors["capture"].values
    if given is not None and given.is_fixed and (given.array == 1).any():
        raise ModelError("With batch marks, capture cannot be fixed at exactly 1. Use 0.999999.")
    sampled, catches = batch_marks.sampled[None], batch_marks.recaptures.sum(axis=0)[None]
    strata = find_strata(list(predictors.values()), no_covariates, sampled, catches=2 * catches)

    with open_scope(name, priors) as scope:
        population = add_population(scope, schedule, strata, predictors, tree)
        add_batches = _add_sampled_batches if latents == "sampled" else _add_integrated_batches
        observed = add_batches(population, batch_marks)
        BatchMark.finish(scope, observed, survey=batch_marks, **population.fields())
    return scope.model


def batch_data(survey: BatchMarks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Recaptures, earlier releases, and each batch's last occasion, as the kernels take them."""
    ends = np.append(survey.schedule.starts[1:], survey.n_occasions) - 1
    return survey.recaptures, survey.released_before, ends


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
    return ops.log_density(likelihood.batch_density, [survival, capture], [value, released, ends])


def _random(*inputs: np.ndarray, rng: np.random.Generator, size: object) -> np.ndarray:
    survival, capture, released, ends = inputs
    return _replicate_recaptures(survival, capture[:, 0], released, ends, rng)[1][0]


def _replicate_recaptures(
    survival: Floats3, capture: Floats2, released: Ints2, ends: Ints1, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Expected and simulated recaptures given the releases, as (draws, batches, occasions)."""
    draws, occasions = capture.shape
    phi = survival[:, ends % survival.shape[1]]
    mean_present = np.zeros((draws, *released.shape))
    present = np.zeros(mean_present.shape, np.int64)
    for t in range(1, occasions):
        staying = np.where(t > ends, phi[:, :, t - 1], 1.0)
        new = released[:, t] - released[:, t - 1]
        mean_present[..., t] = (mean_present[..., t - 1] + new) * staying
        present[..., t] = rng.binomial(present[..., t - 1] + new, staying)
    return mean_present * capture[:, None], rng.binomial(present, capture[:, None])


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


@dataclass(frozen=True, kw_only=True)
class BatchMark(PopulationModel):
    family = "batch_mark"
    title = "Batch marks"
    unit = "an occasion's unmarked catch, or a batch's recaptures"

    survey: BatchMarks

    def _inputs(self, rates: Rates) -> tuple[np.ndarray, ...]:
        return rates.marked_survival, rates.capture, *batch_data(self.survey)

    @cached_property
    def _informative(self) -> np.ndarray:
        """The batches of which some animal could have been recaptured."""
        return (self.survey.released_before * self.survey.sampled).any(axis=1)

    def released(self) -> np.ndarray:
        return self.survey.marked[None] > 0

    def units(self) -> Units:
        labels = [f"catch {t + 1}" for t in np.flatnonzero(self.survey.sampled)]
        labels += [f"batch {k + 1}" for k in np.flatnonzero(self._informative)]
        return Units(np.arange(len(labels)), labels)

    def observations(self) -> list[np.ndarray]:
        survey = self.survey
        return [survey.unmarked, survey.marked, survey.recaptures, survey.sampled]

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        catches = first_catch_log_likelihood(self.survey.unmarked, rates)[:, 0]
        batches = likelihood.batch_log_likelihoods(*self._inputs(rates))
        units = [catches[:, self.survey.sampled], batches[:, self._informative]]
        return np.hstack(units)[:, columns]

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        phi, p, recaptures, released, ends = self._inputs(rates)
        expected, replicated = _replicate_recaptures(phi[:, 0], p[:, 0, 0], released, ends, rng)
        meaning = "the recaptures of the batches differ from what survival and capture predict"
        return [
            first_capture_misfit(self.survey.unmarked[None], rates, self.group_of_stratum, rng),
            freeman_tukey("recaptures", meaning, recaptures, replicated, expected),
        ]

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "recaptures": "Survival or capture probably changes with time, or some "
            'animals just pass through. Try capture="~ (1|time)", or survival="~ I(age > 0)".',
        }

    def captures(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        # Nobody enters or leaves within a period, so a batch counts as marked at its end.
        ends, occasions = batch_data(self.survey)[2], self.survey.n_occasions
        last = likelihood.draw_last_recaptures(*self._inputs(rates), rng)
        released = np.zeros((len(rates), 1, occasions, occasions), np.int64)
        released[:, 0, ends] = last
        sizes = np.add.reduceat(self.survey.marked, self.survey.schedule.starts)
        released[:, 0, ends, ends] = sizes - last.sum(axis=2)
        return released, np.diag(self.survey.removed)[None]

    def sampled_margins(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        margins, unavailable = super().sampled_margins(posterior)
        marked = flat_draws(posterior, self.prefix + "marked_last_present")
        margins[:, 0, LAST_PRESENT_MARKED] = marked
        return margins, unavailable

    def results(
        self, margins: np.ndarray, unavailable: np.ndarray, rng: np.random.Generator
    ) -> Results:
        results, survey = super().results(margins, unavailable, rng), self.survey
        change = survey.marked - margins[:, 0, LAST_PRESENT_MARKED]
        marked = change.cumsum(axis=1) - change
        # Given the catch, removal is independent of all else, and conjugate to a uniform prior.
        removal = rng.beta(1 + survey.removed, 1 + survey.marked, marked.shape)
        return results | {
            "marked_abundance": (("occasion",), marked),
            "unmarked_abundance": (("occasion",), results["abundance"][1] - marked),
            "removal": (("occasion",), removal),
        }

    def headline(self) -> list[str]:
        return super().headline() + [self.prefix + name for name in OWN_RESULTS]

    def derived_names(self) -> list[str]:
        return super().derived_names() + [self.prefix + name for name in OWN_RESULTS]

    def details(self) -> list[str]:
        return super().details() + ([] if self.survey.removed.any() else [self.prefix + "removal"])

    def axis_labels(self) -> dict[str, str]:
        return {"removal": "Probability"}

    def findings(self, posterior: xr.Dataset) -> list[str]:
        return [] if self.survey.unmarked.any() else nothing_seen(self, ["the survey"])

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        flags = super().confounded(posterior)
        if flags:
            by_occasion = flags[self.prefix + "abundance"]
            flags[self.prefix + "unmarked_abundance"] = by_occasion
            any_marked = self.survey.released_before.any(axis=0)
            flags[self.prefix + "marked_abundance"] = by_occasion & any_marked
        return flags
