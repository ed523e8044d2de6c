"""The observed variable of a finite mixture of open populations."""

import functools
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.compile import Function
from pytensor.tensor import TensorLike, TensorType, TensorVariable
from scipy.special import gammaln, xlog1py, xlogy

from custom_steps.backend import ops
from custom_steps.backend.internals import check_parameters
from custom_steps.core.numerics import draw_poisson
from custom_steps.core.tensors import INTERPRETED, joint_variable, tag_ancestors, with_static_shape
from custom_steps.mcmc.adapter import register
from custom_steps.mcmc.sampler import Variables
from custom_steps.samplers.entry_class.likelihood import (
    Sightings,
    list_sightings,
    mixture_density,
    score_histories,
)


@dataclass(frozen=True)
class Rate:
    """A probability by component and time: expit(logit(level) + spread × effect).

    Attributes
    ----------
    level : tensor of probabilities, of any shape
    index : array of int, shape (components, times)
        Which of the levels, flattened, applies. For capture, −1 stands for a probability of 0.
    effect : tensor, shape (effects,), optional
    effect_index : array of int, shape (times,), optional
        Which effect applies, or −1 for none. By default each time has its own.
    spread : scalar tensor
    """

    level: TensorLike
    index: ArrayLike
    effect: TensorLike | None = None
    effect_index: ArrayLike | None = None
    spread: TensorLike = 1.0


@dataclass(frozen=True, eq=False)
class EntryDesign:
    """All of an `EntryClasses` that is not a tensor. Tuples run over entry, survival, capture."""

    sightings: Sightings
    index: tuple[np.ndarray, ...]
    effect_index: tuple[np.ndarray, ...]
    lags: np.ndarray
    absent: np.ndarray
    by_hazard: bool
    pool: float
    log_release: np.ndarray
    stepped: bool


