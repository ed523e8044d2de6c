"""How a ring-recovery fit is analysed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from scipy.special import expit, logit, softmax

from ptecol.core.errors import ModelError
from ptecol.core.fits import as_one_chain, chunks
from ptecol.data.surveys import Recoveries
from ptecol.families.survey_model import Discrepancy, SurveyModel, Units, join_discrepancies
from ptecol.grid.confounding import MAX_DIRECTIONS, MAX_VALUES, perturbations, unidentified
from ptecol.grid.results import freeman_tukey, is_certain
from ptecol.models.ring_recovery import likelihood
from ptecol.models.ring_recovery.likelihood import ADULT, YOUNG
from ptecol.models.ring_recovery.rates import FIRST_YEAR
from ptecol.parameters.parameter import Parameter, variables_of
from ptecol.parameters.places import labels

MARKED_AS = {YOUNG: "young", ADULT: "adults"}
# The results that give the years left to a bird, and at what age.
EXPECTANCIES = {"life_expectancy": 0, "adult_life_expectancy": 1}


def fates_of(recoveries: Recoveries) -> np.ndarray:
    """The recoveries, with the birds never found as a last column."""
    never = recoveries.released - recoveries.recovered.sum(axis=2)
    return np.concatenate([recoveries.recovered, never[..., None]], axis=2)


@dataclass(frozen=True)
class RateDraws:
    """Rates of shape (draws, ages, years or 1), and the adults' shares, (draws, ages − 1)."""

    survival: np.ndarray
    recovery: np.ndarray
    adult_age: np.ndarray

    @classmethod
    def of(cls, parameters: Mapping[str, Parameter], values: Mapping[str, np.ndarray]) -> Self:
        """From each parameter's own values, of shape (draws, values)."""
        placed = {name: parameters[name].spread(values[name])[:, :, 0] for name in parameters}
        return cls(placed["survival"], placed["recovery"], placed["adult_age"][:, :, 0])

    def chances(self, fates: np.ndarray) -> np.ndarray:
        """The probability of each fate, shape (draws, *fates.shape)."""
        return likelihood.fate_probabilities(self.survival, self.recovery, self.adult_age, fates)

    def log_chances(self, fates: np.ndarray) -> np.ndarray:
        return likelihood.log_fate_probabilities(
            self.survival, self.recovery, self.adult_age, fates
        )

    def life_expectancy(self, age: int) -> np.ndarray:
        """Years left to a bird that reaches an age, if deaths fall in the middle of their year."""
        survival = self.survival[:, :, 0]
        last = survival[:, -1].clip(max=1 - 1e-12)
        whole_years = last / (1 - last)
        for a in range(survival.shape[1] - 2, age - 1, -1):
            whole_years = survival[:, a] * (1 + whole_years)
        return whole_years + 0.5


