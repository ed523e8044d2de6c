"""Pradel's rates of growth, recruitment and seniority, and entry that follows from recruitment."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats2, Floats3, Kernel, inner
from ptecol.core.errors import ModelError
from ptecol.core.fits import as_dataset
from ptecol.data.surveys import Schedule, Survey
from ptecol.grid.draws import Rates
from ptecol.parameters.linear import flat, selection, sparse_product
from ptecol.parameters.occasions import places_of
from ptecol.parameters.parameter import Built, Parameter
from ptecol.parameters.places import Axis, Strata, distinct_rows, entry_axis, survival_axis
from ptecol.parameters.predictor import Predictor
from ptecol.parameters.scope import Scope

GROWTH = ("growth_rate", "recruitment", "seniority")
WORDING = {
    "growth_rate": (
        "Growth rate",
        "The animals expected at the end of an interval, for each one at its start.",
    ),
    "recruitment": (
        "Recruitment",
        "The new animals at the end of an interval, for each animal at its start.",
    ),
    "seniority": (
        "Seniority",
        "The chance that an animal present at the end of an interval was there at its start.",
    ),
}
# Entry is stored for each distinct combination of recruitment and survival, up to this many values.
MAX_ENTRIES = 10_000


def growth_rates(present: np.ndarray, entrants: np.ndarray) -> dict[str, np.ndarray]:
    """Over each whole interval, from the animals expected in each period and those new in it.

    The last axis is the period. Where no animal is expected, a rate is NaN.
    """
    before, after, new = present[..., :-1], present[..., 1:], entrants[..., 1:]
    parts = [(after, before), (new, before), (np.maximum(after - new, 0), after)]
    with np.errstate(over="ignore"):
        found = (np.divide(a, b, np.full(b.shape, np.nan), where=b > 0) for a, b in parts)
        return dict(zip(GROWTH, found, strict=True))


def growth_of(rates: Rates, schedule: Schedule) -> dict[str, np.ndarray]:
    """`growth_rates` of all the strata together, each of shape (draws, intervals)."""
    totals = (x.sum(axis=1) for x in (rates.expected_abundance(schedule), rates.arrivals))
    return growth_rates(*(each[:, schedule.starts] for each in totals))


@dataclass(frozen=True, kw_only=True)
class GrowthResults:
    """For a `SurveyModel` of an open population, which derives Pradel's rates.

    Attributes
    ----------
    growth_names : list of str
        Those that it derives. The model has any others as variables, which keep their names.
    """

    survey: Survey
    prefix: str
    growth_names: list[str] = field(default_factory=list)

    if TYPE_CHECKING:

        def rates(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[Rates]: ...

    def within(self, model: pm.Model) -> Self:
        taken = {*model.named_vars, *model.coords}
        names = GROWTH if self.survey.schedule.n_periods > 1 else ()
        return replace(self, growth_names=[x for x in names if self.prefix + x not in taken])

    def derive_growth(self, posterior: xr.Dataset) -> xr.Dataset:
        if not self.growth_names:
            return xr.Dataset()
        schedule, dim = self.survey.schedule, "interval"
        pieces, labels = (
            [growth_of(x, schedule) for x in self.rates(posterior)],
            schedule.period_times[:-1],
        )
        if dim in posterior.variables and not np.array_equal(posterior[dim], labels):
            dim = f"{self.prefix}growth_interval"
        found = {
            x: ([dim], np.concatenate([each[x] for each in pieces])) for x in self.growth_names
        }
        return as_dataset(found, posterior, self.prefix, {dim: labels})

    def growth_flags(self, flags: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The flags of confounding, less those that would fall on a variable of the model's own."""
        return {x: each for x, each in flags.items() if x not in GROWTH or x in self.growth_names}


def recruitment_axis(schedule: Schedule) -> Axis:
    return replace(survival_axis(schedule), name="recruitment")


