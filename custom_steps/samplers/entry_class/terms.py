"""Finds the variables that the step can sample, reads their priors, and gives them slots."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from scipy.special import expit, logit

from custom_steps.backend.internals import SymbolicRandomVariable, ZeroSumNormalRV, rvs_in_graph
from custom_steps.core.tensors import dist_params, evaluated, is_restricted, without_static_shape
from custom_steps.distributions.log_dirichlet import is_log_dirichlet
from custom_steps.distributions.ordered_beta import OrderedRestrictedBetaRV, OrderedTruncatedBetaRV
from custom_steps.mcmc.sampler import Variables
from custom_steps.samplers.entry_class.distribution import EntryDesign, design_of
from custom_steps.samplers.entry_class.likelihood import CAPTURE, ENTRY
from custom_steps.samplers.entry_class.state import (
    ALL_ALIKE,
    ALPHA,
    BETA,
    BY_INCLUSION,
    BY_SHARES,
    COEFFICIENTS,
    HIGH,
    INTENSITY,
    LOW,
    MEAN,
    NOT_AT_ALL,
    POWER,
    PRECISION,
    RATE,
    REST,
    SQUARE,
    EntryConstants,
    Layout,
    Moves,
    Priors,
    SizeSlots,
)

ORDERED = (OrderedRestrictedBetaRV, OrderedTruncatedBetaRV)
# Beyond the first a probability rounds to 1 and a count overflows; beyond the second, 0.
LARGEST, SMALLEST = 35.0, -700.0


class Kind(Enum):
    """What a part is, and so how its slots hold it."""

    PROBABILITY = auto()
    POSITIVE = auto()
    INCLUSION = auto()
    SHARES = auto()
    LOG_SHARES = auto()
    EFFECT = auto()

    def link(self, values: np.ndarray) -> np.ndarray:
        if self in (Kind.LOG_SHARES, Kind.EFFECT):
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            function = logit if self is Kind.PROBABILITY else np.log
            return np.clip(function(np.asarray(values, float)), SMALLEST, -SMALLEST)

    def inverse_link(self, held: np.ndarray) -> np.ndarray:
        if self in (Kind.LOG_SHARES, Kind.EFFECT):
            return held
        return expit(held) if self is Kind.PROBABILITY else np.exp(held)


def own_prior(variable: TensorVariable) -> TensorVariable:
    """The prior inside a variable that only lends it a start and a transform."""
    node = variable.owner
    return node.inputs[0] if getattr(node.op, "wraps_prior", False) else variable


def prior_rows(variable: TensorVariable, kind: Kind, shape: tuple[int, ...]) -> np.ndarray | None:
    """Shape (values, `COEFFICIENTS`), or None if the kernels do not know the prior."""
    prior = own_prior(variable)
    parameters = constant_parameters(prior)
    found = None if parameters is None else _coefficients(prior, kind, parameters)
    if found is None:
        return None
    rows = np.zeros((*shape, COEFFICIENTS))
    for column, values in ({LOW: SMALLEST, HIGH: LARGEST} | found).items():
        rows[..., column] = values
    return rows.reshape(-1, COEFFICIENTS)


def constant_parameters(prior: TensorVariable) -> list[np.ndarray] | None:
    """None where a prior depends on other variables. A `LogDirichlet`'s evenness is left out."""
    op = prior.owner.op
    if isinstance(op, SymbolicRandomVariable) and op.extended_signature is None:
        return None
    has_one = is_log_dirichlet(prior) or isinstance(op, ZeroSumNormalRV)
    parameters = dist_params(prior)[: 1 if has_one else None]
    return None if rvs_in_graph(parameters) else [evaluated(each) for each in parameters]


