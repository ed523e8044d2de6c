"""Read from a model what bears on one grid, and find the variables that are conjugate to it.

A variable is conjugate if every rate is a product of whole powers of its factors, times something
that does not depend on it. The powers are read off a few evaluations and confirmed at random
points. Functions without a kink that agree at random points agree everywhere, so the variables
behind a kink are passed over.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from pytensor.graph import Op
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors, applys_between
from pytensor.tensor import TensorVariable
from scipy import sparse

from custom_steps.backend.internals import Shape, Shape_i, extract_obs_data
from custom_steps.backend.ops import kernel_of
from custom_steps.core.tensors import INTERPRETED, dist_params, is_restricted
from custom_steps.distributions.logit_beta import is_logit_beta
from custom_steps.mcmc.flat_model import FlatModel, Point
from custom_steps.mcmc.sampler import Variables
from custom_steps.samplers.latent_grid.distribution import Detections, Slices
from custom_steps.samplers.latent_grid.state import LOGIT, RELIABLE, SHARE, SIMPLEX

INTENSITY = -1
_KINKS = {"Clip", "Maximum", "Minimum", "ScalarMaximum", "ScalarMinimum", "Max", "Min", "Abs"}
_KINKS |= {"Sign", "Mod", "IntDiv", "Floor", "Ceil", "Trunc", "RoundHalfToEven", "SortOp"}
_KINKS |= {"RoundHalfAwayFromZero", "Composite", "FromFunctionOp"}
PROBES = 4
TOLERANCE = 1e-6
# The ranges of the factors' logarithms at which powers are confirmed: splits, then intensities.
RANGES = [((-1, 1), (-1, 1))] * 2 + [((-4, 4), (3, 12)), ((-7, 7), (12, 27)), ((-7, 7), (-9, 0))]


class GridTerms:
    """A grid and its observed variables: the terms of the density that the moves know."""

    def __init__(self, model: pm.Model, grid: TensorVariable) -> None:
        self.model, self.grid, self.expected = model, grid, dist_params(grid)[0]
        self.slices: Slices = grid.tag.design.slices
        self.cells = int(np.prod(self.expected.type.shape))
        tagged = (rv for rv in model.observed_RVs if hasattr(rv.tag, "detections"))
        self.observed = list(dict.fromkeys(rv for rv in tagged if dist_params(rv)[0] is grid))
        self.detections: list[Detections] = [rv.tag.detections for rv in self.observed]
        self.probabilities = [dist_params(rv)[1] for rv in self.observed]
        chances = [probability.ravel() for probability in self.probabilities]
        self.rates = pt.concatenate([self.expected.ravel(), *chances, *(1 - p for p in chances)])
        values = (extract_obs_data(model.rvs_to_values[rv]).ravel() for rv in self.observed)
        self.detected = np.concatenate([np.empty(0, np.int64), *values]).astype(np.int64)
        sizes = [len(each.detected) for each in self.detections]
        self.is_count = np.repeat(np.array([x.is_count for x in self.detections], bool), sizes)

    @cached_property
    def at_risk(self) -> sparse.csr_array:
        """Sparse, detections by classes."""
        blocks = [each.at_risk.matrix(len(each.detected)) for each in self.detections]
        return sparse.vstack([sparse.csr_array((0, len(self.slices))), *blocks], format="csr")

    @cached_property
    def counted(self) -> np.ndarray:
        """For each slice, whether some count includes its animals."""
        return np.add.reduceat(self.is_count @ self.at_risk, self.slices.starts[:-1]) > 0

    def parents(self, graphs: Iterable[TensorVariable]) -> Variables:
        """The free variables from which graphs are computed directly, in the model's order."""
        found = set(ancestors(list(graphs), self.model.basic_RVs))
        return [rv for rv in self.model.free_RVs if rv in found]

    def lineage(self) -> Variables:
        """The free variables on which the rates depend, directly or through priors."""
        found = set(ancestors([self.rates]))
        if self.grid in found:
            raise NotImplementedError(
                f"A probability of detection depends on {self.grid.name} itself, which "
                "LatentGridStep cannot sample. Observe it with one of PyMC's own distributions."
            )
        return [rv for rv in self.model.free_RVs if rv in found]


