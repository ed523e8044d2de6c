"""The model of resighted marked animals and counted unmarked ones: its factory and its results."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import xlogy

from custom_steps import AtRisk
from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Counts, Histories, Schedule
from ptecol.families.survey_model import Units
from ptecol.grid import arguments
from ptecol.grid.count_forecasts import Countable
from ptecol.grid.counts import JointModel
from ptecol.grid.draws import Rates
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.population import add_population
from ptecol.grid.results import nothing_seen
from ptecol.grid.sampled import add_animals
from ptecol.parameters.occasions import add_probability, find_strata
from ptecol.parameters.places import Strata, capture_axis
from ptecol.parameters.predictor import CONSTANT, TIME, Predictor
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Tree

GROUPS = ("marked", "unmarked")
MARKED, UNMARKED = range(2)


def resightings_and_counts(
    histories: Histories,
    counts: Counts,
    *,
    counted_by: str | None = None,
    entry: Keyword = TIME,
    survival: Keyword = CONSTANT,
    capture: Keyword = CONSTANT,
    tree: Tree | None = None,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Two populations that come and go alike: animals marked beforehand, and unmarked ones.

    Nobody is marked during the survey. The marked animals tell how often an animal is seen, and
    that turns the counts of the unmarked into their number.

    Parameters
    ----------
    histories : Histories
        Sightings of marked animals, by one method or by several.
    counts : Counts
        One series on the same occasions, of unmarked animals alone.
    counted_by : str, optional
        The method whose probability the counts share. Needed if there are several.
    entry, survival, tree
        As in `jolly_seber`. Here ``group`` is "marked" or "unmarked".
    capture : str, array or TensorVariable
        The probability of a sighting. A structure word gives each method values of its own. A
        formula does so if it has the term ``method``, and an array if it has a row per method.
    priors : dict, optional
        As in `jolly_seber`. "intensity" is the total, or has a value for each group.
    latents : {"sampled"}, optional
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> (histories, counts), _ = ptecol.simulate.resightings_and_counts(random_seed=1)
    >>> model = ptecol.resightings_and_counts(histories, counts, counted_by="camera")
    """
    arguments.check_histories(histories, several_methods=True)
    arguments.check_sampled(latents, histories.schedule)
    schedule, groups = arguments.joint_schedule(histories, counts), pd.DataFrame({"group": GROUPS})
    predictors = arguments.read_turnover(
        schedule, groups, entry=entry, survival=survival, tree=tree
    )
    always = np.ones((len(GROUPS), schedule.n_occasions), bool)
    strata = find_strata(list(predictors.values()), groups, always, always=["group"])
    methods = _read_methods(histories, counts, schedule, capture, counted_by)
    stratum_of_row = np.full(len(histories.freq), MARKED)
    known = DistinctHistories.of(histories, stratum_of_row).by_first_and_last()

    with open_scope(name, priors) as scope:
        scope.choices["counts"] = str(counts) + (f", by {counted_by}" if counted_by else "")
        population = add_population(scope, schedule, strata, predictors, tree, "group")
        population.built["capture"] = add_probability(scope, methods.predictor, methods.strata)
        chance = population.tensor("capture")[:, 0]
        grid = add_animals(population, *(np.concatenate([each, 0 * each]) for each in known))
        marked = grid.classes.stratum == MARKED
        # By occasion and then method, so that an animal's chances are one run.
        runs, each = grid.classes.at_risk(0, among=marked), len(methods.sighted)
        at_risk = AtRisk(runs.first * each, runs.stop * each)
        grid.animals.observe("sightings", chance.T, at_risk, methods.sighted.T, identified=True)
        unmarked = grid.classes.at_risk(0, among=~marked)
        observed = grid.observe_counts(chance[methods.counting, None], unmarked, counts.matrix)
        fields = {"counts": counts, "counting": methods.counting, "stratum_of_row": stratum_of_row}
        fields |= population.fields()
        ResightingsAndCounts.finish(scope, observed, survey=histories, **fields)
    return scope.model


def _sightings_of(histories: Histories) -> np.ndarray:
    """Shape (methods, histories, occasions)."""
    return np.stack(list(histories.methods.values()) or [histories.captures])


class SightingMethods(NamedTuple):
    """The methods by which marked animals are sighted, each as a stratum of capture."""

    predictor: Predictor
    strata: Strata
    sighted: np.ndarray  # The marked animals seen, (methods, occasions). NaN: not used on them.
    counting: int  # The method whose probability the counts share.


