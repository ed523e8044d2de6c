"""The multi-type pairwise interaction process: as a PyMC variable, and its simulators."""

from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from custom_steps.core.tensors import with_static_shape
from custom_steps.mcmc.adapter import register
from custom_steps.samplers.intractable.distribution import add_variable
from custom_steps.samplers.intractable.law import Method
from custom_steps.samplers.points.law import KINDS, MOST_SEGREGATION, PairwiseLaw
from custom_steps.samplers.points.perfect import draw_exactly
from custom_steps.samplers.points.sampler import PatternSampler
from custom_steps.samplers.points.window import Window

MOST_POINTS = 1_000_000
# Steps for each point, where their number is fixed.
MOVES = 300


def PairwiseProcess(
    name: str,
    window: Window,
    rates: Any,
    interaction: Any,
    *,
    kind: str = "softcore",
    radius: Any = None,
    observed: Any = None,
    capacity: int | None = None,
    start: Any = None,
    rough_counts: Any = None,
    max_segregation: float = MOST_SEGREGATION,
    method: str = "double",
    samples: int | None = None,
    dims: Any = None,
) -> Any:
    """Points of several species that repel each other.

    The density is ∏ β ∏ φ, over the points and their pairs, up to a constant that is not known.
    ``pm.sample()`` gives the parameters to `MCMHStep`, and a latent pattern to `BirthDeathStep`.

    Parameters
    ----------
    name : str
    window : Window
    rates : scalar, or shape (species,)
        β: the points there would be in a unit of area without any repulsion.
    interaction : scalar, or shape (pairs,)
        γ, for the pairs of species (0, 0), (0, 1), …, (1, 1), ….
    kind : {"softcore", "strauss"}
        At a distance d, φ is 1 − exp(−d² / γ); or γ within `radius`, and 1 beyond.
    radius : scalar, or shape (pairs,), optional
    observed, start : array, shape (points, 3), optional
        The x, y and species, from 0, of the data or of a latent pattern's first value. With one
        species, two columns will do.
    capacity : int
        The rows of the variable, of which those not in use have species −1. The process is cut off
        at so many points. For data, the default leaves ample room.
    rough_counts : array, shape (species,), optional
        Roughly how many points there are, for the limit on segregation: by default, those given.
    max_segregation : float
        That limit, on how far repulsion between species may exceed that within them: at most 0.5.
    method, samples
        As in `Intractable`. MCMH takes several times as long as the default.
    dims : optional
    """
    parameters = _parameters(window, rates, interaction, kind, radius)
    species, given = parameters[0].type.shape[0], start if observed is None else observed
    pattern = np.zeros((0, 3)) if given is None else _pattern(given, window, species)
    if capacity is None and observed is not None:
        capacity = 3 * len(pattern) + 100
    if not isinstance(capacity, Integral) or not max(len(pattern), 1) <= capacity <= MOST_POINTS:
        least = max(len(pattern), 1)
        raise ValueError(f"capacity must be a whole number from {least} to {MOST_POINTS:,}.")
    if rough_counts is None:
        rough_counts = np.bincount(pattern[:, 2].astype(int), minlength=species)
    if np.shape(rough_counts) != (species,) or not (np.asarray(rough_counts) >= 0).all():
        raise ValueError("rough_counts must be a number of points for each species.")
    densities = np.asarray(rough_counts) / window.area
    law = PairwiseLaw(window, species, kind, int(capacity), densities, max_segregation)
    pattern = law.padded(pattern)
    options = {"observed": None if observed is None else pattern, "dims": dims}
    chosen = Method(law, method, samples, PatternSampler.companion)
    variable = add_variable(name, chosen, parameters, pattern, **options)
    variable.tag.points_model = pm.modelcontext(None)
    register("birth_death", variable)
    return variable


