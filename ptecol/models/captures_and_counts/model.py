"""The model of capture histories and counts of one population: its factory and its results."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm

from ptecol.data.surveys import Counts, Histories, Schedule
from ptecol.grid import arguments
from ptecol.grid.count_forecasts import Countable, Marked
from ptecol.grid.counts import JointModel
from ptecol.grid.draws import FIRST_PRESENT, LAST_PRESENT, Rates
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.population import add_population
from ptecol.grid.results import present_from
from ptecol.grid.sampled import add_animals
from ptecol.individuals.terms import offered_covariates, refuse_summed_terms
from ptecol.parameters.occasions import add_probability, find_strata
from ptecol.parameters.places import capture_axis
from ptecol.parameters.predictor import CONSTANT, TIME
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Tree


def captures_and_counts(
    histories: Histories,
    counts: Counts,
    *,
    entry: Keyword = TIME,
    survival: Keyword = CONSTANT,
    capture: Keyword = CONSTANT,
    detection: Keyword = CONSTANT,
    tree: Tree | None = None,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """An open population from capture histories and from counts of all its animals.

    Parameters
    ----------
    histories : Histories
    counts : Counts
        One series on the same occasions, of marked and unmarked animals and of all groups
        together. NaN in either survey stands for an occasion on which it was not made.
    detection : str, array or TensorVariable
        The probability of counting an animal that is present. It may depend on time and on the
        occasion covariates of either survey.
    entry, survival, capture, tree, priors, name
        As in `jolly_seber`.
    latents : {"sampled"}, optional

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> (histories, counts), _ = ptecol.simulate.captures_and_counts(random_seed=1)
    >>> model = ptecol.captures_and_counts(histories, counts, detection="time")
    """
    arguments.check_histories(histories)
    arguments.check_sampled(latents, histories.schedule)
    schedule, no_covariates = arguments.joint_schedule(histories, counts), pd.DataFrame(index=[0])
    predictors = arguments.read_population(
        schedule,
        offered_covariates(histories),
        entry=entry,
        survival=survival,
        capture=capture,
        tree=tree,
    )
    where = "beside counts, which are of animals whose past is not known. Use jolly_seber."
    refuse_summed_terms(histories, list(predictors.values()), where)
    axis = replace(capture_axis(schedule), name="detection")
    counting = arguments.read_detection(detection, axis, no_covariates)
    visits = find_strata([counting], no_covariates, ~np.isnan(counts.matrix), catches=counts.matrix)
    strata, group = arguments.population_strata(histories, list(predictors.values()))
    distinct = DistinctHistories.of(histories, strata.of_row)

    with open_scope(name, priors) as scope:
        scope.choices["counts"] = str(counts)
        population = add_population(scope, schedule, strata, predictors, tree, group)
        population.built["detection"] = add_probability(scope, counting, visits)
        grid = add_animals(population, *distinct.by_first_and_last())
        grid.observe_captures(distinct.catches())
        counted = population.tensor("detection")[:, 0]
        observed = grid.observe_counts(counted, grid.classes.at_risk(0), counts.matrix)
        fields = population.fields() | {"counts": counts, "stratum_of_row": strata.of_row}
        CapturesAndCounts.finish(scope, observed, survey=histories, **fields)
    return scope.model


class CountedRates(Rates):
    probabilities = ("survival", "capture", "detection")

    def also_seen(self, schedule: Schedule) -> np.ndarray:
        return self.arrays["detection"][:, 0, 0] * self.expected_abundance(schedule).sum(axis=1)


class CapturesAndCounts(JointModel):
    family = "captures_and_counts"
    title = "Captures and counts"
    rates_type = CountedRates

    def detection(self, rates: Rates) -> np.ndarray:
        return rates.arrays["detection"][:, :, 0]

    def countable(self, rates: Rates) -> Countable:
        marked = Marked(rates.capture[:, :, 0], *self.distinct.by_first_and_last())
        return Countable(rates.arrivals, rates.survival, self.detection(rates)[:, 0], marked)

    def draw_countable(self, rates: Rates, rng: np.random.Generator) -> np.ndarray:
        margins = self._draw_margins(rates, rng)[0].sum(axis=1)
        return present_from(margins[:, FIRST_PRESENT], margins[:, LAST_PRESENT])

    def wording(self) -> dict[str, tuple[str, str]]:
        meaning = "The chance that an animal present on an occasion is counted, marked or not."
        return {"detection": ("Detection", meaning)}