def EntryClasses(
    name: str,
    caught: ArrayLike,
    *,
    intensity: TensorLike,
    shares: TensorLike,
    entry: TensorLike | Rate,
    survival: Rate,
    capture: Rate,
    counts: ArrayLike = 1,
    lost: ArrayLike = False,
    starts: ArrayLike | None = None,
    lags: ArrayLike = 1.0,
    inclusion: TensorLike = 1.0,
    absence: TensorLike = 0.0,
    absent: ArrayLike = False,
    pool: int | None = None,
    stepped: bool = True,
) -> TensorVariable:
    """Observe capture histories, with each animal's component, entry and exit summed out.

    The variable counts the animals with each history, and then, as 0, those with any other.

    Parameters
    ----------
    name : str
    caught : array of 0 and 1, shape (histories, occasions)
    intensity, shares, inclusion : tensors
        Their product is each component's expected size. `shares` has a value for each.
    entry : tensor or Rate
        Log-shares that add up to 1 over the periods, of shape (periods,) or (components,
        periods). Or hazards h, with entry in proportion to h[k] (1 − h[0]) … (1 − h[k − 1]).
    survival : Rate
        Per unit of time, for each interval between periods.
    capture : Rate
        For each occasion.
    counts, lost : arrays, shape (histories,)
        The animals with each history, and whether they were removed at their last capture.
    starts : array of int, shape (periods,), optional
        The first occasion of each period, from 0. By default each occasion is a period.
    lags : array, shape (periods − 1,)
    absence : scalar tensor
    absent : array of bool, shape (components,)
        The components whose capture is multiplied by 1 − `absence`.
    pool : int, optional
        Sizes are multinomial out of this many. Without it they are Poisson.
    stepped : bool
        Whether ``pm.sample()`` gives the parameters to `EntryClassStep`, and not to NUTS.

    Returns
    -------
    observed variable, shape (histories + 1,)

    Examples
    --------
    >>> with pm.Model():
    ...     captures = custom_steps.EntryClasses(
    ...         "captures", [[1, 1, 0], [0, 1, 1]], counts=[12, 30], shares=[0.4, 0.6],
    ...         intensity=pm.Gamma("intensity", 4, 0.03), entry=np.log([0.5, 0.3, 0.2]),
    ...         survival=custom_steps.Rate(pm.Beta("survival", 1, 1), 0),
    ...         capture=custom_steps.Rate(pm.Beta("capture", 1, 1, shape=2), [[0], [1]]),
    ...     )
    """
    caught = np.atleast_2d(caught)
    histories, occasions = caught.shape
    counts, lost = np.broadcast_to(counts, histories), np.broadcast_to(lost, histories)
    starts = np.arange(occasions) if starts is None else np.asarray(starts)
    _check_data(caught, counts, starts, pool)
    shares, inclusion = with_static_shape(shares), with_static_shape(inclusion)
    periods = len(starts)
    (components,) = shares.type.shape
    if inclusion.type.shape not in ((), (components,)):
        raise ValueError(f"inclusion needs one value, or one for each of {components} components.")
    by_hazard = isinstance(entry, Rate)
    if not isinstance(entry, Rate):
        entry = with_static_shape(entry)
        entry = Rate(entry, np.arange(np.prod(entry.type.shape)).reshape(entry.type.shape))
    rates = [
        _completed(entry, "entry", (components, periods)),
        _completed(survival, "survival", (components, periods - 1)),
        _completed(capture, "capture", (components, occasions)),
    ]
    design = EntryDesign(
        list_sightings(caught, counts, lost, starts),
        tuple(np.asarray(rate.index) for rate in rates),
        tuple(np.asarray(rate.effect_index) for rate in rates),
        np.broadcast_to(lags, periods - 1).astype(float),
        np.broadcast_to(absent, components).astype(bool),
        by_hazard,
        float(np.inf if pool is None else pool),
        _log_release(caught, counts, lost),
        stepped,
    )
    parts = [with_static_shape(intensity), shares, inclusion, with_static_shape(absence)]
    parts += [part for rate in rates for part in (rate.level, rate.effect, rate.spread)]
    observed = joint_variable(
        name,
        parts,
        np.zeros(histories + 1, "int8"),
        functools.partial(_logp, design),
        _Replicator(design, [part.type for part in parts]),
        dtype="int64",
        class_name="EntryClasses",
        observed=np.append(counts, 0),
    )
    # Each CustomDist has a class of its own, which unlike a tag survives changes to the model.
    type(observed.owner.op).mixture_design = design
    tag_ancestors(parts, "mixture_model")
    register("entry_class", observed)
    return observed


def design_of(variable: TensorVariable) -> EntryDesign | None:
    return getattr(variable.owner.op, "mixture_design", None)


def natural_tables(design: EntryDesign, *parts: TensorVariable) -> Variables:
    """The log sizes, and entry, log survival and capture by component and time."""
    intensity, shares, inclusion, absence, *rest = parts
    entry, survival, capture = (
        _table(rest[3 * r : 3 * r + 3], design.index[r], design.effect_index[r]) for r in range(3)
    )
    if design.by_hazard:
        passed = pt.log1p(-entry)
        entry = entry * pt.exp(pt.cumsum(passed, axis=1) - passed)
        entry = entry / entry.sum(axis=1, keepdims=True)
    else:
        entry = pt.exp(entry)
    if design.absent.any():
        capture = capture * (1 - absence * design.absent[:, None])
    log_sizes = pt.log(pt.maximum(intensity * shares * inclusion, np.float64(1e-300)))
    tables = [log_sizes, entry, design.lags * pt.log(survival), capture]
    shapes = [design.absent.shape, *(index.shape for index in design.index)]
    return [pt.specify_shape(table, shape) for table, shape in zip(tables, shapes, strict=True)]


def _table(parts: Variables, index: np.ndarray, by_time: np.ndarray) -> TensorVariable:
    level, effect, spread = parts
    values = level.ravel()[np.maximum(index, 0)]
    if (by_time >= 0).any():
        shifts = spread * effect[np.maximum(by_time, 0)] * (by_time >= 0)
        values = pt.sigmoid(pt.log(values) - pt.log1p(-values) + shifts)
    return values if (index >= 0).all() else values * (index >= 0)


