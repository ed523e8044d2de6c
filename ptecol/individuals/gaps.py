"""Choose the values over which a missing or changing covariate is summed, and add its variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Histories
from ptecol.data.surveys.covariates import infer_factor
from ptecol.individuals.covariates import ChangingCovariate, FactorModel, NumberModel
from ptecol.parameters.linear import LinearTerm
from ptecol.parameters.places import coordinate
from ptecol.parameters.predictor import Predictor
from ptecol.parameters.scope import Dims, Scope

# A number with no more values than this is summed over those, as a factor is.
FEW_VALUES = 5
# A factor with more levels than this is not used to predict a missing covariate.
MAX_LEVELS = 12
# Nodes reach so many standard deviations out. Beyond lies a probability of 4e-8.
REACH = 5.5
# The most nodes of a missing number, and the least and most of one that changes.
MAX_NODES, CHAIN_NODES = 81, (24, 60)
# The steepest effect on a logit, per standard deviation, for which the nodes lie close enough.
STEEPEST = 2.0


def spacing(sd: float, occasions: int) -> float:
    """The step of the trapezoid rule over a standard normal z, for a logit that has sd × z in it.

    So many occasions can narrow z to a standard deviation s, and a step of 1.2 s then errs by 2e-6.
    """
    return 1.2 / np.sqrt(1 + sd**2 * max(occasions, 8) / 4)


def regressors(columns: Sequence[pd.Series], rows: int) -> np.ndarray:
    """Centred columns for some covariates, none of which has a gap."""
    found = [np.empty((rows, 0))]
    for column in map(infer_factor, columns):
        if column.dtype.kind in "iuf":
            values = column.to_numpy(float)[:, None]
            found.append((values - values.mean()) / (values.std() or 1))
        elif column.nunique() <= MAX_LEVELS:
            values = pd.get_dummies(column.astype(str), drop_first=True).to_numpy(float)
            found.append(values - values.mean(axis=0))
    return np.hstack(found)


@dataclass(frozen=True)
class Gaps:
    """A covariate that some animals lack.

    Attributes
    ----------
    values : Series
        Those that were seen, and after them any nodes.
    code : ndarray, shape (kinds,)
        Each kind's value, or −1.
    nodes : int
        How many of the values are nodes. With none, it is summed over the values seen.
    centre, unit : float
        They standardise a number, or its logarithm if it `is_logged`.
    """

    name: str
    values: pd.Series
    code: np.ndarray
    nodes: int = 0
    centre: float = 0.0
    unit: float = 1.0
    is_logged: bool = False

    @property
    def choices(self) -> np.ndarray:
        """The codes that a gap may stand for."""
        return np.arange(len(self.values))[-self.nodes :]

    def is_node(self, code: np.ndarray) -> np.ndarray:
        return code >= len(self.values) - self.nodes

    def shown(self, code: np.ndarray) -> np.ndarray:
        """The code under which a value is reported: for a node, the middle one of those seen."""
        return np.where(self.is_node(code), (len(self.values) - self.nodes) // 2, code)

    def column(self, code: np.ndarray) -> pd.Series:
        return self.values.iloc[code].reset_index(drop=True)

    @classmethod
    def of(
        cls,
        column: pd.Series,
        animals: np.ndarray,
        others: np.ndarray,
        predictors: Sequence[Predictor],
        occasions: int,
    ) -> "Gaps":
        """From each kind's value, number of animals and complete regressors."""
        name, column = str(column.name), column.infer_objects()
        code, seen = pd.factorize(column, sort=True)
        values, known = pd.Series(seen, name=name), code >= 0
        if len(values) < 2:
            raise DataError(
                f"The covariate {name!r} has {'only one value' if len(values) else 'no value'}, "
                "and is missing for the other animals, so no data could estimate its effect."
            )
        if _is_factor(values, predictors):
            return cls(name, values, code)
        numbers, weights = values.to_numpy(float)[code[known]], animals[known]
        design = np.column_stack([np.ones(len(code)), others])

        def fitted(y: np.ndarray) -> tuple[np.ndarray, float]:
            root = np.sqrt(weights)
            means = design @ np.linalg.lstsq(design[known] * root[:, None], y * root)[0]
            spread = np.sqrt(np.average((y - means[known]) ** 2, weights=weights))
            return means, max(spread, y.std() / 10)

        is_logged = False
        if numbers.min() > 0:
            typical = np.exp(np.average(np.log(numbers), weights=weights))
            # A log-normal must fit clearly better, by 2 in the log-likelihood.
            gain = np.log(fitted(numbers)[1] / (typical * fitted(np.log(numbers))[1]))
            is_logged = bool(gain * weights.sum() > 2)
        link = np.log if is_logged else np.asarray
        (means, sd), linked = fitted(link(numbers)), link(numbers)
        centre, unit = np.average(linked, weights=weights), linked.std()
        # A regression on few animals may be wild where it was not fitted.
        means = means.clip(linked.min(), linked.max())
        low, high = means.min() - REACH * sd, means.max() + REACH * sd
        size = min(int((high - low) / (sd * spacing(STEEPEST, occasions))) + 2, MAX_NODES)
        grid = np.linspace(low, high, size)
        nodes = usable(name, np.exp(grid) if is_logged else grid, predictors)
        values = pd.Series(np.append(values.to_numpy(float), nodes), name=name)
        return cls(name, values, code, len(nodes), centre, unit, is_logged)

    def add(self, scope: Scope, code: np.ndarray, others: np.ndarray) -> FactorModel | NumberModel:
        """Its distribution, given each stratum's `code` and regressors."""
        stem = self.name.replace("/", "_")
        if not self.nodes:
            levels = len(self.values)
            dims = (scope.dimension(coordinate(pd.Index(self.values)), stem, f"{stem}_level"),)
            prior = scope.prior(f"{stem}_shares", pm.Dirichlet.dist(np.ones(levels)), dims)
            shares = scope.random(f"{stem}_shares", prior, dims)
            slopes = (
                _regression(scope, stem, others.shape[1] * (levels - 1)).name
                if others.size
                else None
            )
            return factor_model(self.name, code, levels, shares.name, others, slopes)
        design = np.column_stack([np.ones(len(code)), others])
        slopes = _regression(scope, stem, design.shape[1])
        sd = _internal(scope, f"{stem}_relative_sd", pm.HalfNormal.dist(1.5))
        shown = "log_" * self.is_logged + stem
        scope.deterministic(f"{shown}_mean", self.centre + self.unit * slopes[0])
        scope.deterministic(f"{shown}_sd", self.unit * sd)
        values = self.values.to_numpy()
        scaled = ((np.log(values) if self.is_logged else values) - self.centre) / self.unit
        log_widths = self.is_node(code) * np.log(scaled[-1] - scaled[-2])
        mean = LinearTerm.of(slopes.name, design)
        return NumberModel(self.name, mean, sd.name, scaled[code], log_widths)

    @property
    def distribution(self) -> str:
        return "multinomial" if not self.nodes else "log-normal" if self.is_logged else "normal"