def _coefficients(
    prior: TensorVariable, kind: Kind, parameters: list[np.ndarray]
) -> dict[int, ArrayLike] | None:
    op = prior.owner.op
    if isinstance(op, pm.Uniform):
        low, high = (np.minimum(kind.link(end), LARGEST) for end in parameters)
        flat = {ALPHA: 1, BETA: 1} if kind is Kind.PROBABILITY else {POWER: 1}
        scalar = kind in (Kind.PROBABILITY, Kind.POSITIVE, Kind.INCLUSION)
        return flat | {LOW: low, HIGH: high} if scalar and np.isfinite([low, high]).all() else None
    match kind, parameters:
        case Kind.PROBABILITY, [alpha, beta] if isinstance(op, pm.Beta):
            return {ALPHA: alpha, BETA: beta}
        case Kind.PROBABILITY, _ if isinstance(op, ORDERED) and prior.ndim == 1:
            return {ALPHA: 1, BETA: 1}
        case Kind.PROBABILITY, [mu, sigma] if type(op).__name__ == "LogitNormal":
            # PyMC makes a new class of that name for each, so isinstance cannot tell.
            return {MEAN: mu, PRECISION: sigma**-2}
        case Kind.INCLUSION, [alpha, beta] if isinstance(op, pm.Beta):
            return {POWER: alpha, REST: beta - 1, HIGH: -1e-15}
        case Kind.POSITIVE, [mu, sigma] if isinstance(op, pm.LogNormal):
            return {MEAN: mu, PRECISION: sigma**-2}
        case Kind.POSITIVE, [shape, scale] if isinstance(op, pm.Gamma):
            return {POWER: shape, RATE: 1 / scale}
        case Kind.POSITIVE, [scale] if isinstance(op, pm.Exponential):
            return {POWER: 1, RATE: 1 / scale}
        case Kind.POSITIVE, [low, sigma] if isinstance(op, pm.HalfNormal) and not low.any():
            return {POWER: 1, SQUARE: sigma**-2 / 2}
        case Kind.SHARES, [alpha] if isinstance(op, pm.Dirichlet):
            return {POWER: alpha}
        case Kind.LOG_SHARES, [weights] if is_log_dirichlet(prior):
            return {POWER: weights}
        case Kind.EFFECT, [sigma] if isinstance(op, ZeroSumNormalRV) and op.ndim_supp == 1:
            return {PRECISION: sigma**-2, LOW: -np.inf, HIGH: np.inf}
    return None


RATE_NAMES = ("entry", "survival", "capture")


@dataclass(frozen=True)
class Part:
    """An argument of the mixture. `rows` is its prior, if the step can sample it."""

    tensor: TensorVariable
    kind: Kind
    slots: np.ndarray
    rows: np.ndarray | None


def find_parts(model: pm.Model, observed: TensorVariable, design: EntryDesign) -> dict[str, Part]:
    """By name, in the order of their slots."""
    kinds = {"intensity": Kind.POSITIVE, "shares": Kind.SHARES}
    kinds |= {"inclusion": Kind.INCLUSION, "absence": Kind.PROBABILITY}
    for rate in RATE_NAMES:
        level = Kind.LOG_SHARES if rate == "entry" and not design.by_hazard else Kind.PROBABILITY
        kinds |= {rate: level, f"{rate} effect": Kind.EFFECT, f"{rate} spread": Kind.POSITIVE}
    given = dict(zip(kinds, dist_params(observed)[:-1], strict=True))
    tensors = {name: without_static_shape(tensor) for name, tensor in given.items()}
    owners = [observed]
    if is_log_dirichlet(entry := tensors["entry"]) and entry in model.free_RVs:
        kinds["evenness"], owners = Kind.POSITIVE, [observed, entry]
        given["evenness"] = dist_params(entry)[1]
        tensors["evenness"] = without_static_shape(given["evenness"])
    entangled = _entangled(model, owners, list(tensors.values()))
    parts: dict[str, Part] = {}
    end = 0
    for name, tensor in tensors.items():
        shape = given[name].type.shape
        if None in shape:
            shape = tuple(evaluated(given[name].shape).astype(int).tolist())
        slots = end + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        end += slots.size
        own = tensor in model.free_RVs and tensor not in entangled
        own = own and not is_restricted(model, tensor)
        if name == "evenness":
            # It moves with the shares integrated out, and each row needs its own.
            own &= parts["entry"].rows is not None and shape == parts["entry"].slots.shape[:-1]
        rows = prior_rows(tensor, kinds[name], shape) if own else None
        parts[name] = Part(tensor, kinds[name], slots, rows)
    return parts