def simulate_points(
    window: Window,
    rates: Any,
    interaction: Any,
    *,
    kind: str = "softcore",
    radius: Any = None,
    counts: Any = None,
    exact: bool = False,
    random_seed: Any = None,
) -> np.ndarray:
    """Draw a pattern of a `PairwiseProcess`, by a long chain of births, deaths and moves.

    Parameters
    ----------
    window, rates, interaction, kind, radius
        Numbers, as in `PairwiseProcess`.
    counts : int or array of int, shape (species,), optional
        Fix the number of points of each species. `rates` then only say how many species there are.
    exact : bool
        Use dominated coupling from the past instead. It fails where the points are crowded.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray, shape (points, 3)
        x, y and species.
    """
    rng, rates = np.random.default_rng(random_seed), np.array(rates, float, ndmin=1)
    pairs = _pairs(window, rates.shape, kind, radius)
    given = (np.asarray(each, float) for each in (interaction, radius if kind == "strauss" else 0))
    parameters = [rates, *(_by_pair(each, pairs, np) for each in given)]
    mass = min(rates.sum() * window.area, MOST_POINTS / 2)
    law = PairwiseLaw(window, len(rates), kind, int(mass + 10 * np.sqrt(mass) + 30), rates)
    if not law.allows(parameters):
        raise ValueError(
            "rates must be above 0, and interaction at least 0: for Strauss, at most 1."
        )
    if counts is None and not exact and law.strain(parameters)[0] > 1:
        raise ValueError("These points would jam. Lower their rates, or fix their counts.")
    if counts is not None:
        if exact:
            raise ValueError("Coupling from the past cannot fix the number of points.")
        return _with_counts(law, parameters, counts, rng)
    if exact:
        return draw_exactly(window, rates, law.forces(parameters), rng)
    points = law.draw(np.zeros((0, 3)), parameters, rng)
    shares = law.counts(points) + 2.0
    law.run(points, parameters, int(30 * shares.sum()), rng, shares=shares, moving=1 / 3)
    if points[-1, 2] >= 0:
        raise ValueError(f"The pattern has over {law.capacity:,} points. Use a smaller window.")
    return points[points[:, 2] >= 0]


def _with_counts(law: PairwiseLaw, parameters: Any, counts: Any, rng: Any) -> np.ndarray:
    counts, window = np.array(counts, ndmin=1), law.window
    if counts.shape != (law.species,) or counts.dtype.kind not in "iu" or counts.min() < 0:
        raise ValueError(f"counts must be {law.species} whole numbers, 0 or more.")
    species = np.repeat(np.arange(law.species), counts)
    points = np.column_stack([window.scatter(len(species), rng), species])
    law.run(points, parameters, MOVES * len(points), rng, shares=counts + 1.0, moving=1.0)
    if not np.isfinite(law.log_densities(points[None], parameters)[0]):
        raise ValueError("No room was found for so many points.")
    return points


def _parameters(window: Window, rates: Any, interaction: Any, kind: str, radius: Any) -> list[Any]:
    rates = with_static_shape(pt.atleast_1d(with_static_shape(rates)))
    pairs = _pairs(window, rates.type.shape, kind, radius)
    given = (with_static_shape(each) for each in (interaction, radius if kind == "strauss" else 0))
    return [rates, *(_by_pair(each, pairs, pt) for each in given)]


def _pairs(window: Window, shape: tuple[int, ...], kind: str, radius: Any) -> int:
    if not isinstance(window, Window):
        raise ValueError("window must be a Window, such as Window.rectangle(10, 5).")
    if kind not in KINDS:
        raise ValueError(f"kind must be 'softcore' or 'strauss', not {kind!r}.")
    if (radius is None) != (kind == "softcore"):
        raise ValueError("Strauss interaction needs a radius, and softcore takes none.")
    if len(shape) != 1 or not shape[0]:
        raise ValueError("rates must have a value for each species.")
    return shape[0] * (shape[0] + 1) // 2


def _by_pair(value: Any, pairs: int, library: Any) -> Any:
    shape = value.shape if library is np else value.type.shape
    if shape not in ((), (pairs,)):
        raise ValueError(
            f"interaction and radius take one value, or one for each of {pairs} pairs."
        )
    return value * np.ones(pairs)


def _pattern(values: Any, window: Window, species: int) -> np.ndarray:
    pattern = np.array(values, float)
    if pattern.ndim == 2 and pattern.shape[1] == 2 and species == 1:
        pattern = np.column_stack([pattern, np.zeros(len(pattern))])
    if pattern.shape[1:] != (3,) or not np.isin(pattern[:, 2], np.arange(species)).all():
        raise ValueError(f"A pattern has x, y and a species from 0 to {species - 1} in each row.")
    if (outside := window.locate(pattern[:, :2]) < 0).any():
        raise ValueError(f"Row {outside.argmax()} of the pattern lies outside the window.")
    return pattern
