"""Lay a mixture out for the kernels."""

from collections.abc import Collection

import numpy as np

from custom_steps.core.tensors import dist_params, evaluated
from custom_steps.distributions.ordered_beta import OrderedTruncatedBetaRV
from custom_steps.samplers.entry_class.distribution import Design
from custom_steps.samplers.entry_class.moves import state
from custom_steps.samplers.entry_class.moves.priors import COEFFICIENTS, POWER
from custom_steps.samplers.entry_class.moves.state import Layout, Moves, Plan, Priors, Sizing
from custom_steps.samplers.entry_class.parts import RATE_NAMES, Part
from custom_steps.samplers.entry_class.recognition import ORDERED, own_prior
from custom_steps.samplers.entry_class.tables import CAPTURE, ENTRY

# The two slots that follow the parts': no effect, and no absence.
CONSTANTS = np.array([0.0, -np.inf])


def lay_out(design: Design, parts: dict[str, Part], moved: Collection[str]) -> Plan:
    """`moved` names the parts to sample."""
    size = sum(part.slots.size for part in parts.values()) + len(CONSTANTS)
    layout, priors = _layout(design, parts, size), _priors(parts, moved, size)
    dials, touches, columns = _dials(layout, priors, parts, moved)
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
    swaps = (
        _own_slots(layout, priors, with_evenness, is_moved),
        _traded_slots(layout, priors, with_evenness if "evenness" in moved else of_size, is_moved),
    )
    moves = Moves(dials, touches, columns, _ints(spreads, 3), entries, entering, weights, *swaps)
    return Plan(design.sightings, layout, priors, _sizing(design, parts, moved, is_moved), moves)


def _layout(design: Design, parts: dict[str, Part], size: int) -> Layout:
    components, occasions = design.index[CAPTURE].shape
    level, effect = np.full((3, components, occasions), -1), np.full((3, occasions), size - 2)
    for r, rate in enumerate(RATE_NAMES):
        index, by_time = design.index[r], design.effect_index[r]
        level[r, :, : len(by_time)] = np.where(index < 0, -1, index + _span(parts[rate])[0])
        effect[r, np.flatnonzero(by_time >= 0)] = parts[f"{rate} effect"].slots[
            by_time[by_time >= 0]
        ]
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


def _sizing(
    design: Design, parts: dict[str, Part], moved: Collection[str], is_moved: np.ndarray
) -> Sizing:
    following, overall = state.NOT_AT_ALL, state.INTENSITY
    if "intensity" in moved:
        following = state.BY_SHARES if "shares" in moved else state.ALL_ALIKE
    elif "inclusion" in moved:
        following = state.BY_INCLUSION if parts["inclusion"].slots.ndim else state.ALL_ALIKE
        overall = _span(parts["inclusion"])[0]
    slots = _span(parts["inclusion"])[1]
    return Sizing(np.flatnonzero(is_moved[:slots]), slots, following, overall, design.pool)


def _dials(
    layout: Layout, priors: Priors, parts: dict[str, Part], moved: Collection[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those for every sweep first, and then those that each apply at a single time."""
    components = len(layout.absence)
    everyday, timed, columns = [], [], []
    for name, part in parts.items():
        rate = "capture" if name == "absence" else name.split()[0]
        if (
            name not in moved
            or rate not in RATE_NAMES
            or (name == "entry" and not layout.by_hazard)
        ):
            continue
        r, slots = RATE_NAMES.index(rate), part.slots.reshape(-1, 1, 1)
        applies = (layout.level[r] == slots) | (layout.effect[r] == slots)
        applies |= (layout.spread[r] == slots) | (layout.absence[:, None] == slots)
        zero_sum = _span(part) if name.endswith("effect") else (0, 0)
        touched, times = applies.any(axis=2), applies.any(axis=1)
        dials = [(slot, r, *zero_sum, *row) for slot, row in zip(slots.flat, touched, strict=True)]
        singly = r != ENTRY and (times.sum(axis=1) == 1).all() and len(slots) > components
        if (
            singly
            and (layout.level[r][:, times.any(axis=0)] >= 0).all()
            and not priors.ordered[slots].any()
        ):
            timed += dials
            columns += times.argmax(axis=1).tolist()
        else:
            everyday += dials
    table = _ints(everyday + timed, 4 + components)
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


def _own_slots(
    layout: Layout, priors: Priors, of_size: np.ndarray, is_moved: np.ndarray
) -> np.ndarray:
    """`Moves.own`: empty unless nothing but one ordered prior tells the components apart."""
    own = _swappable(np.column_stack([of_size, layout.absence, *layout.level]), priors, is_moved)
    ordered = np.flatnonzero(priors.ordered[:, 1])
    if len(ordered) != len(own) or not (is_ordered := (ordered == own.T).all(axis=1)).any():
        return own[:, :0].copy()
    return np.ascontiguousarray(own[:, np.argsort(~is_ordered)])


def _traded_slots(
    layout: Layout, priors: Priors, of_size: np.ndarray, is_moved: np.ndarray
) -> np.ndarray:
    traded = _swappable(np.column_stack([of_size, layout.level[ENTRY]]), priors, is_moved)
    return traded[:, :0].copy() if priors.ordered[traded].any() else traded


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


def _ints(rows: list, width: int) -> np.ndarray:
    return np.array(rows, np.int64).reshape(-1, width)