@dataclass(frozen=True, kw_only=True)
class RingRecovery(SurveyModel):
    """`parameters` lays out survival, recovery and adult_age, with ages in place of strata."""

    family = "ring_recovery"
    title = "Ring recovery"
    unit = "a marked bird"
    has_evidence = True
    rate_names = tied_names = ("survival", "recovery")

    survey: Recoveries
    parameters: dict[str, Parameter]

    @property
    def target_accept(self) -> float:
        """Old ages are pinned down where many adults are old, and loose elsewhere: a funnel."""
        return 0.98 if self.parameters["adult_age"].fixed is None else super().target_accept

    @cached_property
    def fates(self) -> np.ndarray:
        return fates_of(self.survey)

    def draws(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[RateDraws]:
        """All draws in order, a few at a time."""
        parameters = self.parameters
        size = max(size_of_result, *(parameter.index.size for parameter in parameters.values()))
        needed = variables_of(parameters)
        slim = posterior.drop_vars([name for name in posterior.data_vars if name not in needed])
        for chunk in chunks(slim, size):
            yield RateDraws.of(parameters, {k: p.values(chunk) for k, p in parameters.items()})

    def _expectancies(self) -> dict[str, int]:
        """Those that need no year beyond the study, and no age without a value."""
        survival = self.parameters["survival"]
        if survival.fixed is not None or survival.index.shape[2] > 1:
            return {}
        known = survival.index[:, 0, 0] >= 0
        known[0] = self.survey.released[YOUNG].any()
        return {name: age for name, age in EXPECTANCIES.items() if known[age:].all()}

    def derived_names(self) -> list[str]:
        return [self.prefix + name for name in self._expectancies()]

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        shape, derived = (posterior.sizes["chain"], posterior.sizes["draw"]), xr.Dataset()
        for name, age in self._expectancies().items():
            years = np.concatenate([draws.life_expectancy(age) for draws in self.draws(posterior)])
            derived[self.prefix + name] = (("chain", "draw"), years.reshape(shape))
        return derived

    def cell_layout(self, variable: str) -> tuple[np.ndarray, None] | None:
        found = (x.index for x in self.parameters.values() if x.variable == variable)
        return next(((index, None) for index in found), None)

    def needed_names(self) -> list[str]:
        return variables_of(self.parameters)

    def headline(self) -> list[str]:
        return [self.prefix + name for name in ("survival", "recovery", *EXPECTANCIES)]

    def notes(self) -> dict[str, str]:
        notes = {"adult_age": "not observed: leans on its prior"}
        if self.parameters["survival"].index.max() > 1:
            # Few birds reach the last class, whose survival may then be near 1: a heavy tail.
            notes |= dict.fromkeys(EXPECTANCIES, "extends the last age class: read the median")
        if self.rests_on_young_alone():
            notes |= dict.fromkeys(["survival", "recovery"], "from young alone")
        return {self.prefix + name: note for name, note in notes.items()}

    @property
    def _year(self) -> str:
        """The step from one occasion to the next, by which birds age."""
        return self.survey.schedule.time_unit or "year"

    def axis_labels(self) -> dict[str, str]:
        year = self._year
        return {
            **dict.fromkeys(["age", "survival_age", "recovery_age"], f"Age ({year}s)"),
            "age_at_marking": f"Age at marking ({year}s)",
            "year": year.capitalize(),
            "survival": f"Probability per {year}",
            "recovery": "Probability",
            "adult_age": "Share",
            **dict.fromkeys(EXPECTANCIES, f"{year.capitalize()}s"),
        }

    def wording(self) -> dict[str, tuple[str, str]]:
        year, classes = self._year, self.choices.get("age classes")
        survival = f"The chance that a bird stays alive for one {year}."
        if classes:
            survival += f" Young are of age 0, and {classes}."
        recovery = "The chance that a bird that dies is found and reported."
        if FIRST_YEAR in self.predictors["recovery"].variables:
            recovery += f" Age 0 is its first {year}, and age 1 stands for all later ones."
        left = f"The {year}s left to"
        return {
            "survival": (f"Survival per {year}", survival),
            "recovery": ("Recovery", recovery),
            "life_expectancy": ("Life expectancy", f"{left} a young bird."),
            "adult_life_expectancy": ("Adult life expectancy", f"{left} a bird of age 1."),
        }

    def rests_on_young_alone(self) -> bool:
        """Whether both rates are estimated, without adults to tell one from the other."""
        estimated = all(self.parameters[name].fixed is None for name in ("survival", "recovery"))
        return estimated and not self.survey.released[ADULT].any()

    def units(self) -> Units:
        birds = self.fates[self.fates > 0]
        return Units(np.repeat(np.arange(len(birds)), birds))

    def n_units(self) -> int:
        return self.survey.n_animals

    def observations(self) -> list[np.ndarray]:
        return [self.fates]

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        cells, size = np.flatnonzero(self.fates)[columns], self.fates.size
        tables = (draws.log_chances(self.fates) for draws in self.draws(posterior, size))
        return np.vstack([table.reshape(-1, size)[:, cells] for table in tables])

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        released = self.survey.released

        def test(k: int, chances: np.ndarray) -> Discrepancy:
            name = f"recoveries of {MARKED_AS[k]}"
            meaning = (
                f"the yearly recoveries of birds marked as {MARKED_AS[k]} differ from what the "
                "model predicts"
            )
            replicated = rng.multinomial(released[k], chances[:, k])
            expected = released[k, :, None] * chances[:, k]
            return freeman_tukey(name, meaning, self.fates[k], replicated, expected)

        draws = self.draws(posterior, self.fates.size)
        tables = (each.chances(self.fates).clip(max=1) for each in draws)
        return join_discrepancies(
            [test(k, x) for k in MARKED_AS if released[k].any()] for x in tables
        )

    def advice(self) -> dict[str, str]:
        text = (
            "Recovery or survival probably changes over the years, or with age. Try "
            'recovery="~ Time", recovery="time" or survival="~ I(Age > 0) + time".'
        )
        return {f"recoveries of {birds}": text for birds in MARKED_AS.values()}

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """Flags for each value of survival and recovery, and for the life expectancies.

        A value is confounded if it moves in a direction that the model allows, and in which the
        chance of no fate changes. No amount of such recoveries could then estimate it.
        """
        parameters, fates = self.parameters, self.fates
        if max(parameter.index.max() for parameter in parameters.values()) > MAX_VALUES:
            return {}
        some = as_one_chain(self.without_random_effects(posterior), MAX_DIRECTIONS + 2)
        links = {name: _link(name, each.values(some)) for name, each in parameters.items()}
        if (moved := perturbations(links, fates.size)) is None:
            return {}
        draws = RateDraws.of(parameters, {name: _unlink(name, x) for name, x in moved.items()})
        seen = draws.chances(fates)[:, fates.any(axis=2)]
        seen = np.log(np.maximum(seen.reshape(len(seen), -1), 1e-200))
        reported = {name: moved[name] for name in ("survival", "recovery")}
        for name, age in self._expectancies().items():
            reported[name] = np.log(draws.life_expectancy(age))[:, None]
        # Old adults' shares are all but invisible, and drag the rates by a hair: no finding.
        flags = unidentified(seen, reported, flat=1e-7, least=1e-3)
        return {self.prefix + name: values for name, values in flags.items()}

    def check_possible(self) -> None:
        """Refuse fixed values under which the data could not have arisen."""
        fixed = [name for name in self.rate_names if is_certain(self.parameters[name])]
        if not fixed:
            return
        typical = {name: p.typical()[:, :, 0] for name, p in self.parameters.items()}
        draws = RateDraws(typical["survival"], typical["recovery"], typical["adult_age"][:, :, 0])
        impossible = np.isneginf(draws.log_chances(self.fates)[0]) & (self.fates > 0)
        if impossible.any():
            marked_as, k, t = np.argwhere(impossible)[0]
            years = labels(self.survey.schedule.occasion_labels)
            fate = f"been found dead in year {years[t]}" if t < len(years) else "gone unrecovered"
            raise ModelError(
                f"With {' and '.join(fixed)} fixed as given, none of the {MARKED_AS[marked_as]} "
                f"marked in year {years[k]} could have {fate}."
            )


def _link(name: str, values: np.ndarray) -> np.ndarray:
    if name == "adult_age":
        logs = np.log(np.maximum(values, 1e-200))
        return logs - logs.mean(axis=1, keepdims=True)
    return logit(values.clip(1e-12, 1 - 1e-12))


def _unlink(name: str, values: np.ndarray) -> np.ndarray:
    return softmax(values, axis=1) if name == "adult_age" else expit(values)