def conjugate_candidates(
    terms: GridTerms, point: Point, owned: Variables
) -> dict[TensorVariable, int]:
    """The form of each variable that the graph does not rule out: see `Conjugate`."""
    flat, known = FlatModel(terms.model, point), [terms.grid, *terms.observed]
    reads = {rv: set(ancestors([term])) for rv, term in flat.log_densities().items()}
    behind_kinks = terms.parents(nonsmooth_rates(terms))
    in_expected, forms = terms.parents([terms.expected]), {}
    for rv in terms.parents([terms.rates]):
        shared = any(flat.value_of(rv) in reads[x] for x in reads if x not in [rv, *known])
        if rv not in owned or shared or rv in behind_kinks or is_restricted(terms.model, rv):
            continue
        if is_logit_beta(rv):
            forms[rv] = LOGIT
        elif isinstance(rv.owner.op, pm.Beta | pm.Dirichlet):
            forms[rv] = SHARE if isinstance(rv.owner.op, pm.Beta) else SIMPLEX
        elif rv in in_expected and terms.slices.open.any() and rv.owner.op.ndim_supp == 0:
            forms[rv] = INTENSITY
    return forms


def nonsmooth_rates(terms: GridTerms) -> Variables:
    """The rates that depend on a random variable through a comparison, a bound or the like."""
    return [each for each in (terms.expected, *terms.probabilities) if _has_kink(terms, each)]


def _has_kink(terms: GridTerms, tensor: TensorVariable) -> bool:
    varying = set(terms.parents([tensor]))
    nodes = list(applys_between(terms.model.basic_RVs, [tensor]))
    grown = True
    while grown:  # The nodes come in no useful order.
        fed = [n for n in nodes if not isinstance(n.op, Shape | Shape_i) and varying & {*n.inputs}]
        outputs = {output for node in fed for output in node.outputs}
        grown, varying = not outputs <= varying, varying | outputs
    continuous = all(variable.dtype.startswith("float") for variable in varying)
    return not (continuous and all(_is_smooth(node.op) for node in fed))


def _is_smooth(op: Op) -> bool:
    """An operation that cannot be seen into is taken to have a kink."""
    core = getattr(op, "scalar_op", None) or getattr(op, "core_op", op)
    visible = type(core).__module__.startswith("pytensor.") and not isinstance(core, HasInnerGraph)
    return kernel_of(op) is not None or (visible and type(core).__name__ not in _KINKS)


@dataclass(frozen=True)
class Conjugate:
    """A conjugate variable."""

    variable: TensorVariable
    form: int  # How it holds its splits, or `INTENSITY`.
    shape: tuple[int, int]  # Its splits or intensities, and the factors in each.
    powers: sparse.csr_array = None  # Rates by factors, once they are found.

    def neutral(self) -> np.ndarray:
        return np.full(self.shape, 1 / self.shape[1])

    def random(self, rng: Generator, ranges: Sequence[tuple[int, int]] = RANGES[0]) -> np.ndarray:
        low, high = ranges[self.form == INTENSITY]
        factors = np.exp(rng.uniform(low, high, self.shape))
        return factors if self.form == INTENSITY else factors / factors.sum(axis=1, keepdims=True)

    def value(self, factors: np.ndarray) -> np.ndarray:
        """The variable's own value, flattened."""
        if self.form == LOGIT:
            return np.log(factors[:, 0] / factors[:, 1])
        return factors[:, 0] if self.form == SHARE else factors.ravel()


class Conjugates:
    """The conjugate variables of a grid: the splits first, and then the intensities."""

    def __init__(self, terms: GridTerms, members: Sequence[Conjugate]) -> None:
        self.members, self.variables = members, [each.variable for each in members]
        self.splits = [each for each in members if each.form != INTENSITY]
        self.intensities = members[len(self.splits) :]
        none = sparse.csr_array((terms.cells + 2 * len(terms.detected), 0))
        self.powers = sparse.hstack([none, *(each.powers for each in members)], format="csr")
        first = sum(each.powers.shape[1] for each in self.splits)
        self.intensity_powers = self.powers[: terms.cells, first:]
        # The intensity that multiplies each cell, or their number where none does.
        entries = self.intensity_powers.tocoo()
        self.intensity_of = np.full(terms.cells, entries.shape[1])
        self.intensity_of[entries.row] = entries.col