def stepped_variables(
    model: pm.Model, *, by_default: bool = True
) -> dict[TensorVariable, Variables]:
    """For each mixture, the free variables that the step can sample."""
    found = {}
    for observed in dict.fromkeys(model.observed_RVs):
        design = design_of(observed)
        if design is not None and (design.stepped or not by_default):
            parts = find_parts(model, observed, design).values()
            found[observed] = [part.tensor for part in parts if part.rows is not None]
    return found


def _entangled(model: pm.Model, owners: Variables, tensors: Variables) -> set[TensorVariable]:
    """Variables that enter the model's density otherwise than as one part, once."""
    variables = model.basic_RVs
    others = [x for rv in variables if rv not in owners for x in rv.owner.inputs]
    others += model.potentials
    others += [x for x in tensors if x not in variables or tensors.count(x) > 1]
    others += [dist_params(rv)[0] for rv in owners[1:]]
    return set(ancestors(others, blockers=variables))


# The two slots that follow the parts': no effect, and no absence.
NEUTRAL_SLOTS = np.array([0.0, -np.inf])


def build_constants(
    design: EntryDesign, parts: dict[str, Part], moved: Collection[str]
) -> EntryConstants:
    """Lay a mixture out for the kernels. `moved` names the parts to sample."""
    size = sum(part.slots.size for part in parts.values()) + len(NEUTRAL_SLOTS)
    layout, priors = _layout(design, parts, size), _priors(parts, moved, size)
    walks, touches, columns = _walks(layout, priors, parts, moved)
    spreads = [
        (parts[f"{rate} spread"].slots.item(), *_span(parts[f"{rate} effect"]))
        for rate in RATE_NAMES
        if f"{rate} spread" in moved and f"{rate} effect" in moved
    ]
    entries, entering, weights = _entries(layout, priors, parts, moved)
    is_moved = np.zeros(size, bool)
    for name in moved:
        is_moved[parts[name].slots] = True
    of_size = np.column_stack([parts["shares"].slots, layout.inclusion])
    with_evenness = np.column_stack([of_size, entering.T @ entries[:, 1]])
    own = _exchangeable_slots(layout, priors, with_evenness, is_moved)
    of_entry = [with_evenness if "evenness" in moved else of_size, layout.level[ENTRY]]
    roles = _swappable(np.column_stack(of_entry), priors, is_moved)
    swaps = own, roles[:, :0].copy() if priors.ordered[roles].any() else roles
    spread_slots = np.array(spreads, np.int64).reshape(-1, 3)
    moves = Moves(walks, touches, columns, spread_slots, entries, entering, weights, *swaps)
    following, overall = NOT_AT_ALL, INTENSITY
    if "intensity" in moved:
        following = BY_SHARES if "shares" in moved else ALL_ALIKE
    elif "inclusion" in moved:
        following = BY_INCLUSION if parts["inclusion"].slots.ndim else ALL_ALIKE
        overall = _span(parts["inclusion"])[0]
    slots = _span(parts["inclusion"])[1]
    sizing = SizeSlots(np.flatnonzero(is_moved[:slots]), slots, following, overall, design.pool)
    return EntryConstants(design.sightings, layout, priors, sizing, moves)


def _layout(design: EntryDesign, parts: dict[str, Part], size: int) -> Layout:
    components, occasions = design.index[CAPTURE].shape
    level, effect = np.full((3, components, occasions), -1), np.full((3, occasions), size - 2)
    for r, rate in enumerate(RATE_NAMES):
        index, by_time = design.index[r], design.effect_index[r]
        level[r, :, : len(by_time)] = np.where(index < 0, -1, index + _span(parts[rate])[0])
        times = np.flatnonzero(by_time >= 0)
        effect[r, times] = parts[f"{rate} effect"].slots[by_time[times]]
    absence = np.where(design.absent, parts["absence"].slots, size - 1)
    alike = (level[:, :, None] == level[:, None]).all(axis=-1)
    alike[CAPTURE] &= absence[:, None] == absence
    return Layout(
        level,
        effect,
        np.array([parts[f"{rate} spread"].slots.item() for rate in RATE_NAMES]),
        absence,
        parts["inclusion"].slots + np.zeros(components, np.int64),
        design.lags,
        design.sightings.starts,
        design.by_hazard,
        alike.argmax(axis=-1),
    )