def factor_model(
    name: str, code: np.ndarray, levels: int, shares: str, others: np.ndarray, slopes: str | None
) -> FactorModel:
    """`slopes` names a variable of regressors × all levels but the first."""
    distinct, context = np.unique(others, axis=0, return_inverse=True)
    logits = [LinearTerm.of(shares, np.tile(np.eye(levels), (len(distinct), 1)), link="log")]
    if slopes is not None:
        logits.append(LinearTerm.of(slopes, np.kron(distinct, np.eye(levels)[:, 1:])))
    return FactorModel(name, levels, logits, context.ravel() * levels + code)


def _internal(scope: Scope, name: str, prior: TensorVariable, dims: Dims = ()) -> TensorVariable:
    variable = scope.random(name, prior, dims)
    scope.internal.append(variable.name)
    return variable


def _regression(scope: Scope, stem: str, size: int) -> TensorVariable:
    dims = (scope.dimension(range(size), f"{stem}_regressor"),)
    return _internal(scope, f"{stem}_regression", pm.Normal.dist(0, 1.5, shape=size), dims)


def _is_factor(values: pd.Series, predictors: Sequence[Predictor]) -> bool:
    """Whether a covariate, given its distinct values, can have no others."""
    name = str(values.name)
    if infer_factor(values).dtype.kind not in "iuf" or len(values) <= FEW_VALUES:
        return True
    formulas = (each.formula for each in predictors if each.formula is not None)
    is_word = any(name in each.factors for each in predictors)
    return is_word or any(formula.asks_for_factor(name) for formula in formulas)


