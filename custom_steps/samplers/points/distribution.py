"""The multi-type pairwise interaction process: as a PyMC variable, and its simulators."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend.kernels import Floats2
from custom_steps.core.tensors import with_static_shape
from custom_steps.mcmc.adapter import Seed, register
from custom_steps.samplers.intractable.distribution import Method, Parameters, add_variable
from custom_steps.samplers.points.birth_death import draw_exactly
from custom_steps.samplers.points.density import MOST_SEGREGATION, PairwiseDensity
from custom_steps.samplers.points.sampler import PatternSampler
from custom_steps.samplers.points.window import Window

MOST_POINTS = 1_000_000
# Steps for each point, where their number is fixed.
MOVES = 300


def PairwiseProcess(
    name: str,
    window: Window,
    rates: TensorLike,
    interaction: TensorLike,
    *,
    kind: str = "softcore",
    radius: TensorLike | None = None,
    observed: ArrayLike | None = None,
    capacity: int | None = None,
    start: ArrayLike | None = None,
    rough_counts: ArrayLike | None = None,
    max_segregation: float = MOST_SEGREGATION,
    method: str = "double",
    samples: int | None = None,
    dims: Sequence[str | None] | None = None,
) -> TensorVariable:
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

    Returns
    -------
    TensorVariable, shape (capacity, 3)

    Examples
    --------
    >>> plot, nests = custom_steps.Window.rectangle(10, 10), [[1, 2], [4, 7], [8, 3]]
    >>> with pm.Model():
    ...     rate = pm.HalfNormal("rate")
    ...     _ = custom_steps.PairwiseProcess("nests", plot, rate, 0.3, observed=nests)
    """
    rates = with_static_shape(pt.atleast_1d(with_static_shape(rates)))
    by_pair = [with_static_shape(each) for each in (interaction, 0 if radius is None else radius)]
    pairs = _count_pairs(window, kind, radius, *(each.type.shape for each in (rates, *by_pair)))
    parameters = [rates, *(each * np.ones(pairs) for each in by_pair)]
    species, given = rates.type.shape[0], start if observed is None else observed
    pattern = np.zeros((0, 3)) if given is None else _pattern(given, window, species)
    if capacity is None and observed is not None:
        capacity = 3 * len(pattern) + 100
    least = max(len(pattern), 1)
    if not isinstance(capacity, Integral) or not least <= capacity <= MOST_POINTS:
        raise ValueError(f"capacity must be a whole number from {least} to {MOST_POINTS:,}.")
    if rough_counts is None:
        rough_counts = np.bincount(pattern[:, 2].astype(int), minlength=species)
    if np.shape(rough_counts) != (species,) or not (np.asarray(rough_counts) >= 0).all():
        raise ValueError("rough_counts must be a number of points for each species.")
    densities = np.asarray(rough_counts) / window.area
    process = PairwiseDensity(window, species, kind, int(capacity), densities, max_segregation)
    pattern = process.padded(pattern)
    options = {"observed": None if observed is None else pattern, "dims": dims}
    chosen = Method(process, method, samples, PatternSampler.for_mcmh)
    variable = add_variable(name, chosen, parameters, pattern, **options)
    variable.tag.points_model = pm.modelcontext(None)
    register("birth_death", variable)
    return variable


def simulate_points(
    window: Window,
    rates: ArrayLike,
    interaction: ArrayLike,
    *,
    kind: str = "softcore",
    radius: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    exact: bool = False,
    random_seed: Seed = None,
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

    Examples
    --------
    >>> custom_steps.simulate_points(custom_steps.Window.rectangle(10, 10), 1, 0.3, counts=20).shape
    (20, 3)
    """
    rng, rates = np.random.default_rng(random_seed), np.array(rates, float, ndmin=1)
    by_pair = [np.asarray(each, float) for each in (interaction, 0 if radius is None else radius)]
    pairs = _count_pairs(window, kind, radius, *(each.shape for each in (rates, *by_pair)))
    parameters = [rates, *(each * np.ones(pairs) for each in by_pair)]
    mass = min(rates.sum() * window.area, MOST_POINTS / 2)
    process = PairwiseDensity(window, len(rates), kind, int(mass + 10 * np.sqrt(mass) + 30), rates)
    if not process.allows(parameters):
        raise ValueError(
            "rates must be above 0, and interaction at least 0: for Strauss, at most 1."
        )
    if counts is None and not exact and process.crowding(parameters)[0] > 1:
        raise ValueError("These points would jam. Lower their rates, or fix their counts.")
    if counts is not None:
        if exact:
            raise ValueError("Coupling from the past cannot fix the number of points.")
        return _with_counts(process, parameters, counts, rng)
    if exact:
        return draw_exactly(window, rates, process.repulsion(parameters), rng)
    points = process.draw(np.zeros((0, 3)), parameters, rng)
    shares = process.counts(points) + 2.0
    process.advance(points, parameters, int(30 * shares.sum()), rng, shares=shares, moving=1 / 3)
    if points[-1, 2] >= 0:
        raise ValueError(f"The pattern has over {process.capacity:,} points. Use a smaller window.")
    return points[points[:, 2] >= 0]


def _with_counts(
    process: PairwiseDensity, parameters: Parameters, counts: ArrayLike, rng: Generator
) -> Floats2:
    counts, window = np.array(counts, ndmin=1), process.window
    if counts.shape != (process.species,) or counts.dtype.kind not in "iu" or counts.min() < 0:
        raise ValueError(f"counts must be {process.species} whole numbers, 0 or more.")
    species = np.repeat(np.arange(process.species), counts)
    points = np.column_stack([window.scatter(len(species), rng), species])
    process.advance(points, parameters, MOVES * len(points), rng, shares=counts + 1.0, moving=1.0)
    if not np.isfinite(process.log_densities(points[None], parameters)[0]):
        raise ValueError("No room was found for so many points.")
    return points


def _count_pairs(window: Window, kind: str, radius: object, *shapes: tuple[int, ...]) -> int:
    """Check the arguments, given the shapes of the rates, the interaction and the radius."""
    if not isinstance(window, Window):
        raise ValueError("window must be a Window, such as Window.rectangle(10, 5).")
    if kind not in ("softcore", "strauss"):
        raise ValueError(f"kind must be 'softcore' or 'strauss', not {kind!r}.")
    if (radius is None) != (kind == "softcore"):
        raise ValueError("Strauss interaction needs a radius, and softcore takes none.")
    if len(shapes[0]) != 1 or not (species := shapes[0][0]):
        raise ValueError("rates must have a value for each species.")
    pairs = species * (species + 1) // 2
    if not set(shapes[1:]) <= {(), (pairs,)}:
        raise ValueError(
            f"interaction and radius take one value, or one for each of {pairs} pairs."
        )
    return pairs


def _pattern(values: ArrayLike, window: Window, species: int) -> np.ndarray:
    pattern = np.array(values, float)
    if pattern.ndim == 2 and pattern.shape[1] == 2 and species == 1:
        pattern = np.column_stack([pattern, np.zeros(len(pattern))])
    if pattern.shape[1:] != (3,) or not np.isin(pattern[:, 2], np.arange(species)).all():
        raise ValueError(f"A pattern has x, y and a species from 0 to {species - 1} in each row.")
    if (outside := window.locate(pattern[:, :2]) < 0).any():
        raise ValueError(f"Row {outside.argmax()} of the pattern lies outside the window.")
    return pattern