def add_recruited_entry(
    scope: Scope, predictor: Predictor, strata: Strata, survival: Built
) -> Built:
    """Add recruitment per head, and the shares of entry that it implies with this survival."""
    if predictor.by_cohort:
        raise ModelError(f"recruitment={predictor.text!r} cannot depend on age or cohort.")
    places = places_of(predictor, strata)
    schedule = places.axis.schedule
    # The median is a steady population whose survival is one half.
    resolved = predictor.add(scope, places, pm.LogNormal.dist(np.log(0.5), 1.5))
    index, (parameter, values) = places.layout(resolved.index)[:, 0], survival
    rows = np.hstack([index, parameter.index.reshape(len(index), -1)]) + 1
    kind, first = distinct_rows(list(rows.T), len(rows))
    if len(first) * schedule.n_periods > MAX_ENTRIES:
        raise ModelError(
            f"With recruitment=, each of the {len(first):,} kinds of animal would have its own "
            "entry. Round the animals' covariates, or use entry=."
        )
    index, rates = index[first].ravel(), flat(resolved.values)
    recruitment = sparse_product(selection(index.clip(0), rates.type.shape[0], index >= 0), rates)
    recruitment = recruitment.reshape((len(first), schedule.n_occasions - 1))
    staying = replace(parameter, index=parameter.index[first]).spread_tensor(values)
    shape = (len(first), schedule.n_occasions)
    entrants = ops.transform(_entrants, _entrants_pullback, [recruitment, staying], [], shape)
    entrants = entrants[:, schedule.starts]
    axis, dims = entry_axis(schedule), _kind_dims(scope, predictor, strata, first)
    dims += (scope.dimension(axis.labels, axis.dimension),)
    shares = (entrants / entrants.sum(axis=1, keepdims=True)).reshape(scope.shape(dims))
    shares = scope.deterministic("entry", pt.specify_shape(shares, scope.shape(dims)), dims)
    layout = np.full((len(strata), 1, schedule.n_occasions), -1)
    layout[:, 0, axis.slots] = kind[:, None] * len(axis) + np.arange(len(axis))
    return Parameter(layout, axis.power, shares.name), shares


def _kind_dims(
    scope: Scope, predictor: Predictor, strata: Strata, first: np.ndarray
) -> tuple[str, ...]:
    """The dimension of the strata `first`, under the name of a covariate that tells them apart."""
    if len(first) == 1:
        return ()
    used = [*predictor.variables, *scope.predictors["survival"].variables]
    for name in (x for x in used if x in strata.covariates):
        codes, levels = strata.levels(name)
        if len(levels) == len(set(codes[first])) == len(first):
            return (scope.dimension(levels[codes[first]], name, f"entry_{name}"),)
    return (scope.dimension(range(len(first)), "entry_stratum"),)


@inner
def _present(recruitment: Floats2, survival: Floats3, s: int) -> Floats2:
    """By cohort and occasion, for one animal at the start."""
    cohorts, intervals = survival.shape[1:]
    present = np.zeros((cohorts, intervals + 1))
    present[0, 0] = 1.0
    for t in range(intervals):
        for c in range(cohorts):
            present[c, t + 1] += present[c, t] * survival[s, c, t]
            present[(t + 1) % cohorts, t + 1] += present[c, t] * recruitment[s, t]
    return present


@Kernel
def _entrants(recruitment: Floats2, survival: Floats3) -> Floats2:
    entrants = np.ones((len(survival), survival.shape[2] + 1))
    for s in range(len(survival)):
        present = _present(recruitment, survival, s)
        for t in range(survival.shape[2]):
            # A user's variable may stray. NaN then makes the density −inf.
            rate = recruitment[s, t] if recruitment[s, t] >= 0 else np.nan
            entrants[s, t + 1] = rate * present[:, t].sum()
    return entrants


@Kernel
def _entrants_pullback(
    recruitment: Floats2, survival: Floats3, cotangent: Floats2
) -> tuple[Floats2, Floats3]:
    by_recruitment, by_survival = np.zeros(recruitment.shape), np.zeros(survival.shape)
    cohorts, intervals = survival.shape[1:]
    for s in range(len(survival)):
        present, by_present = _present(recruitment, survival, s), np.zeros(cohorts)
        for t in range(intervals - 1, -1, -1):
            by_new = cotangent[s, t + 1] + by_present[(t + 1) % cohorts]
            for c in range(cohorts):
                by_recruitment[s, t] += by_new * present[c, t]
                by_survival[s, c, t] = by_present[c] * present[c, t]
                by_present[c] = by_present[c] * survival[s, c, t] + by_new * recruitment[s, t]
    return by_recruitment, by_survival
