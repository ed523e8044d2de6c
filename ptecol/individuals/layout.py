"""From a survey and a factory's predictors to the responses, options and nodes of its animals."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable
from scipy import sparse

from ptecol.core.errors import DataWarning, ModelError
from ptecol.core.text import plural
from ptecol.data.surveys import Histories
from ptecol.individuals.covariates import FactorModel
from ptecol.individuals.gaps import REACH, Gaps, Measurements, regressors, spacing
from ptecol.individuals.likelihood import RATES, Individuals, Shift
from ptecol.individuals.terms import (
    CAUGHT_BEFORE,
    CAUGHT_LAST,
    RESPONSES,
    check_animal_effects,
    read_responses,
    read_varying,
)
from ptecol.parameters.linear import LinearTerm
from ptecol.parameters.occasions import add_probability, find_strata, places_of
from ptecol.parameters.parameter import Built
from ptecol.parameters.places import Strata, distinct_rows
from ptecol.parameters.predictor import Predictor
from ptecol.parameters.random_terms import GroupTerm, is_of_animals
from ptecol.parameters.scope import Scope

# The largest standard deviation of the animals' effects for which the quadrature errs by under
# 2e-6, where there is one such term and where there are two.
LARGEST_SD = {1: 3.0, 2: 2.0}
MAX_STRATA = 300_000


@dataclass(frozen=True)
class Layout:
    """All that is settled before anything is added to the model.

    Attributes
    ----------
    predictors : dict
        By parameter.
    kinds : Strata
    strata : Strata
        The options of all the kinds. A node of a missing number is shown as a value that was seen,
        and a `Shift` makes up the difference. So only such values are reported.
    codes : ndarray, shape (strata, gaps)
    class_of_stratum : ndarray
        Strata of a class have the same covariates, but for those that have gaps.
    complete : list of str
        The covariates in use that have none.
    """

    histories: Histories
    predictors: Mapping[str, Predictor]
    kinds: Strata
    strata: Strata
    options: np.ndarray
    gaps: list[Gaps]
    codes: np.ndarray
    class_of_stratum: np.ndarray
    responses: list[str]
    measurements: Measurements | None
    has_entry: bool
    complete: list[str]

    @classmethod
    def of(
        cls,
        histories: Histories,
        predictors: Mapping[str, Predictor],
        *,
        has_entry: bool = False,
        always: Sequence[str] = (),
        components: Sequence[int | str] = (),
    ) -> "Layout":
        """`always` names covariates that part the strata even if no predictor uses them."""
        listed, freq = list(predictors.values()), histories.freq
        used = list(dict.fromkeys([*always, *(x for each in listed for x in each.variables)]))
        responses = read_responses(histories, predictors, has_entry)
        known, measurements = read_varying(histories, predictors, has_entry)
        check_animal_effects(histories, predictors, measurements)
        kinds = find_strata(
            listed,
            histories.covariates,
            ~np.isnan(histories.captures),
            always=always,
            freq=freq,
            catches=histories.captures,
            varying=known,
            allows_gaps=True,
            describe_row=histories.describe_row,
        )
        columns = [kinds.column(name) for name in used if name in histories.covariates]
        complete = [column for column in columns if not column.hasnans]
        assert kinds.animals is not None
        others, occasions = regressors(complete, len(kinds)), histories.n_occasions
        gaps = [Gaps.of(x, kinds.animals, others, listed, occasions) for x in columns if x.hasnans]
        # A factor is modelled given the complete covariates, and a number given those factors too.
        gaps.sort(key=lambda each: each.nodes > 0)
        for each in (x for x in gaps if x.nodes):
            for name in (x for x in predictors if x not in (*RATES, "membership")):
                if each.name in predictors[name].variables:
                    raise ModelError(
                        f"{name} cannot depend on {each.name}, which is missing for some animals."
                    )
        if components:
            labels = pd.Series(pd.Categorical(components, categories=components), name="component")
            gaps.append(Gaps("component", labels, np.full(len(kinds), -1)))
        keys = [pd.factorize(column, sort=True)[0] for column in complete]
        keys += list(np.packbits(kinds.sampled, axis=1).T)
        if known or any(each.runs_over("history") for each in listed):
            keys.append(np.arange(len(kinds)))
        class_of_kind, example = distinct_rows(keys, len(kinds))
        given = np.column_stack([np.empty((len(kinds), 0), np.int64), *(x.code for x in gaps)])
        source = np.append(np.arange(len(kinds)), example) if has_entry else np.arange(len(kinds))
        given = np.pad(given, ((0, len(source) - len(kinds)), (0, 0)), constant_values=-1)
        kind, codes = _fill_gaps(given, gaps)
        stratum, first = distinct_rows([class_of_kind[source[kind]], *codes.T], len(kind))
        strata = _strata(kinds, gaps, source[kind[first]], codes[first], kind, stratum)
        fields = (
            np.column_stack([kind, stratum]),
            gaps,
            codes[first],
            class_of_kind[source[kind[first]]],
        )
        return cls(
            histories,
            predictors,
            kinds,
            strata,
            *fields,
            responses,
            measurements,
            has_entry,
            [str(x.name) for x in complete],
        )

    @property
    def stratum_of_row(self) -> np.ndarray:
        """Rows that differ in their kind or in their measurements differ in this."""
        kind = self.kinds.of_row
        if self.measurements is None:
            return kind
        return distinct_rows([kind + 1, *(self.measurements.measured.T + 1)], len(kind))[0]

    def column(self, name: str) -> pd.Series:
        """Each stratum's true value of a covariate."""
        for k, gaps in enumerate(self.gaps):
            if gaps.name == name:
                return gaps.column(self.codes[:, k])
        return self.strata.column(name)

    def strata_of(self, name: str) -> Strata:
        """For a parameter. Animals that lack one of its numbers have no weight in its averages."""
        weights = np.asarray(self.strata.animals)
        for k, gaps in enumerate(self.gaps):
            if gaps.name in self.predictors[name].variables:
                weights = weights * np.where(gaps.is_node(self.codes[:, k]), 1e-9, 1)
        return replace(self.strata, animals=weights)

    def add_rate(self, scope: Scope, name: str, prior: TensorVariable | None = None) -> Built:
        """Add survival or capture. `prior` is the default on each level."""
        predictor, strata = replace(self.predictors[name], sums_animals=True), self._stacked(name)
        changing = self.measurements
        if changing is None or changing.name not in predictor.variables:
            return add_probability(scope, predictor, strata, prior)
        # It is reported at each value that was measured.
        nodes, counts = np.unique(changing.measured[changing.measured >= 0], return_counts=True)
        node, stratum = np.indices((len(nodes), len(strata))).reshape(2, -1)
        shown = strata.take(stratum, **{changing.name: pd.Series(changing.nodes[nodes][node])})
        parameter, values = add_probability(
            scope, predictor, shown.weighed(counts[node] / counts.sum())
        )
        return replace(parameter, index=parameter.index[node == len(nodes) // 2]), values

    def finish(self, scope: Scope, components: FactorModel | None = None) -> Individuals:
        """Add the distributions of the covariates, once the rates are in the model."""
        histories, missing = self.histories, []
        given = list(self.complete)
        for k, gaps in enumerate(x for x in self.gaps if x.name != "component"):
            others = regressors([self.column(name) for name in given], len(self.strata))
            missing.append(gaps.add(scope, self.codes[:, k], others))
            lacking = int(histories.freq @ histories.covariates[gaps.name].isna().to_numpy())
            note = (
                f"missing for {lacking:,} of the {plural(histories.n_animals, 'animal')}, and "
                f"summed out under a {gaps.distribution} distribution"
            ) + f" given {' and '.join(given)}" * bool(others.size)
            scope.choices[f"covariate {gaps.name}"] = note
            warnings.warn(f"The covariate {gaps.name!r} is {note}.", DataWarning, stacklevel=4)
            given.append(gaps.name)
        changing = None
        if (measurements := self.measurements) is not None:
            changing = measurements.add(scope, histories.schedule.intervals)
            measured = histories.freq @ (changing.measured >= 0).sum(axis=1)
            caught = histories.freq @ (histories.captures == 1).sum(axis=1)
            scope.choices[f"covariate {changing.name}"] = (
                f"measured on {measured:,} of the {plural(caught, 'capture')}, and between them a "
                f"Markov chain on {len(changing.nodes)} values"
            )
        scores, weights = self._quadrature(scope)
        shifts = {name: self._shift(scope, name, scores) for name in RATES}
        return Individuals(
            self.kinds.of_row,
            self.options,
            *self._lasting,
            weights,
            {name: shift for name, shift in shifts.items() if shift is not None},
            [*missing, *filter(None, [components])],
            changing,
            self.class_of_stratum if self.has_entry else None,
        )

    @cached_property
    def _lasting(self) -> tuple[np.ndarray, np.ndarray]:
        """The kernels' `following` and `until`."""
        schedule, sampled = self.histories.schedule, self.strata.sampled
        occasions = np.arange(schedule.n_occasions)
        following, until = np.full(sampled.shape, -1), occasions
        if CAUGHT_LAST in self.responses:
            for t in occasions[-2::-1]:
                following[:, t] = np.where(sampled[:, t + 1], t + 1, following[:, t + 1])
        if CAUGHT_BEFORE in self.responses:
            until = np.append(schedule.starts[1:], len(occasions))[schedule.period] - 1
        return following, until

    def _stacked(self, name: str) -> Strata:
        """The strata of a rate. Each response has its own, sampled where it can occur."""
        strata, schedule = self.strata_of(name), self.histories.schedule
        if name != "capture" or not self.responses:
            return strata
        earlier = strata.sampled.cumsum(axis=1) - strata.sampled
        in_period = earlier - earlier[:, schedule.starts[schedule.period]]
        can_occur = {
            (0, 0): earlier >= (0 if self.has_entry else 2),
            (1, 0): (earlier > 0) & (in_period == 0),
            (0, 1): in_period >= 2,
            (1, 1): in_period >= 1,
        }
        possible = np.zeros((2 ** len(self.responses), *earlier.shape), bool)
        bits = [2 ** self.responses.index(x) if x in self.responses else 0 for x in RESPONSES]
        for values, where in can_occur.items():
            possible[np.dot(values, bits)] |= where & strata.sampled
        response, stratum = np.indices(possible.shape[:2]).reshape(2, -1)
        own = {x: pd.Series(response >> k & 1) for k, x in enumerate(self.responses)}
        stacked = replace(strata.take(stratum, **own), sampled=possible.reshape(len(stratum), -1))
        return stacked.weighed(self._response_shares(bits)[response])

    def _response_shares(self, bits: list[int]) -> np.ndarray:
        """How often each applied, on the occasions after a first capture and up to a last."""
        histories = self.histories
        caught, sampled = histories.captures == 1, ~np.isnan(histories.captures)
        so_far = caught.cumsum(axis=1) - caught
        is_known = sampled & (so_far > 0) & (so_far < caught.sum(axis=1, keepdims=True))
        latest = pd.DataFrame(histories.captures).ffill(axis=1).shift(axis=1).to_numpy() == 1
        schedule = histories.schedule
        before = so_far > so_far[:, schedule.starts[schedule.period]]
        weights = (histories.freq[:, None] * is_known).ravel()
        response = (latest * bits[0] + before * bits[1]).ravel()
        counts = np.bincount(response, weights, 2 ** len(self.responses)) + 0.5
        return counts / counts.sum()

    def _quadrature(self, scope: Scope) -> tuple[dict[tuple[str, int], np.ndarray], np.ndarray]:
        """By rate and random term, its standard normal score at each node; and their weights.

        The trapezoid rule converges faster than any power of its step, wherever in the range an
        animal's own posterior lies. So one set of nodes serves all, and they share their tables.
        """
        found = [
            (name, k)
            for name in RATES
            if name in scope.predictors
            for k, term in enumerate(scope.predictors[name].random_terms)
            if is_of_animals(term)
        ]
        if len(found) > max(LARGEST_SD):
            raise ModelError(
                f"At most {max(LARGEST_SD)} terms can vary by animal, but {len(found)} do."
            )
        axes = []
        for name, _ in found:
            # A lifetime holds one death, so it says little of an animal's own survival.
            occasions = self.strata.sampled.sum(axis=1).max() if name == "capture" else 0
            step = spacing(LARGEST_SD[len(found)], occasions)
            axes.append(step * np.arange(-int(REACH / step), int(REACH / step) + 1))
        scores = np.array(list(itertools.product(*axes)))
        scores = scores[np.linalg.norm(scores, axis=1) <= REACH]
        weights = np.exp(-0.5 * (scores**2).sum(axis=1))
        return dict(zip(found, scores.T, strict=True)), weights / weights.sum()

    def _shift(
        self, scope: Scope, name: str, scores: dict[tuple[str, int], np.ndarray]
    ) -> Shift | None:
        predictor, record = self.predictors.get(name), scope.predictors.get(name)
        if (
            predictor is None
            or record is None
            or predictor.formula is None
            or record.design is None
        ):
            return None
        numbers = [k for k, x in enumerate(self.gaps) if x.nodes and x.name in predictor.variables]
        changing = self.measurements
        changing = changing if changing and changing.name in predictor.variables else None
        animal_terms = {k: record.random_terms[k] for rate, k in scores if rate == name}
        if not (numbers or changing or animal_terms):
            return None
        shown = self._stacked(name)
        if changing is not None:
            measured = np.unique(changing.measured[changing.measured >= 0])
            middle = pd.Series(changing.nodes[measured[len(measured) // 2]], range(len(shown)))
            shown = shown.take(np.arange(len(shown)), **{changing.name: middle})
        codes = np.resize(self.codes, (len(shown), len(self.gaps)))
        true = {self.gaps[k].name: self.gaps[k].column(codes[:, k]) for k in numbers}
        places = places_of(predictor, shown.take(np.arange(len(shown)), **true))
        cells = places.cells(name, predictor.formula.variables, predictor.formula)
        departs = np.full(len(shown), changing is not None)
        for k in numbers:
            departs |= self.gaps[k].is_node(codes[:, k])
        multipliers = {
            k: term.multiplier(cells.table)[cells.index]
            for k, term in animal_terms.items()
            if isinstance(term, GroupTerm)
        }
        keys = [pd.factorize(each)[0] for each in multipliers.values()]
        row, first = distinct_rows(
            [(cells.index + 1) * departs[places.stratum], *keys], len(places)
        )
        nodes = (
            len(self.measurements.nodes)
            if self.measurements
            else max(map(len, scores.values()), default=1)
        )
        place, node = first.repeat(nodes), np.tile(np.arange(nodes), len(first))
        terms = []
        if departs.any():
            table = cells.table.iloc[cells.index[place]].reset_index(drop=True)
            names = [*true, *([changing.name] if changing else [])]
            usual = table.assign(
                **{x: shown.column(x).to_numpy()[places.stratum[place]] for x in names}
            )
            if changing is not None:
                table[changing.name] = changing.nodes[node]
            pairs = zip(
                *(record.linear_terms(scope.prefix, x) for x in (table, usual)), strict=True
            )
            terms += [ours.minus(theirs) for ours, theirs in pairs]
        if multipliers:
            matrix = sparse.lil_array((len(place), len(record.random_terms)))
            for k, multiplier in multipliers.items():
                matrix[:, k] = multiplier[place] * scores[name, k][node]
            terms.append(LinearTerm.of(f"{scope.prefix}{name}_sd", matrix))
        return Shift(places.layout(row), terms)


def _fill_gaps(given: np.ndarray, gaps: list[Gaps]) -> tuple[np.ndarray, np.ndarray]:
    """Every way to complete each kind's codes: the kind, and the codes."""
    kind, codes = np.arange(len(given)), given
    for k, each in enumerate(gaps):
        counts = np.where(codes[:, k] < 0, len(each.choices), 1)
        if counts.sum() > MAX_STRATA:
            raise ModelError(
                f"The missing values make more than {MAX_STRATA:,} combinations. Round the other "
                "covariates, or use fewer that have gaps."
            )
        kind, codes = kind.repeat(counts), codes.repeat(counts, axis=0)
        is_gap = codes[:, k] < 0
        codes[is_gap, k] = np.resize(each.choices, is_gap.sum())
    return kind, codes


def _strata(
    kinds: Strata,
    gaps: list[Gaps],
    source: np.ndarray,
    codes: np.ndarray,
    kind: np.ndarray,
    stratum: np.ndarray,
) -> Strata:
    """Each is like its `source` kind. A kind's animals are shared out evenly among its options."""
    own = {each.name: each.column(each.shown(codes[:, k])) for k, each in enumerate(gaps)}
    is_real = kind < len(kinds)
    kind, stratum = kind[is_real], stratum[is_real]
    shares = sparse.csr_array(
        (1 / np.bincount(kind)[kind], (stratum, kind)), (len(codes), len(kinds))
    )
    return replace(
        kinds.take(source, **own), animals=shares @ kinds.animals, catches=shares @ kinds.catches
    )
