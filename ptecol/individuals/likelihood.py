"""`Individuals`, which a fit saves, and the likelihood that it gives in the graph and for draws."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from custom_steps.backend import ops
from custom_steps.core.numerics import draw_poisson
from ptecol.core.fits import chunks, n_draws
from ptecol.data.surveys import Histories
from ptecol.individuals import forecasts, kernels
from ptecol.individuals.covariates import (
    Array,
    ChangingCovariate,
    DrawsReader,
    FactorModel,
    GraphReader,
    NumberModel,
    Reader,
    shaped,
)
from ptecol.individuals.kernels import MEASURED, PIECE, STRATUM, Parameters, Structure
from ptecol.individuals.pieces import Cutter, Pieces
from ptecol.parameters.linear import LinearTerm, selection
from ptecol.parameters.parameter import Parameter, variables_of

RATES = ("survival", "capture")


@dataclass(frozen=True)
class Shift:
    """What the nodes, and the values of a missing number, add to the logit of a rate.

    Attributes
    ----------
    rows : ndarray
        In the layout of the rate's `Parameter`: which row of shifts applies, or −1.
    terms : list of LinearTerm
        By row and then by node.
    """

    rows: np.ndarray
    terms: list[LinearTerm]


@dataclass(frozen=True)
class Individuals:
    """The responses, options and nodes of a model, as plain data.

    Attributes
    ----------
    kind_of_row : ndarray
        For each row of the survey, or −1 if it has no animals.
    options : ndarray, shape (options, 2)
        As in `Cutter`. In a population, each class has a further kind whose animals have every
        gap. Those come last, and their strata hold the whole population.
    following, until : ndarray
        As in the kernels' `Structure`.
    node_weights : ndarray
        Of the quadrature over the animals' effects.
    class_of_stratum : ndarray, optional
        In a population, the class whose size each stratum shares.
    """

    kind_of_row: np.ndarray
    options: np.ndarray
    following: np.ndarray
    until: np.ndarray
    node_weights: np.ndarray
    shifts: dict[str, Shift]
    missing: list[FactorModel | NumberModel]
    changing: ChangingCovariate | None = None
    class_of_stratum: np.ndarray | None = None

    @property
    def strata(self) -> int:
        return len(self.following)

    @property
    def nodes(self) -> int:
        return len(self.node_weights if self.changing is None else self.changing.nodes)

    @cached_property
    def whole_kinds(self) -> np.ndarray:
        """The kind that stands for all the animals of each class."""
        assert self.class_of_stratum is not None
        return np.arange(-self.class_of_stratum.max() - 1, 0) + self.options[-1, 0] + 1

    @cached_property
    def is_counted(self) -> np.ndarray:
        """Whether each stratum has a share of the population. A measured number has none."""
        counted = self.options[self.options[:, 0] >= self.whole_kinds[0], 1]
        return np.isin(np.arange(self.strata), counted)

    @property
    def variables(self) -> list[str]:
        """Those of the posterior that it reads."""
        models = [*self.missing, *filter(None, [self.changing])]
        shifting = [term.variable for shift in self.shifts.values() for term in shift.terms]
        return [*shifting, *(name for model in models for name in model.variables)]


class Draw(NamedTuple):
    """What the kernels take of one draw, and each stratum's log-weight and expected size.

    `unavailable` is the share of the animals that come and go within each interval, under a tree.
    """

    rates: Parameters
    log_weights: np.ndarray
    sizes: np.ndarray = np.zeros(0)
    unavailable: np.ndarray = np.zeros(0)


@dataclass(frozen=True)
class Likelihood:
    """Of the distinct histories of a survey, which are those of its rows `example`."""

    individuals: Individuals
    parameters: Mapping[str, Parameter]
    survey: Histories
    example: np.ndarray

    @property
    def has_entry(self) -> bool:
        return self.individuals.class_of_stratum is not None

    @cached_property
    def cutter(self) -> Cutter:
        own, rows, schedule = self.individuals, self.example, self.survey.schedule
        events = (self.survey.captures[rows] == 1).astype(np.int16)
        if own.changing is not None:
            measured = own.changing.measured[rows]
            events = np.where(measured < 0, events, MEASURED + measured).astype(np.int16)
        by_cohort = any(self.parameters[name].index.shape[1] > 1 for name in RATES)
        has_options = len(own.options) > own.options[-1, 0] + 1
        is_hidden = has_options or len(own.node_weights) > 1 or (by_cohort and self.has_entry)
        return Cutter(
            events,
            own.kind_of_row[rows],
            self.survey.lost[rows],
            own.options,
            schedule.starts if by_cohort else np.zeros(1, np.int64),
            self.has_entry,
            forgets=not is_hidden,
            has_moves=own.changing is not None,
        )

    @cached_property
    def unseen(self) -> Pieces:
        """A piece for each class of a population, in order: that it is caught at all."""
        kinds = self.individuals.whole_kinds
        events = np.zeros((len(kinds), self.survey.n_occasions), np.int16)
        return replace(self.cutter, events=events, kind=kinds).unseen()

    def structure(self, pieces: Pieces) -> Structure:
        return Structure._make([*self._places, pieces.passes, pieces.events])

    @cached_property
    def _places(self) -> list[np.ndarray]:
        own, schedule, places = self.individuals, self.survey.schedule, []
        for name in RATES:
            index, shift = self.parameters[name].index, own.shifts.get(name)
            places.append(
                np.stack([index, np.full_like(index, -1) if shift is None else shift.rows])
            )
        power, move = self.parameters["survival"].power, np.full(schedule.n_occasions, -1)
        if own.changing is not None:
            gaps = abs(
                schedule.intervals[:, None] / np.median(schedule.intervals) - own.changing.lengths
            )
            move[schedule.starts[1:] - 1] = gaps.argmin(axis=1)
        arrays = [*places, power, own.following, np.stack([own.until, move])]
        return [np.array(each, float if each is power else np.int64, order="C") for each in arrays]

    def inputs(self, read: Reader, values: Mapping[str, Array]) -> list[Array]:
        """The fields of `Parameters` and the log-weights, given the rates, entry and absence.

        What is the same in every draw has no axis for them.
        """
        own, found = self.individuals, list[Array]()
        for name in RATES:
            factors: Array = np.ones((1, own.nodes))
            if shift := own.shifts.get(name):
                shape = (len(shift.terms[0]) // own.nodes, own.nodes)
                factors = shaped(read.math.exp(read.total(shift.terms)), shape)
            found += [values[name], factors]
        found.append(values.get("absence", np.zeros(own.strata)))
        found.append(values.get("entry", np.zeros((1, 1))))
        if own.changing is None:
            found += [own.node_weights, np.ones((1, 1, 1))]
        else:
            found += own.changing.initial_and_moves(read)
        weights = [model.log_weights(read) for model in own.missing]
        return [*found, sum(weights[1:], weights[0]) if weights else np.zeros(own.strata)]

    def tensors(
        self, model: pm.Model, values: Mapping[str, TensorVariable]
    ) -> list[TensorVariable]:
        """`inputs` in the graph, given the distinct values of each parameter."""
        given: dict[str, Array] = {name: values[name] for name in RATES}
        if self.has_entry:
            given["entry"] = self.parameters["entry"].spread_tensor(values["entry"])[:, 0]
        if "absence" in values:
            given["absence"] = self.parameters["absence"].spread_tensor(values["absence"])[:, 0, 0]
        return [pt.as_tensor(each) for each in self.inputs(GraphReader(model), given)]

    def log_tensor(self, pieces: Pieces, tensors: list[TensorVariable]) -> TensorVariable:
        """The log-probability of each piece, in the graph."""
        *rates, log_weights = tensors
        pair = kernels.pass_logs, kernels.pass_logs_pullback
        logs = ops.transform(*pair, rates, self.structure(pieces), (len(pieces.passes),))
        summing = kernels.sum_options, kernels.sum_options_pullback
        return ops.transform(*summing, [logs, log_weights], [pieces.passes], (len(pieces.events),))

    def density_data(self, freq: np.ndarray) -> list[np.ndarray]:
        """What `history_density` takes after the parameters, given the animals of each history."""
        pieces = self.cutter.likelihood()
        *places, passes, events = self.structure(pieces)
        passes, events = (
            np.pad(
                x, ((0, 2 ** max(len(x), 511).bit_length() - len(x)), (0, 0)), constant_values=-1
            )
            for x in (passes, events)
        )
        counts = np.pad(freq @ pieces.to_histories(), (0, len(events) - len(pieces.events)))
        return [*places, passes, events, counts]

    def draws(self, posterior: xr.Dataset) -> Iterator[Draw]:
        """Each draw, in the order of `flat_draws`."""
        own, parameters = self.individuals, self.parameters
        needed = {*variables_of(parameters), *own.variables}
        posterior = posterior.drop_vars(set(posterior.data_vars) - needed)
        sizes = [len(shift.terms[0]) for shift in own.shifts.values()]
        for chunk in chunks(posterior, max(own.nodes**2, *sizes, parameters["capture"].index.size)):
            values = {name: each.values(chunk) for name, each in parameters.items()}
            placed = {x: parameters[x].spread(values[x])[:, :, 0] for x in values if x not in RATES}
            values |= {
                x: each[:, 0] if x == "unavailable" else each[..., 0] for x, each in placed.items()
            }
            values |= {x: placed[x] for x in placed if x == "entry"}
            others = [values.get(name, np.zeros(1)) for name in ("intensity", "unavailable")]
            every = [*self.inputs(DrawsReader(chunk), values), *others]
            ranks = (1, 2, 1, 2, 1, 2, 1, 3, 1, 1, 1)
            for k in range(n_draws(chunk)):
                *rates, log_weights, intensity, unavailable = (
                    np.array(x[k] if x.ndim > rank else x, order="C")
                    for x, rank in zip(every, ranks, strict=True)
                )
                if self.has_entry:
                    intensity = intensity * np.exp(log_weights) * own.is_counted
                yield Draw(Parameters(*rates), log_weights, intensity, unavailable)

    def pass_shares(self, pieces: Pieces, draw: Draw, logs: np.ndarray | None = None) -> np.ndarray:
        """The probability of each pass, given its piece."""
        if logs is None:
            logs = kernels.pass_logs(*draw.rates, *self.structure(pieces))
        totals = kernels.sum_options(logs, draw.log_weights, pieces.passes)
        weighted = logs + draw.log_weights[pieces.passes[:, STRATUM]]
        return np.exp(weighted - totals[pieces.passes[:, PIECE]])

    def log_probabilities(self, pieces: Pieces, draws: Iterator[Draw]) -> np.ndarray:
        """Of the histories that the pieces make up, shape (draws, histories)."""
        data, matrix = self.structure(pieces), pieces.to_histories()
        rows = []
        for draw in draws:
            logs = kernels.pass_logs(*draw.rates, *data)
            rows.append(matrix @ kernels.sum_options(logs, draw.log_weights, pieces.passes))
        return np.array(rows)

    def scores(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        """The pointwise log-likelihood of some distinct histories."""
        pieces = replace(self, example=self.example[columns]).cutter.scores()
        return self.log_probabilities(pieces, self.draws(posterior))

    def next_captures(self, pieces: Pieces, draw: Draw) -> np.ndarray:
        """After each piece, the chance of the next capture on each occasion, and then of none."""
        logs, chances = forecasts.next_captures(draw.rates, self.structure(pieces))
        shares = self.pass_shares(pieces, draw, logs)
        chances = selection(pieces.passes[:, PIECE], len(pieces.events), shares).T @ chances
        return np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 0)])

    def first_captures(self, draw: Draw) -> np.ndarray:
        """The expected numbers, shape (strata, occasions)."""
        _, chances = forecasts.next_captures(draw.rates, self.structure(self.unseen))
        stratum = self.unseen.passes[:, STRATUM]
        return selection(stratum, len(draw.sizes), draw.sizes[stratum]).T @ chances

    @cached_property
    def whole(self) -> Pieces:
        return self.cutter.whole()

    def draw_spans(
        self, draw: Draw, freq: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """All the animals by `group` of their stratum, and by first and last occasion present."""
        pieces = self.whole
        animals = np.bincount(pieces.of_stretch, freq).astype(np.int64)
        shares = self.pass_shares(pieces, draw)
        seen = forecasts.draw_spans(draw.rates, self.structure(pieces), shares, animals, group, rng)
        means = forecasts.unseen_spans(draw.rates, self.structure(self.unseen), draw.sizes, group)
        return seen + draw_poisson(means, rng)

    def mean_survival(self, draw: Draw) -> np.ndarray:
        """Over the nodes, in the layout of `ptecol.grid`."""
        own = self.individuals
        by_cohort = len(self.cutter.cohorts) > 1 or ("survival" in own.shifts and own.nodes > 1)
        cohorts = self.survey.n_occasions if by_cohort else 1
        return forecasts.mean_survival(draw.rates, self.structure(self.unseen), cohorts)