def usable(name: str, nodes: np.ndarray, predictors: Sequence[Predictor]) -> np.ndarray:
    """The positive nodes alone, if a formula takes the covariate's logarithm or root."""
    formulas = (each.formula for each in predictors if each.formula is not None)
    return nodes[nodes > 0] if any(x.needs_positive(name) for x in formulas) else nodes


@dataclass(frozen=True)
class Measurements:
    """A covariate that changes, and that is measured only at capture.

    `measured` and `nodes` are those of `ChangingCovariate`. A number has the `centre` and `unit`
    that standardise it.
    """

    name: str
    nodes: np.ndarray
    measured: np.ndarray
    centre: float = 0.0
    unit: float | None = None

    @classmethod
    def of(cls, histories: Histories, name: str, predictors: Sequence[Predictor]) -> "Measurements":
        values = np.where(histories.freq[:, None] > 0, histories.varying_covariates[name], np.nan)
        known, period = ~np.isnan(values), histories.schedule.period
        seen = pd.Series(np.unique(values[known]), name=name)
        row, occasion = np.nonzero(known)
        is_pair = (np.diff(row) == 0) & (np.diff(period[occasion]) > 0)
        if len(seen) < 2 or not is_pair.any():
            raise DataError(
                f"The covariate {name!r} never varies, or no animal was measured in two periods, "
                "so nothing tells how it changes. Give one value for each animal as a plain "
                "covariate."
            )
        # It does not change within a primary period.
        within = pd.Series(values[known]).groupby([row, period[occasion]])
        if _is_factor(seen, predictors):
            if len(seen) > MAX_LEVELS:
                raise ModelError(
                    f"{name} changes, so as a factor it may have {MAX_LEVELS} levels at most."
                )
            for k in np.flatnonzero(within.transform("nunique") > 1)[:1]:
                raise DataError(
                    f"{name} changes within a primary period for {histories.describe_row(row[k])}, "
                    f"about occasion {occasion[k] + 1}. Give it one value in each period."
                )
            return cls(name, seen.to_numpy(), np.where(known, seen.searchsorted(values), -1))
        values[known] = numbers = within.transform("mean").to_numpy()
        unit = numbers.std()
        step = max(np.diff(numbers)[is_pair].std(), unit / 20)
        low, high = numbers.min() - 2 * step, numbers.max() + 2 * step
        size = np.clip(int((high - low) / min(step / 2, unit / 4)) + 1, *CHAIN_NODES)
        nodes = usable(name, np.linspace(low, high, size), predictors)
        nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, values)
        return cls(name, nodes, np.where(known, nearest, -1), numbers.mean(), unit)

    def add(self, scope: Scope, intervals: np.ndarray) -> ChangingCovariate:
        stem, size = self.name.replace("/", "_"), len(self.nodes)
        if self.unit is None:
            dims = tuple(scope.dimension(self.nodes, f"{stem}_{end}") for end in ("from", "to"))
            # Staying has a mean of one half, however many levels there are.
            priors = {"shares": np.ones(size), "transition": 1 + (size - 2) * np.eye(size)}
            names = [
                scope.random(f"{stem}_{key}", pm.Dirichlet.dist(x), dims[: x.ndim]).name
                for key, x in priors.items()
            ]
            return ChangingCovariate(self.name, self.nodes, self.measured, np.ones(1), names)
        persistence = scope.learn(f"{stem}_persistence", pm.Beta.dist(1, 1), (0, 1))
        mean, sd, drift, step = (
            _internal(scope, f"{stem}_relative_{key}", prior)
            for key, prior in {
                "mean": pm.Normal.dist(0, 1.5),
                "sd": pm.HalfNormal.dist(1.5),
                "drift": pm.Normal.dist(0, 1),
                "step": pm.HalfNormal.dist(1),
            }.items()
        )
        scope.deterministic(f"{stem}_drift", self.unit * drift)
        scope.deterministic(f"{stem}_step_sd", self.unit * step)
        names = [each.name for each in (mean, sd, drift, persistence, step)]
        # Lengths within a few percent of each other share a matrix, which is slow to work out.
        relative = intervals / np.median(intervals)
        lengths = pd.Series(relative).groupby((20 * np.log(relative)).round()).mean().to_numpy()
        standard = (self.nodes - self.centre) / self.unit
        return ChangingCovariate(self.name, self.nodes, self.measured, lengths, names, standard)