class ConjugacyFinder:
    """Evaluates a grid's rates at chosen factors, and at random values of all other variables."""

    def __init__(self, terms: GridTerms, point: Point, owned: Variables) -> None:
        self.terms, self.rng = terms, np.random.default_rng(0)
        forms = conjugate_candidates(terms, point, owned)
        self._flat = FlatModel(terms.model, point, forms)
        self._rates = self._flat.compile(self._flat.in_values([terms.rates]), mode=INTERPRETED)
        self._candidates, self._start = list[Conjugate](), self._flat.start.copy()
        for rv, form in forms.items():
            place = self._flat.places[rv]
            shape = (place.size, 1 if form == INTENSITY else 2)
            if form == SIMPLEX:
                shape = (place.size // place.shape[-1], place.shape[-1])
            self._candidates.append(each := Conjugate(rv, form, shape))
            self._start[place.ravel()] = each.value(each.neutral())

    def conjugates(self) -> Conjugates:
        found = Conjugates(self.terms, [])
        for candidate in sorted(self._candidates, key=lambda each: each.form == INTENSITY):
            if (powers := self._powers(candidate)) is not None:
                trial = Conjugates(self.terms, [*found.members, replace(candidate, powers=powers)])
                found = trial if self._confirmed(trial) else found
        return found

    def scattered(self, conjugates: Conjugates) -> list[np.ndarray]:
        """Log-rates at random points, with these factors neutral."""
        return [self._log_rates(self._random_position(conjugates)) for _ in range(PROBES)]

    def _log_rates(
        self, position: np.ndarray, *settings: tuple[Conjugate, np.ndarray]
    ) -> np.ndarray:
        position = position.copy()
        for each, factors in settings:
            position[self._flat.places[each.variable].ravel()] = each.value(factors)
        with np.errstate(all="ignore"):
            return np.log(self._rates(position)[0])

    def _random_position(self, conjugates: Conjugates) -> np.ndarray:
        """It comes closer to the start until the rates there are valid."""
        shift = self.rng.uniform(-1, 1, len(self._start))
        for rv, place in self._flat.places.items():
            shift[place] *= rv.dtype.startswith("float")
        for each in self._candidates:
            place = self._flat.places[each.variable].ravel()
            is_neutral = each.variable in conjugates.variables
            factors = each.neutral() if is_neutral else each.random(self.rng)
            shift[place] = each.value(factors) - self._start[place]
        for _ in range(20):
            if not np.isnan(self._log_rates(self._start + shift)).any():
                break
            shift /= 2
        return self._start + shift

    def _powers(self, candidate: Conjugate) -> sparse.csr_array | None:
        base, neutral = self._log_rates(self._start), candidate.neutral()
        groups, size = candidate.shape
        # Doubling each factor in turn gives as many equations as there are powers.
        doubled = neutral[0] * (1 + np.eye(size))
        if candidate.form != INTENSITY:
            doubled /= doubled.sum(axis=1, keepdims=True)
        blocks = []
        for group in range(groups):
            chosen = np.arange(groups)[:, None] == group
            settings = [(candidate, np.where(chosen, factors, neutral)) for factors in doubled]
            logs = np.array([self._log_rates(self._start, setting) for setting in settings])
            with np.errstate(invalid="ignore"):
                changes = np.where((logs == -np.inf) & (base == -np.inf), 0, logs - base)
                powers = np.linalg.pinv(np.log(doubled / neutral[0])) @ changes
                is_integer = abs(powers - powers.round()) < 1e-3
            if not (is_integer & (powers > -0.5)).all():
                return None
            blocks.append(sparse.csr_array(powers.round()))
        return sparse.vstack(blocks).T.tocsr()

    def _confirmed(self, conjugates: Conjugates) -> bool:
        """The powers predict the rates, and no split changes what an intensity multiplies."""
        cells = self.terms.slices.cell[self.terms.slices.open]
        owners, owner = conjugates.intensity_powers[cells], conjugates.intensity_of[cells]
        if (owners.sum(axis=1) > 1).any() or (owners.sum(axis=0) == 0).any():
            return False
        for ranges in RANGES:
            position = self._random_position(conjugates)
            settings = [(each, each.random(self.rng, ranges)) for each in conjugates.members]
            base, actual = self._log_rates(position), self._log_rates(position, *settings)
            shifts = [each.powers @ np.log(x / each.neutral()).ravel() for each, x in settings]
            predicted = base + sum(shifts)
            compared = ~(np.maximum(actual, predicted) < RELIABLE)
            by_splits = sum(shifts[: len(conjugates.splits)])
            totals = [np.bincount(owner, np.exp(x[cells])) for x in (base, base + by_splits)]
            if not (
                (abs(actual[compared] - predicted[compared]) < TOLERANCE).all()
                and np.allclose(totals[0], totals[1], rtol=1e-9, atol=0)
            ):
                return False
        return True
