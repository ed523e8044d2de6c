"""The birds by age at marking and year of death, as a latent variable."""

import functools
from typing import Any

import numpy as np
import pytensor.tensor as pt

from custom_steps import Slices
from ptecol.data.surveys import Recoveries, Schedule
from ptecol.grid.sampled import MAX_CLASSES, LatentAnimals, check_size, exit_probabilities
from ptecol.models.ring_recovery.fates import add_fates, fates_of
from ptecol.models.ring_recovery.likelihood import YOUNG
from ptecol.parameters.scope import Scope


def add_birds(
    scope: Scope, recoveries: Recoveries, survival: Any, recovery: Any, adult_age: Any, mixed: bool
) -> Any:
    """A slice holds the birds of one cohort and one fate. Unless `mixed`, adults are of age 1."""
    fates, years = fates_of(recoveries), recoveries.n_occasions
    ages = np.arange(survival.type.shape[0] if mixed else 2)
    slices = np.argwhere(fates)
    check_size(int(len(ages) * (len(slices) + years**2)), MAX_CLASSES)
    pieces = []
    for number, (marked_as, cohort, fate) in enumerate(slices):
        # A bird never found died in any year, or outlived the study.
        deaths = np.arange(cohort, years + 1) if fate == years else [fate]
        age, death = (
            x.ravel() for x in np.meshgrid(ages[:1] if marked_as == YOUNG else ages[1:], deaths)
        )
        joins = fates[marked_as, cohort, fate] * (np.arange(len(age)) == 0)
        pieces.append(
            np.broadcast_arrays(number, joins, marked_as, cohort, fate < years, age, death)
        )
    label, joins, marked_as, cohort, found, age, death = map(
        np.concatenate, zip(*pieces, strict=True)
    )

    staying = _in_year(survival, *np.meshgrid(ages, range(years + 1), range(years), indexing="ij"))
    dying = exit_probabilities(staying, Schedule(years + 1))[age, cohort, death + 1]
    finding = _in_year(recovery, age, cohort, death) * (death < years)
    shares = pt.concatenate([[1.0], adult_age])[age]
    chances = shares * dying * (finding * found + (1 - finding) * ~found)
    birds = LatentAnimals.add(
        scope, chances, Slices(np.arange(len(label)), label, joins, 0 * label)
    )
    labels = recoveries.schedule.occasion_labels
    dims = (
        scope.dimension(["young", "adult"], "marked_as"),
        scope.dimension(labels, "cohort", "grid_cohort"),
        scope.dimension(range(1, years + 2), "exit_interval", "grid_exit_interval"),
    )
    birds.add_table("grid", (marked_as, cohort, death), dims)
    logp = functools.partial(_implied, fates)
    return add_fates(scope, recoveries, survival, recovery, adult_age, logp)


def _in_year(rate: Any, age: np.ndarray, cohort: np.ndarray, year: np.ndarray) -> Any:
    """The rate of birds marked at an age and in a year."""
    ages, years = rate.type.shape
    return rate[np.clip(age + year - cohort, 0, ages - 1), np.minimum(year, years - 1)]


def _implied(fates: np.ndarray, value: Any, *_: Any) -> Any:
    """The slices hold the data, and their density the whole likelihood."""
    return pt.where(pt.all(pt.eq(value, fates)), np.float64(0), -np.inf)
