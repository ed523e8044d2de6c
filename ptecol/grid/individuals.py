"""Models of histories whose animals differ in ways that are summed out: building, and results."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable
from scipy import sparse

from custom_steps.backend import ops
from custom_steps.core.tensors import joint_variable
from ptecol.core.errors import ModelError
from ptecol.core.fits import CHUNK
from ptecol.data.surveys import Histories
from ptecol.families.survey_model import Discrepancy, join_discrepancies
from ptecol.grid import draws
from ptecol.grid.confounding import find_confounded
from ptecol.grid.draws import Rates
from ptecol.grid.histories import (
    KINDS,
    AnimalUnits,
    DistinctHistories,
    HistoryModel,
    MarkedPopulationModel,
    recapture_misfits,
)
from ptecol.grid.integrated import observe_first_captures
from ptecol.grid.population import Population
from ptecol.grid.results import is_certain, new_catches_misfit
from ptecol.individuals.kernels import PIECE, STRATUM, Parameters, history_density
from ptecol.individuals.layout import LARGEST_SD, Layout
from ptecol.individuals.likelihood import RATES, Draw, Individuals, Likelihood
from ptecol.individuals.pieces import Pieces
from ptecol.parameters.linear import flat, selection, sparse_product
from ptecol.parameters.parameter import Built, Parameter, variables_of
from ptecol.parameters.random_terms import is_of_animals
from ptecol.parameters.recorded import RecordedPredictor
from ptecol.parameters.scope import Scope

HETEROGENEITY = "depends on the distribution assumed for the animals' differences (Link 2003)"


@dataclass(frozen=True)
class Releases:
    """The m-array by kind of release, and its forecast from each animal's own past.

    A replicate draws each next capture occasion by occasion, so a trap response is part of it.
    """

    likelihood: Likelihood
    distinct: DistinctHistories

    @cached_property
    def sampled(self) -> np.ndarray:
        return self.distinct.sampled_in(self.likelihood.survey)

    @cached_property
    def observed(self) -> tuple[np.ndarray, np.ndarray]:
        """The m-array, and the excess of past recaptures, as `recapture_misfits` takes them."""
        return self.distinct.m_array(self.sampled)

    @cached_property
    def _pools(self) -> tuple[Pieces, np.ndarray, np.ndarray, sparse.csr_array]:
        """Releases that are alike: each pool's piece and animals, and the sum into an m-array."""
        history, occasion, kind, animals, *_ = self.distinct.releases(self.sampled)
        pieces = self.likelihood.cutter.after_releases(history, occasion)
        _, first, pool = np.unique(pieces.of_stretch * KINDS + kind, True, True)
        size = self.distinct.occasions
        pooling = selection((kind * size + occasion)[first], KINDS * size).T
        return (
            pieces,
            pieces.of_stretch[first],
            np.bincount(pool, animals).astype(np.int64),
            pooling,
        )

    def forecast(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        """The expected m-array and a replicate, shape (2, kinds, occasions, occasions + 1)."""
        pieces, piece, animals, pooling = self._pools
        chances = self.likelihood.next_captures(pieces, draw)[piece]
        chances /= chances.sum(axis=1, keepdims=True)
        tables = (animals[:, None] * chances, rng.multinomial(animals, chances))
        return np.array([pooling @ each for each in tables]).reshape(2, *self.observed[0].shape)


def observe_individuals(
    scope: Scope,
    layout: Layout,
    individuals: Individuals,
    built: dict[str, Built],
    population: Population | None = None,
) -> TensorVariable:
    """Observe the m-array, with the density of the whole histories and their covariates.

    A `population` gets its sizes, which are added to `built`, and its catch is observed too.
    """
    histories = layout.histories
    distinct = DistinctHistories.of(histories, layout.stratum_of_row)
    parameters = {name: parameter for name, (parameter, _) in built.items()}
    likelihood = Likelihood(individuals, parameters, histories, distinct.example)
    values = {name: flat(tensor) for name, (_, tensor) in built.items()}
    tensors, log_seen = likelihood.tensors(scope.model, values), pt.zeros(())
    if population is not None:
        classes = layout.class_of_stratum
        kind = individuals.kind_of_row[distinct.example]
        first_option = individuals.options[np.searchsorted(individuals.options[:, 0], kind), 1]
        caught = np.bincount(classes[first_option], distinct.freq).astype(np.int64)
        log_chances = likelihood.log_tensor(likelihood.unseen, tensors)
        sizes = _of_classes(population, classes).add_sizes(pt.exp(log_chances), caught)
        observe_first_captures(scope, (pt.log(flat(sizes)) + log_chances)[:, None], caught[:, None])
        built["intensity"] = (Parameter(classes[:, None, None], np.ones(1), sizes.name), sizes)
        log_seen = sparse_product(caught[None], log_chances)[0]
    releases = Releases(likelihood, distinct)
    m_array = releases.observed[0].sum(axis=0).astype(np.int64)
    return joint_variable(
        scope.new_name("recaptures"),
        [*tensors, log_seen],
        np.zeros(m_array.shape, "int8"),
        partial(_logp, likelihood.density_data(distinct.freq)),
        partial(_replicate, releases),
        dtype="int64",
        class_name="Recaptures",
        observed=m_array,
    )


def _of_classes(population: Population, classes: np.ndarray) -> Population:
    """As if each class were a stratum. A class whose group is missing has animals of several."""
    group = population.group_of_stratum
    of_class = group[np.unique(classes, return_index=True)[1]]
    if (of_class[classes] == group).all():
        return replace(population, built={}, group_of_stratum=of_class)
    return replace(population, built={}, group_of_stratum=0 * of_class, groups=None)


def _logp(data: list[np.ndarray], _: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
    *tensors, log_seen, _ = inputs
    return ops.log_density(history_density, tensors, data) - log_seen


def _replicate(
    releases: Releases, *inputs: np.ndarray, rng: np.random.Generator, size: object
) -> np.ndarray:
    *rates, log_weights = (np.array(each, float, order="C") for each in inputs[:-2])
    draw = Draw(Parameters(*rates), log_weights)
    return releases.forecast(draw, rng)[1].sum(axis=0).astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class IndividualResults(AnimalUnits):
    """For a `SurveyModel` whose likelihood is that of `ptecol.individuals`.

    Its `parameters` have a stratum for each option, and capture has those for each response.
    """

    # The density may include that of covariates, which other models of the same data leave out.
    has_evidence = False

    survey: Histories
    prefix: str
    predictors: dict[str, RecordedPredictor]
    parameters: dict[str, Parameter]
    stratum_of_row: np.ndarray
    individuals: Individuals

    @cached_property
    def distinct(self) -> DistinctHistories:
        return DistinctHistories.of(self.survey, self.stratum_of_row)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.individuals, self.parameters, self.survey, self.distinct.example)

    def needed_names(self) -> list[str]:
        return variables_of(self.parameters) + self.individuals.variables

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        return self.likelihood.scores(posterior, columns)

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        likelihood, releases = self.likelihood, Releases(self.likelihood, self.distinct)
        sampled, found = releases.sampled, []
        new = np.bincount(self.distinct.first, self.distinct.freq, len(sampled))
        index = self.parameters["capture"].index
        for batch in self._batches(posterior, 6 * len(sampled) ** 2):
            expected, replicated = np.stack([releases.forecast(x, rng) for x in batch], axis=1)
            values = np.append(np.mean([x.rates.capture for x in batch], axis=0), 0)
            capture = values[index].sum(axis=(0, 1)) / np.maximum((index >= 0).sum(axis=(0, 1)), 1)
            tests = recapture_misfits(*releases.observed, expected, replicated, sampled, capture)
            if likelihood.has_entry:
                means = np.array([likelihood.first_captures(x).sum(axis=0) for x in batch])
                tests.insert(0, new_catches_misfit(new, means, rng))
            found.append(tests)
        return join_discrepancies(found)

    def rates(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[Rates]:
        """Of a population. Survival is that of all the animals in a stratum, and so is capture."""
        own, occasions = self.individuals, self.survey.n_occasions
        for batch in self._batches(posterior, max(size_of_result, own.strata * occasions**2)):
            yield self._as_rates(batch)

    def _as_rates(self, batch: list[Draw]) -> Rates:
        values = {name: np.array([getattr(x.rates, name) for x in batch]) for name in RATES}
        arrays = {name: self.parameters[name].spread(each) for name, each in values.items()}
        arrays["capture"] = arrays["capture"][:, : self.individuals.strata]
        if "survival" in self.individuals.shifts:
            arrays["survival"] = np.array([self.likelihood.mean_survival(x) for x in batch])
        arrays["entry"] = np.array([x.rates.entry for x in batch])[:, :, None]
        arrays["intensity"] = np.array([x.sizes for x in batch])[..., None, None]
        if "unavailable" in self.parameters:
            arrays["unavailable"] = np.array([x.unavailable for x in batch])[:, None, None]
        return Rates(arrays)

    def drawn_spans(
        self, posterior: xr.Dataset, group: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[Rates, np.ndarray]]:
        """The rates of each few draws, and `Likelihood.draw_spans` for them."""
        size, freq = self.individuals.strata * self.survey.n_occasions**2, self.distinct.freq
        for batch in self._batches(posterior, size):
            spans = [self.likelihood.draw_spans(draw, freq, group, rng) for draw in batch]
            yield self._as_rates(batch), np.array(spans)

    def option_shares(self, posterior: xr.Dataset, group: np.ndarray) -> Iterator[np.ndarray]:
        """For each draw, each distinct history's probability of each group of strata."""
        pieces, groups = self.likelihood.whole, group.max() + 1
        cell = pieces.passes[:, PIECE] * groups + group[pieces.passes[:, STRATUM]]
        for draw in self.likelihood.draws(posterior):
            shares = self.likelihood.pass_shares(pieces, draw)
            totals = np.bincount(cell, shares, len(pieces.events) * groups)
            yield totals.reshape(-1, groups)[pieces.of_stretch]

    def _batches(self, posterior: xr.Dataset, size: int) -> Iterator[list[Draw]]:
        every = self.likelihood.draws(posterior)
        while batch := list(islice(every, max(1, CHUNK // size))):
            yield batch

    def confounded_rates(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """As if each animal's option were known, so no flag is false. The names lack the prefix."""
        own, schedule = self.individuals, self.survey.schedule
        if own.changing is not None or any(
            len(x.terms) for x in own.shifts.values() if own.missing
        ):
            return {}
        first = np.bincount(self.distinct.first, minlength=schedule.n_occasions) > 0
        released = np.tile(first, (own.strata, 1))
        parameters = {x: each for x, each in self.parameters.items() if x != "absence"}
        has_response = len(parameters["capture"].index) > own.strata
        kind = partial(ResponseRates, following=own.following, until=own.until)
        return find_confounded(
            kind if has_response else Rates, parameters, posterior, schedule, released
        )

    def check_possible(self) -> None:
        fixed = [name for name, each in self.parameters.items() if is_certain(each)]
        if not fixed:
            return
        own, parameters, nodes = self.individuals, self.parameters, self.individuals.nodes
        rates = []
        for name in RATES:
            given, rows = (
                parameters[name].fixed,
                own.shifts[name].rows.max() + 1 if name in own.shifts else 1,
            )
            rates += [np.full(parameters[name].index.max() + 2, 0.5) if given is None else given]
            rates += [np.ones((rows, nodes))]
        rates += [
            parameters["absence"].typical()[0, :, 0, 0]
            if "absence" in parameters
            else np.zeros(own.strata)
        ]
        rates += [
            parameters["entry"].typical()[0, :, 0] if "entry" in parameters else np.zeros((1, 1))
        ]
        lengths = 1 if own.changing is None else len(own.changing.lengths)
        rates += [np.ones(nodes), np.full((lengths, nodes, nodes), 1 / nodes)]
        draw = Draw(Parameters(*rates), np.zeros(own.strata))
        impossible = ~np.isfinite(
            self.likelihood.log_probabilities(self.likelihood.whole, iter([draw]))[0]
        )
        if impossible.any():
            raise ModelError(
                f"With {' and '.join(fixed)} fixed as given, "
                f"{self.describe_unit(int(np.argmax(impossible)))} could not have been observed."
            )

    def heterogeneity_notes(self) -> dict[str, str]:
        is_assumed = self.likelihood.has_entry and len(self.individuals.node_weights) > 1
        return {self.prefix + "superpopulation": HETEROGENEITY} if is_assumed else {}

    def heterogeneity_findings(self, posterior: xr.Dataset) -> list[str]:
        found, terms = [], _animal_terms(self.predictors)
        if self.heterogeneity_notes():
            found.append(
                f"The {self.prefix}superpopulation rests on the assumption that the animals' "
                "effects are normal. Other distributions can fit as well and give quite different "
                "sizes (Link 2003). Compare it with ptecol.mixture_jolly_seber, and report both."
            )
        for name, k, scale in terms:
            sd = posterior[f"{self.prefix}{name}_sd"].to_numpy()[..., k] * scale
            if np.median(sd) > 1.5 * LARGEST_SD[len(terms)]:
                found.append(
                    f"The animals differ so much in {name} that their effects cannot be summed out "
                    "accurately. They are probably of distinct kinds: try "
                    "ptecol.mixture_jolly_seber."
                )
        return found


def _animal_terms(predictors: Mapping[str, RecordedPredictor]) -> list[tuple[str, int, float]]:
    terms = ((name, *each) for name, x in predictors.items() for each in enumerate(x.random_terms))
    return [(name, k, term.scale) for name, k, term in terms if is_of_animals(term)]


@dataclass(frozen=True)
class ResponseRates(Rates):
    """The array "capture" has every response. `capture` is that of animals never caught."""

    following: np.ndarray
    until: np.ndarray

    @property
    def capture(self) -> np.ndarray:
        return self.arrays["capture"][:, : len(self.following)]

    def after_release(self, released: np.ndarray) -> np.ndarray:
        """The whole m-array's probabilities, since its rows no longer follow from one another."""
        survival, (strata, occasions) = self.marked_survival, self.following.shape
        responses = self.arrays["capture"].shape[1] // strata
        cohorts = max(survival.shape[2], self.capture.shape[2])
        found = []
        for t in range(occasions - 1):
            is_used = (
                released[:, None, : t + 1].any(axis=2)
                if cohorts == 1
                else released & (np.arange(occasions) <= t)
            )
            at_large = np.ones((len(self), strata, cohorts))
            for u in range(
                t + 1, min(occasions, max(self.until[t], self.following[:, t].max()) + 3)
            ):
                response = (self.following[:, t] == u) + responses // 2 * (u <= self.until[t])
                p = self.arrays["capture"][..., u][:, response * strata + np.arange(strata)]
                at_large = at_large * survival[..., u - 1]
                found.append((at_large * p)[:, is_used])
                at_large = at_large * (1 - p)
        return np.hstack(found)


@dataclass(frozen=True, kw_only=True)
class IndividualHistoryModel(IndividualResults, HistoryModel):
    """A model of such histories after their first capture."""

    def flag_rates(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        return self.confounded_rates(self.without_random_effects(posterior))

    def cell_layout(self, variable: str) -> tuple[np.ndarray, np.ndarray | None] | None:
        own = self.individuals
        found = (x.index for x in self.parameters.values() if x.variable == variable)
        index = next(found, None)
        if index is None or len(index) > own.strata or own.missing or own.changing:
            return None
        return index, own.kind_of_row

    def notes(self) -> dict[str, str]:
        return super().notes() | self.heterogeneity_notes()

    def findings(self, posterior: xr.Dataset) -> list[str]:
        return super().findings(posterior) + self.heterogeneity_findings(posterior)


@dataclass(frozen=True, kw_only=True)
class IndividualPopulationModel(IndividualHistoryModel, MarkedPopulationModel):
    def drawn_margins(
        self, posterior: xr.Dataset, rng: np.random.Generator
    ) -> Iterator[tuple[Rates, np.ndarray, np.ndarray]]:
        period = self.survey.schedule.period
        stays = np.maximum(period - period[:, None], 0)[..., None] == np.arange(len(period))
        for rates, spans in self.drawn_spans(posterior, self.group_of_stratum, rng):
            margins = np.zeros((*spans.shape[:2], 4, len(period)), np.int64)
            margins[:, :, draws.FIRST_PRESENT] = spans.sum(axis=3)
            margins[:, :, draws.LAST_PRESENT] = spans.sum(axis=2)
            margins[:, :, draws.PERIODS_PRESENT] = np.tensordot(spans * 1.0, stays * 1.0)
            yield rates, margins, self.draw_unavailable(rates, rng)