def _priors(parts: dict[str, Part], moved: Collection[str], size: int) -> Priors:
    rows, ordered = np.zeros((size, COEFFICIENTS)), np.zeros((size, 3), np.int64)
    alpha, beta = np.ones(size), np.ones(size)
    for part in (parts[name] for name in moved):
        rows[part.slots.ravel()] = part.rows
        prior = own_prior(part.tensor)
        if isinstance(prior.owner.op, ORDERED):
            ordered[part.slots] = (*_span(part), isinstance(prior.owner.op, OrderedTruncatedBetaRV))
            alpha[part.slots], beta[part.slots] = map(evaluated, dist_params(prior))
    return Priors(rows, ordered, alpha, beta)


def _walks(
    layout: Layout, priors: Priors, parts: dict[str, Part], moved: Collection[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those for every sweep first, and then those that each apply at a single time."""
    components = len(layout.absence)
    untimed, timed, columns = [], [], []
    for name, part in parts.items():
        rate = "capture" if name == "absence" else name.split()[0]
        is_dirichlet = name == "entry" and not layout.by_hazard
        if name not in moved or rate not in RATE_NAMES or is_dirichlet:
            continue
        r, slots = RATE_NAMES.index(rate), part.slots.reshape(-1, 1, 1)
        applies = (layout.level[r] == slots) | (layout.effect[r] == slots)
        applies |= (layout.spread[r] == slots) | (layout.absence[:, None] == slots)
        zero_sum = _span(part) if name.endswith("effect") else (0, 0)
        touched, times = applies.any(axis=2), applies.any(axis=1)
        walks = [(slot, r, *zero_sum, *row) for slot, row in zip(slots.flat, touched, strict=True)]
        singly = r != ENTRY and (times.sum(axis=1) == 1).all() and len(slots) > components
        singly = singly and (layout.level[r][:, times.any(axis=0)] >= 0).all()
        if singly and not priors.ordered[slots].any():
            timed += walks
            columns += times.argmax(axis=1).tolist()
        else:
            untimed += walks
    table = np.array(untimed + timed, np.int64).reshape(-1, 4 + components)
    return table[:, :4].copy(), table[:, 4:].copy(), np.array(columns, np.int64)


def _entries(
    layout: Layout, priors: Priors, parts: dict[str, Part], moved: Collection[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    periods = len(layout.starts) - 1
    slots = np.zeros((0, periods), np.int64)
    entries = np.zeros((0, 4), np.int64)
    if "entry" in moved and not layout.by_hazard:
        slots = parts["entry"].slots.reshape(-1, periods)
        columns = (slots[:, 0], parts["evenness"].slots.ravel(), int("evenness" in moved))
        first_apart = int(parts["entry"].tensor.owner.op.first_apart)
        entries = np.column_stack(np.broadcast_arrays(*columns, first_apart))
    entering = (layout.level[ENTRY, :, 0] == slots[:, :1]).astype(np.int64)
    return entries, entering, priors.rows[slots, POWER].copy()


def _exchangeable_slots(
    layout: Layout, priors: Priors, of_size: np.ndarray, is_moved: np.ndarray
) -> np.ndarray:
    """Empty unless nothing but one ordered prior tells the components apart."""
    own = _swappable(np.column_stack([of_size, layout.absence, *layout.level]), priors, is_moved)
    ordered = np.flatnonzero(priors.ordered[:, 1])
    if len(ordered) != len(own) or not (is_ordered := (ordered == own.T).all(axis=1)).any():
        return own[:, :0].copy()
    return np.ascontiguousarray(own[:, np.argsort(~is_ordered)])


def _swappable(table: np.ndarray, priors: Priors, is_moved: np.ndarray) -> np.ndarray:
    """The columns of components × slots that differ, if all are sampled under like priors."""
    differs = np.ptp(table, axis=0) > 0
    own = np.unique(table[:, differs], axis=1)
    alike = (
        len(np.unique(own)) == own.size
        and not np.isin(own, table[:, ~differs]).any()
        and is_moved[own].all()
        and (priors.rows[own] == priors.rows[own[0]]).all()
    )
    return np.ascontiguousarray(own if alike else own[:, :0])


def _span(part: Part) -> tuple[int, int]:
    return int(part.slots.min()), int(part.slots.max()) + 1
