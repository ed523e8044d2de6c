"""The latent grid, and what is observed of it."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from custom_steps.core.numerics import draw_poisson
from custom_steps.core.tensors import INTERPRETED, checked_counts, show_shape, with_static_shape
from custom_steps.distributions.logit_beta import is_logit_beta
from custom_steps.mcmc.adapter import register
from custom_steps.samplers.latent_grid.slices import AtRisk, Design, Detections, Slices
from custom_steps.samplers.latent_grid.start import ValidStart


def LatentGrid(name: str, expected: Any, *, slices: Slices | None = None, **options: Any) -> Any:
    """Add the animals in each cell of the entry × exit grid to the open model.

    Parameters
    ----------
    name : str
    expected : tensor, shape (K + 1, K + 1) or (populations, K + 1, K + 1)
        Each cell's count is Poisson with this mean, such as an intensity times a tree's
        probabilities. Whatever stands below the diagonal is taken as zero.
    slices : Slices, optional
        For marked animals. The variable is then a vector with an element per class, and its
        density is that of the classes together with the known animals' joining them. Where no
        slice is open, `expected` holds probabilities, and may have any shape.
    **options
        PyMC's, such as ``dims``.

    Notes
    -----
    Beta, Dirichlet, Gamma and `LogitBeta` variables behind `expected` go to `LatentGridStep` too.
    """
    expected = pt.as_tensor(expected).astype("float64")
    shape = with_static_shape(expected).type.shape
    if (slices is None or slices.open.any()) and not (
        len(shape) in (2, 3) and shape[-1] == shape[-2] > 1
    ):
        raise ValueError(f"expected needs the shape (K + 1, K + 1), or a stack of such: {shape}.")
    core = _core("a", len(shape))
    if slices is None:
        design, result = Design(Slices.whole(shape)), shape
        expected = expected * np.triu(np.ones(shape[-2:]))
    else:
        slices.check_fits(shape)
        design, result = Design(slices), (len(slices),)
    grid = pm.CustomDist(
        name,
        pt.specify_shape(expected, shape),
        np.zeros(result, "int8"),  # PyTensor takes a variable's shape from its parameters.
        logp=functools.partial(_grid_logp, design.slices),
        random=functools.partial(_grid_random, design.slices),
        support_point=functools.partial(_grid_start, design),
        signature=f"{core},{_core('b', len(result))}->{_core('b', len(result))}",
        dtype="int64",
        class_name="LatentGrid",
        **options,
    )
    grid.tag.design = design
    register("latent_grid", grid)
    hand_over([grid, *_likely_conjugate(expected)])
    return show_shape(grid)


def GridCounts(
    name: str, grid: Any, detection: Any, *, observed: Any, period: Any = None, **options: Any
) -> Any:
    """Observe binomial counts of the animals present in a `LatentGrid` without slices.

    Parameters
    ----------
    name : str
    grid : LatentGrid
    detection : tensor
        Probabilities, which broadcast against the counts.
    observed : array, shape (occasions,) or (populations, occasions)
        NaN is a missed visit.
    period : array of int, shape (occasions,), optional
        For several counts of one closed period: each occasion's period, from 0 and in order.
    **options
        PyMC's, such as ``dims``.
    """
    shape, occasions = with_static_shape(_checked(grid)).type.shape, np.shape(observed)[-1:]
    period = np.arange(shape[-1] - 1) if period is None else np.asarray(period)
    if len(shape) < 2 or np.shape(observed) != (*shape[:-2], *period.shape):
        raise ValueError(f"Counts of shape {np.shape(observed)} do not fit a grid of {shape}.")
    if (np.diff(period) < 0).any() or period[0] < 0 or period[-1] > shape[-1] - 2:
        raise ValueError(f"period must not decrease, and must lie in 0..{shape[-1] - 2}.")
    population, entry, exit_ = np.indices((np.prod(shape[:-2], dtype=int), *shape[-2:]))
    first, stop = (population * occasions[0] + np.searchsorted(period, x) for x in (entry, exit_))
    return GridDetections(name, grid, detection, AtRisk(first, stop), observed=observed, **options)


def GridDetections(
    name: str,
    grid: Any,
    detection: Any,
    at_risk: AtRisk,
    *,
    observed: Any,
    identified: bool = False,
    **options: Any,
) -> Any:
    """Observe how many of the animals at risk were detected, each with some probability.

    Parameters
    ----------
    name : str
    grid : LatentGrid
    detection : tensor
        Probabilities, which broadcast against `observed`.
    at_risk : AtRisk
    observed : array
        NaN where nobody looked.
    identified : bool
        Whether it is known which animals they were. The slices must then keep each at risk of
        its own detections, and the density has no binomial coefficient.
    **options
        PyMC's, such as ``dims``.
    """
    design, (detected, made) = _checked(grid).tag.design, checked_counts(name, observed)
    if len(at_risk.first) != len(design.slices) or at_risk.stop.max() > detected.size:
        raise ValueError(f"at_risk needs a run of the {detected.size} detections for each class.")
    probability = pt.as_tensor(detection).astype("float64") * made
    probability = pt.specify_shape(probability, made.shape)
    certain = not _random_parents(probability) and (probability.eval(mode=INTERPRETED) == 1).any()
    detections = Detections(at_risk, detected.ravel(), not identified, certain)
    core = _core("b", made.ndim)
    variable = pm.CustomDist(
        name,
        grid,
        probability,
        logp=functools.partial(_detections_logp, detections),
        random=functools.partial(_detections_random, at_risk),
        signature=f"{_core('a', grid.ndim)},{core}->{core}",
        dtype="int64",
        class_name="GridDetections" if identified else "GridCounts",
        observed=detected,
        **options,
    )
    variable.tag.detections = detections
    design.detections.append(detections)
    hand_over(_likely_conjugate(probability))
    return show_shape(variable)


def present(grid: Any) -> Any:
    """The animals present on each of the K occasions, from an array or tensor (…, K + 1, K + 1)."""
    return (grid.sum(axis=-1) - grid.sum(axis=-2)).cumsum(axis=-1)[..., :-1]


def hand_over(variables: Iterable[Any], *, take_back: bool = False) -> None:
    """Have ``pm.sample()`` give these variables to `LatentGridStep`, or no longer."""
    for variable in variables:
        variable.tag.latent_grid_step = not take_back


def is_handed_over(variable: Any) -> bool:
    return getattr(variable.tag, "latent_grid_step", False)


def is_grid(variable: Any) -> bool:
    return isinstance(getattr(getattr(variable, "tag", None), "design", None), Design)


def _checked(grid: Any) -> Any:
    if not is_grid(grid):
        raise TypeError(f"grid must be what LatentGrid returned, not {grid!r}.")
    return grid


def _core(letter: str, ndim: int) -> str:
    return f"({','.join(f'{letter}{k}' for k in range(ndim))})"


def _random_parents(tensor: Any) -> list[Any]:
    free = pm.modelcontext(None).free_RVs
    found = set(ancestors([tensor], free))
    return [variable for variable in free if variable in found]


def _likely_conjugate(tensor: Any) -> list[Any]:
    families = (pm.Beta, pm.Dirichlet, pm.Gamma)
    parents = _random_parents(tensor)
    return [rv for rv in parents if isinstance(rv.owner.op, families) or is_logit_beta(rv)]


def _times_log(count: Any, rate: Any) -> Any:
    """With a finite gradient where both are zero."""
    return count * pt.log(pt.where(pt.eq(count, 0), 1.0, rate))


def _grid_logp(slices: Slices, value: Any, expected: Any, _: Any) -> Any:
    animals, rates = value.ravel(), expected.ravel()[slices.cell]
    terms = _times_log(animals, rates) - pt.gammaln(animals + 1.0) - rates * slices.open
    valid = pt.all(animals >= 0) & pt.all(rates >= 0)
    if not slices.open.all():
        # The known animals that no class up to each has taken. A class takes any of them.
        waiting = pt.cumsum(slices.joins - animals * ~slices.open)
        ways = pt.gammaln(waiting + animals + 1.0) - pt.gammaln(waiting + 1.0)
        terms += pt.where(slices.open, 0.0, ways)
        valid &= pt.all(waiting >= 0) & pt.all(pt.eq(waiting[slices.starts[1:] - 1], 0))
    return pt.where(valid, terms.sum(), -np.inf)


def _grid_random(
    slices: Slices, expected: np.ndarray, like: np.ndarray, rng: np.random.Generator, size: Any
) -> np.ndarray:
    if not slices.open.all():
        raise NotImplementedError(
            "These slices are defined by the animals that were caught, so they have no prior to "
            "draw from. Name the other variables in var_names."
        )
    return draw_poisson(expected.ravel()[slices.cell], rng).reshape(like.shape)


def _grid_start(design: Design, rv: Any, size: Any, expected: Any, like: Any) -> Any:
    return ValidStart(design)(expected.ravel()[design.slices.cell]).reshape(like.shape)


def _detections_logp(detections: Detections, value: Any, grid: Any, probability: Any) -> Any:
    detected, p = value.ravel(), probability.ravel()
    missed = detections.at_risk.totals(grid.ravel(), len(detections.detected)) - detected
    terms = _times_log(detected, p) + _times_log(missed, 1 - p)
    if detections.is_count:
        terms += pt.gammaln(missed + detected + 1.0) - pt.gammaln(missed + 1.0)
        terms -= pt.gammaln(detected + 1.0)
    return pt.where(pt.all((missed >= 0) & (p >= 0) & (p <= 1)), terms.sum(), -np.inf)


def _detections_random(
    at_risk: AtRisk, grid: np.ndarray, probability: np.ndarray, rng: np.random.Generator, size: Any
) -> np.ndarray:
    animals = at_risk.matrix(probability.size) @ grid.ravel()
    return rng.binomial(animals.astype(np.int64).reshape(probability.shape), probability)