def _logp(design: EntryDesign, value: TensorVariable, *parts: TensorVariable) -> TensorVariable:
    starts, offsets, places, _ = design.sightings
    data = [starts, offsets, places, value[:-1], np.array([design.pool])]
    density = ops.log_density(mixture_density, natural_tables(design, *parts[:-1]), data)
    constant = (value[:-1] * design.log_release - pt.gammaln(value[:-1] + np.float64(1))).sum()
    if np.isfinite(design.pool):
        animals = value.sum()
        constant += gammaln(design.pool + 1) - pt.gammaln(np.float64(design.pool + 1) - animals)
        constant -= animals * np.log(design.pool)
    return check_parameters(
        density + constant, pt.eq(value[-1], 0), msg="every animal has a listed history"
    )


class _Replicator:
    """Counts of the listed histories and of all others, with losses at their observed rates."""

    def __init__(self, design: EntryDesign, types: list[TensorType]) -> None:
        self.design, self.types = design, types

    @functools.cached_property
    def tables(self) -> Function:
        parts = [kind() for kind in self.types]
        outputs = natural_tables(self.design, *parts)
        return pm.pytensorf.compile(parts, outputs, mode=INTERPRETED, on_unused_input="ignore")

    def __call__(self, *parts: np.ndarray, rng: np.random.Generator, size: object) -> np.ndarray:
        design = self.design
        with np.errstate(divide="ignore"):
            tables = [table[None] for table in self.tables(*parts[:-1])]
        scores, _, (seen,) = score_histories(*tables, *design.sightings[:3])
        listed = np.exp(scores[0] + design.log_release)
        if not seen > 0:
            return np.zeros(len(listed) + 1, np.int64)
        if np.isfinite(design.pool):
            animals = rng.binomial(int(design.pool), min(seen / design.pool, 1))
        else:
            animals = draw_poisson(seen, rng)
        return rng.multinomial(animals, np.append(listed / max(listed.sum(), 1), 0))


def _completed(rate: Rate, name: str, shape: tuple[int, int]) -> Rate:
    """With tensors and full indices in every field, checked, since kernels do not check."""
    level = with_static_shape(rate.level)
    effect = with_static_shape(np.zeros(1) if rate.effect is None else rate.effect)
    by_time = rate.effect_index
    if by_time is None:
        by_time = -1 if rate.effect is None else np.arange(shape[1])
    try:
        index, by_time = np.broadcast_to(rate.index, shape), np.broadcast_to(by_time, shape[1])
    except ValueError:
        raise ValueError(f"{name} must cover {shape[0]} components at {shape[1]} times.") from None
    fits = (index >= -(name == "capture")) & (index < np.prod(level.type.shape))
    if not (fits.all() and effect.ndim == 1 and (by_time < effect.type.shape[0]).all()):
        raise ValueError(f"An index of {name} points outside its values.")
    spread = with_static_shape(rate.spread)
    return Rate(level, index.astype(np.int64), effect, by_time.astype(np.int64), spread)


def _check_data(
    caught: np.ndarray, counts: np.ndarray, starts: np.ndarray, pool: int | None
) -> None:
    if not (np.isin(caught, (0, 1)).all() and caught.any(axis=1).all()):
        raise ValueError("Each history must be of 0 and 1, with at least one capture.")
    if ((counts < 0) | (counts != np.round(counts))).any():
        raise ValueError("counts must be whole numbers, 0 or more.")
    if starts[0] != 0 or (np.diff([*starts, caught.shape[1]]) <= 0).any():
        raise ValueError("starts must rise from 0, and stay below the number of occasions.")
    if pool is not None and not (pool == int(pool) and pool > counts.sum()):
        raise ValueError(f"pool must be a whole number above the {counts.sum()} animals seen.")


def _log_release(caught: np.ndarray, counts: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Each history's log-probability of being released and lost as it was. No parameter enters."""
    is_last = np.cumsum(caught[:, ::-1], axis=1)[:, ::-1] * caught == 1
    removed = is_last * lost.astype(bool)[:, None]
    loss = counts @ removed / np.maximum(counts @ caught, 1)
    return np.maximum(xlogy(removed, loss) + xlog1py(caught - removed, -loss), -700).sum(axis=1)