def _read_methods(
    histories: Histories,
    counts: Counts,
    schedule: Schedule,
    capture: Keyword,
    counted_by: str | None,
) -> SightingMethods:
    names = list(histories.methods)
    if counted_by not in names and (counted_by is not None or len(names) > 1):
        raise ModelError(
            f"counted_by must name the method that the counts share: one of {names}."
            if names
            else "These histories have a single method without a name, so leave out counted_by."
        )
    counting = 0 if counted_by is None else names.index(counted_by)
    sightings = _sightings_of(histories)[:, histories.freq > 0]
    unused = np.isnan(sightings)
    if (differs := unused != unused[:, :1]).any():
        method, _, occasion = np.argwhere(differs)[0]
        raise DataError(
            f"Occasion {occasion + 1} is marked as not sampled for only some animals"
            f"{f' under {names[method]!r}' if names else ''}. To count animals never seen, a "
            "method must be used on all animals or on none."
        )
    sighted = (histories.freq[histories.freq > 0, None] * sightings).sum(axis=1)
    used = ~np.isnan(sighted)
    used[counting] |= ~np.isnan(counts.matrix[0])
    if not used.any(axis=1).all():
        raise DataError(f"The method {names[np.argmin(used.any(axis=1))]!r} was never used.")
    covariates = pd.DataFrame(index=range(len(sighted)))
    if len(names) > 1:
        covariates["method"] = pd.Categorical(names, categories=names)
    predictor = arguments.read_detection(capture, capture_axis(schedule), covariates)
    if len(names) > 1 and predictor.values is None and predictor.formula is None:
        variables = tuple(dict.fromkeys(("method", *predictor.variables)))
        predictor = replace(predictor, text="*".join(variables), factors=variables)
    strata = find_strata([predictor], covariates, used, always=["method"], catches=sighted)
    return SightingMethods(predictor, strata, sighted, counting)


class SightingRates(Rates):
    """The array "capture" is by method. `capture` is by group, for a sighting by any method."""

    used: ClassVar[np.ndarray]  # On marked animals, by method and occasion.
    counted: ClassVar[np.ndarray]  # Likewise, on unmarked ones.

    @property
    def by_method(self) -> np.ndarray:
        """For marked animals: shape (draws, methods, occasions)."""
        return self.arrays["capture"][:, :, 0] * self.used

    @property
    def detection(self) -> np.ndarray:
        return (self.arrays["capture"][:, :, 0] * self.counted).sum(axis=1)

    @cached_property
    def capture(self) -> np.ndarray:
        seen = 1 - (1 - self.by_method).prod(axis=1)
        return np.stack([seen, 0 * seen], axis=1)[:, :, None]

    def also_seen(self, schedule: Schedule) -> np.ndarray:
        present = self.expected_abundance(schedule)
        sightings = (self.by_method * present[:, MARKED, None]).reshape(len(self), -1)
        both = self.by_method[:, (self.used.sum(axis=0) > 1) & self.used]
        return np.hstack([sightings, both, self.detection * present[:, UNMARKED]])


@dataclass(frozen=True, kw_only=True)
class ResightingsAndCounts(JointModel):
    """`counting` is the method whose probability the counts share."""

    family = "resightings_and_counts"
    title = "Resightings and counts"

    counting: int

    @cached_property
    def _sightings(self) -> np.ndarray:
        return _sightings_of(self.survey)[:, self.survey.freq > 0]

    @cached_property
    def rates_type(self) -> type[Rates]:  # type: ignore[override]
        counting = np.arange(len(self._sightings))[:, None] == self.counting
        visits = {
            "used": ~np.isnan(self._sightings[:, 0]),
            "counted": counting & ~np.isnan(self.counts.matrix),
        }
        return type("SightingRates", (SightingRates,), visits)

    def detection(self, rates: Rates) -> np.ndarray:
        assert isinstance(rates, SightingRates)
        return rates.detection[:, None]

    def countable(self, rates: Rates) -> Countable:
        arrivals = rates.arrivals[:, [UNMARKED]]
        return Countable.unmarked(arrivals, rates.survival[:, [UNMARKED]], self.detection(rates))

    def animal_units(self) -> Units:
        freq = self.survey.freq[self.survey.freq > 0]
        return Units(np.repeat(np.arange(len(freq)), freq))

    def animal_log_likelihood(self, rates: Rates) -> np.ndarray:
        """That of being seen at all on each occasion, and then of being seen by those methods."""
        assert isinstance(rates, SightingRates)
        total = super().animal_log_likelihood(rates)[:, self.distinct.of_row]
        seen = self._sightings == 1
        for row, t in np.argwhere(seen.any(axis=0)):
            by_method = rates.by_method[..., t]
            chances = np.where(seen[:, row, t], by_method, 1 - by_method)
            total[:, row] += xlogy(1, chances).sum(axis=1) - np.log(rates.capture[:, MARKED, 0, t])
        return total

    def observations(self) -> list[np.ndarray]:
        rows = self.animal_units().distinct
        return [*super().observations(), self._sightings[:, rows]]

    def counts_of_present(self) -> dict[str, np.ndarray]:
        return {GROUPS[UNMARKED]: self.counts.matrix[0]}

    def findings(self, posterior: xr.Dataset) -> list[str]:
        return [] if np.nansum(self.counts.matrix) else nothing_seen(self, ["the counts"])

    def wording(self) -> dict[str, tuple[str, str]]:
        meaning = "The chance that an animal present on an occasion is seen"
        if len(methods := list(self.survey.methods)) > 1:
            meaning += f" by each method. The counts share that of {methods[self.counting]}"
        return {"capture": ("Capture", meaning + ".")}
