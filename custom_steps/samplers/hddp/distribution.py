"""An HDDP mixture in a model: its basis, its prior, and the outcomes or captures that are seen."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike, TensorVariable
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import log_expit, multigammaln, softmax

from custom_steps.backend import ops
from custom_steps.backend.internals import check_parameters
from custom_steps.backend.kernels import Floats1, Floats2, Floats3
from custom_steps.core.numerics import draw_log_gamma, draw_poisson
from custom_steps.core.tensors import joint_variable, tag_ancestors, with_static_shape
from custom_steps.likelihoods.stopover.layout import Sightings
from custom_steps.likelihoods.stopover.likelihood import mixed_span_chances, stopover_density
from custom_steps.mcmc.adapter import register
from custom_steps.samplers.hddp.gibbs import LEAST_SHAPE

# The process keeps all of its variance but this share, at every level.
LOST_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Basis:
    """How a component's mean varies over the levels of a covariate, such as years.

    Spreads are in the component's own standard deviations.

    Attributes
    ----------
    design : ndarray, shape (levels, terms)
        X.
    spreads : ndarray, shape (terms,)
        Of a component's coefficients about the overall effect: the roots of B's diagonal.
    positions : ndarray, shape (levels, axes)
        The correlation of the process is exp(−d² / `length_scale`²) at a distance d.
    length_scale : float
    drift : float
        The spread of the process.
    """

    design: np.ndarray
    spreads: np.ndarray
    positions: np.ndarray
    length_scale: float = 0.3
    drift: float = 0.5

    def __post_init__(self) -> None:
        for name in ("design", "spreads", "positions"):
            object.__setattr__(self, name, np.array(getattr(self, name), float))
        design, positions = self.design, self.positions
        if design.ndim != 2 or positions.ndim != 2 or len(design) != len(positions):
            raise ValueError("design and positions must be tables with a row for each level.")
        if not (np.isfinite(design).all() and np.isfinite(positions).all() and design.size):
            raise ValueError("design and positions must hold finite numbers.")
        if self.spreads.shape != design.shape[1:] or not (self.spreads > 0).all():
            raise ValueError("spreads must be a positive number for each column of the design.")
        if not (self.length_scale > 0 and 0 <= self.drift < np.inf):
            raise ValueError("length_scale must be above 0, and drift at least 0.")

    @cached_property
    def matrix(self) -> np.ndarray:
        """F, of shape (levels, coefficients). A component's means are F times its coefficients."""
        return self.at(self.design, self.positions)[0]

    @cached_property
    def centring(self) -> np.ndarray:
        """From the overall effect to the prior mean of the coefficients."""
        return np.eye(self.matrix.shape[1], len(self.spreads)) / self.spreads

    def at(
        self, design: np.ndarray, positions: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows of F for any levels, and the spread of the process that they leave unexplained.

        Levels without `positions` are taken to be far from all others.
        """
        anchors, root = self._anchors
        process = np.zeros((len(design), len(anchors)))
        if positions is not None and len(anchors):
            process = solve_triangular(root, self._correlation(anchors, positions), lower=True).T
        left = np.sqrt(np.maximum(1 - (process**2).sum(axis=1), 0))
        return np.hstack([design * self.spreads, self.drift * process]), self.drift * left

    @cached_property
    def _anchors(self) -> tuple[np.ndarray, np.ndarray]:
        """Pivoted Cholesky: the levels that determine the process, and their correlation's root."""
        left, chosen = np.ones(len(self.positions)), []
        columns = np.empty((len(left), 0))
        while self.drift and left.max() > LOST_VARIANCE:
            # Rounding must not choose between equals: a saved fit relies on the same choice.
            chosen.append(k := int(np.argmax(left > left.max() * (1 - 1e-6))))
            column = self._correlation(self.positions, self.positions[[k]])[:, 0]
            column = (column - columns @ columns[k]) / np.sqrt(left[k])
            columns, left = np.column_stack([columns, column]), left - column**2
        return self.positions[chosen], columns[chosen]

    def _correlation(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.exp(-cdist(one, other, "sqeuclidean") / self.length_scale**2)


class HDDP:
    """Add a mixture of normals that groups share, and whose means move with a covariate.

    The Dirichlet processes are in their weak limit, with K components::

        shares ~ Dirichlet(γ / K)          weights[group] ~ Dirichlet(α · shares)
        Σ[k] ~ inverse Wishart(ν, Ψ)       means[k] ~ MN(X b, X B Xᵀ + drift² · correlation, Σ[k])

    Observe it once, with `HDDPOutcomes` or `HDDPCaptures`.

    Parameters
    ----------
    name : str
    basis : Basis
    groups : int
    effect : array or tensor, shape (terms, responses)
        b.
    scale : array, shape (responses, responses)
    degrees : float
        Ψ and ν.
    concentration, group_concentration : scalars
        γ and α.
    components : int
        K.

    Attributes
    ----------
    log_shares, log_weights : variables, shapes (K,) and (groups, K)
        The logarithms of Gamma variables, whose softmax is the Dirichlet.
    roots : variable, shape (K, responses · (responses + 1) / 2)
        The rows of a lower triangular M with MᵀM = Σ⁻¹. Its diagonal is held as logarithms.
    coefficients : variable, shape (K, coefficients, responses)
        Of `Basis.matrix`. The names of all four begin with ``{name}_``.
    """

    def __init__(
        self,
        name: str,
        basis: Basis,
        *,
        groups: int,
        effect: TensorLike,
        scale: ArrayLike,
        degrees: float,
        concentration: TensorLike,
        group_concentration: TensorLike,
        components: int = 20,
    ) -> None:
        scale, effect = np.array(scale, float, ndmin=2), with_static_shape(effect)
        responses = len(scale)
        if not (np.allclose(scale, scale.T) and np.linalg.eigvalsh(scale).min() > 0):
            raise ValueError("scale must be symmetric and positive definite.")
        if not responses - 1 < degrees < np.inf:
            raise ValueError(f"degrees must be above {responses - 1}.")
        if effect.type.shape != (shape := (len(basis.spreads), responses)):
            raise ValueError(f"effect must have shape {shape}: terms by responses.")
        if not all(isinstance(size, Integral) and size > 0 for size in (groups, components)):
            raise ValueError("groups and components must be whole numbers, 1 or more.")
        for value in (concentration, group_concentration):
            if np.ndim(value) != 0 or not (isinstance(value, TensorVariable) or 0 < value < np.inf):
                raise ValueError(f"A concentration must be a positive scalar, not {value!r}.")
        gamma, alpha = map(with_static_shape, (concentration, group_concentration))
        self.basis, self.scale, self.degrees = basis, scale, float(degrees)
        design, start = HDDPDesign(basis, scale, degrees), -np.arange(components, dtype=float)
        self.log_shares = joint_variable(
            f"{name}_log_shares", [gamma], start, _shares_logp, _draw_shares
        )
        inputs, start = [self.log_shares, alpha], np.tile(start, (groups, 1))
        self.log_weights = joint_variable(
            f"{name}_log_weights", inputs, start, _weights_logp, _draw_weights
        )
        start = np.tile(
            pack_roots(np.linalg.inv(np.linalg.cholesky(scale / degrees))), (components, 1)
        )
        self.roots = joint_variable(
            f"{name}_roots", [], start, design.roots_logp, design.draw_roots
        )
        self.coefficients = joint_variable(
            f"{name}_coefficients",
            [self.roots, effect],
            np.zeros((components, len(basis.centring), responses)),
            design.coefficients_logp,
            design.draw_coefficients,
            support_point=design.centred_coefficients,
        )


def pack_roots(roots: np.ndarray) -> np.ndarray:
    """From triangular matrices to the values of `HDDP.roots`."""
    rows, columns = np.tril_indices(roots.shape[-1])
    values = roots[..., rows, columns]
    values[..., rows == columns] = np.log(values[..., rows == columns])
    return values


def unpack_roots(values: np.ndarray) -> np.ndarray:
    size = int(np.sqrt(2 * values.shape[-1]))
    roots, diagonal = np.zeros((*values.shape[:-1], size, size)), np.arange(size)
    roots[..., *np.tril_indices(size)] = values
    roots[..., diagonal, diagonal] = np.exp(roots[..., diagonal, diagonal])
    return roots


def standard_log_density(
    values: TensorVariable, deviations: TensorVariable, responses: int
) -> TensorVariable:
    """Of normal deviations, shape (K, rows, responses), under the components' `roots`."""
    rows, columns = np.tril_indices(responses)
    density = -responses * np.log(2 * np.pi) / 2
    for row in range(responses):
        *others, last = np.flatnonzero(rows == row).tolist()
        score = pt.exp(values[:, last, None]) * deviations[:, :, row]
        score += sum(values[:, k, None] * deviations[:, :, int(columns[k])] for k in others)
        density += values[:, last, None] - score**2 / 2
    return density


def matrix_product(matrix: np.ndarray, tensor: TensorVariable) -> TensorVariable:
    # Not a dot matrix_product: BLAS would start its own threads inside each chain's.
    return (pt.as_tensor(matrix[:, :, None]) * tensor[..., None, :, :]).sum(axis=-2)


def _log_gamma_logp(
    value: TensorVariable, shape: TensorVariable, concentration: TensorVariable
) -> TensorVariable:
    density = (shape * value - pt.exp(value) - pt.gammaln(shape)).sum()
    return check_parameters(density, concentration > 0, msg="concentration > 0")


def _shares_logp(
    value: TensorVariable, gamma: TensorVariable, start: TensorVariable
) -> TensorVariable:
    return _log_gamma_logp(value, gamma / start.shape[0], gamma)


def _draw_shares(gamma: float, start: Floats1, rng: Generator, size: object) -> Floats1:
    return draw_log_gamma(gamma / len(start), start.shape, rng)


def _weights_logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
    log_shares, alpha, _ = parameters
    return _log_gamma_logp(value, alpha * pt.special.softmax(log_shares) + LEAST_SHAPE, alpha)


def _draw_weights(*parameters: np.ndarray, rng: Generator, size: object) -> Floats2:
    log_shares, alpha, start = parameters
    return draw_log_gamma(alpha * softmax(log_shares) + LEAST_SHAPE, start.shape, rng)


@dataclass(frozen=True, eq=False)
class HDDPDesign:
    """A mixture's constants, and the prior of its components, as `joint_variable` takes it."""

    basis: Basis
    scale: np.ndarray
    degrees: float

    def roots_logp(self, value: TensorVariable, start: TensorVariable) -> TensorVariable:
        """The trace in the density is that of normal deviations: the columns of Ψ's root."""
        size, root, degrees = len(self.scale), np.linalg.cholesky(self.scale), self.degrees
        diagonal = np.flatnonzero(np.equal(*np.tril_indices(size)))
        constant = degrees * np.log(root.diagonal() / np.sqrt(2)).sum() + size * np.log(2)
        constant += size**2 * np.log(2 * np.pi) / 2 - multigammaln(degrees / 2, size)
        powers = degrees - 2 * size + 1 + np.arange(size)
        density = standard_log_density(value, pt.as_tensor(root.T[None]), size).sum(axis=1)
        return (density + (value[:, diagonal] * powers).sum(axis=1) + constant).sum()

    def draw_roots(self, start: Floats2, rng: Generator, size: object = None) -> Floats2:
        """Bartlett's decomposition."""
        count, diagonal = len(start), np.arange(len(self.scale))
        factor = np.tril(rng.standard_normal((count, *self.scale.shape)))
        squares = rng.chisquare(self.degrees - diagonal[::-1], (count, len(self.scale)))
        factor[:, diagonal, diagonal] = np.sqrt(squares)
        return pack_roots(factor @ np.linalg.inv(np.linalg.cholesky(self.scale)))

    def coefficients_logp(
        self, value: TensorVariable, *parameters: TensorVariable
    ) -> TensorVariable:
        roots, effect, _ = parameters
        deviations = value - matrix_product(self.basis.centring, effect)
        return standard_log_density(roots, deviations, len(self.scale)).sum()

    def draw_coefficients(self, *parameters: np.ndarray, rng: Generator, size: object) -> Floats3:
        roots, effect, start = parameters
        factors = np.linalg.inv(unpack_roots(roots)).transpose(0, 2, 1)
        return self.basis.centring @ effect + rng.standard_normal(start.shape) @ factors

    def centred_coefficients(self, *arguments: TensorVariable) -> TensorVariable:
        *_, effect, start = arguments
        return start + matrix_product(self.basis.centring, effect)


@dataclass(frozen=True, eq=False)
class OutcomeDesign(HDDPDesign):
    """Its observed variable takes the weights, roots and coefficients."""

    group: np.ndarray
    level: np.ndarray

    def logp(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        log_weights, roots, coefficients, _ = parameters
        deviations = value - matrix_product(self.basis.matrix, coefficients)[:, self.level]
        terms = standard_log_density(roots, deviations, len(self.scale))
        terms += pt.special.log_softmax(log_weights, axis=1)[self.group].T
        most = terms.max(axis=0)
        return (most + pt.log(pt.exp(terms - most).sum(axis=0))).sum()

    def random(self, *parameters: np.ndarray, rng: Generator, size: object) -> np.ndarray:
        log_weights, roots, coefficients, start = parameters
        odds = log_weights[self.group]
        component = np.argmax(odds + rng.gumbel(size=odds.shape), axis=1)
        noise = np.linalg.inv(unpack_roots(roots))[component] @ rng.standard_normal(
            (*start.shape, 1)
        )
        return (self.basis.matrix @ coefficients)[component, self.level] + noise[..., 0]


@dataclass(frozen=True, eq=False)
class CaptureDesign(HDDPDesign):
    """Its variable also takes the logits of capture, and the intensities."""

    sightings: Sightings

    def logp(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        log_weights, roots, coefs, logits, sizes, _ = parameters
        rates = (pt.special.softmax(log_weights, axis=1) * sizes[:, None]).T
        means = matrix_product(self.basis.matrix, coefs)
        spread, rest = pt.exp(-roots[:, 0]), pt.exp(-roots[:, 2])
        shapes = pt.stack([spread, -roots[:, 1] * rest, rest], axis=1)
        counts, matrices = value[:-1], (each.tocoo() for each in self.sightings.tallying)
        # Each sparse matrix times the counts.
        tallies = [pt.zeros(x.shape[0])[x.row].inc(x.data * counts[x.col]) for x in matrices]
        data = [*tallies, *self.sightings.layout]
        inputs = [with_static_shape(each) for each in (rates, means, shapes, logits)]
        density = ops.log_density(stopover_density, inputs, data)
        density -= pt.gammaln(value + np.float64(1)).sum()
        return check_parameters(density, pt.eq(value[-1], 0), msg="every history is listed")

    def random(self, *parameters: np.ndarray, rng: Generator, size: object) -> np.ndarray:
        log_weights, roots, coefs, logits, sizes, _ = parameters
        rates = (softmax(log_weights, axis=1) * sizes[:, None]).T
        means, logits = self.basis.matrix @ coefs, np.asarray(logits, float)
        listed, seen = expected_counts(self.sightings, rates, means, shapes_of(roots), logits)
        expected = np.append(listed, max(seen.sum() - listed.sum(), 0))
        return draw_poisson(expected, rng)


ObservedDesign = OutcomeDesign | CaptureDesign


def HDDPOutcomes(
    name: str, mixture: HDDP, outcomes: ArrayLike, group: ArrayLike, level: ArrayLike
) -> TensorVariable:
    """Observe draws from the mixture.

    Parameters
    ----------
    name : str
    mixture : HDDP
    outcomes : array, shape (observations, responses)
    group, level : arrays of int, shape (observations,)
        Counted from 0. A level is a row of the mixture's `Basis`.

    Returns
    -------
    TensorVariable, shape (observations, responses)

    Examples
    --------
    >>> basis = custom_steps.Basis(design=[[1]], spreads=[2], positions=[[0]])
    >>> priors = {"scale": 1, "degrees": 4, "concentration": 1, "group_concentration": 5}
    >>> with pm.Model():
    ...     mixture = custom_steps.HDDP("mixture", basis, groups=2, effect=[[0]], **priors)
    ...     _ = custom_steps.HDDPOutcomes("length", mixture, [[0.3], [1.2]], [0, 1], [0, 0])
    """
    outcomes = np.array(outcomes, float)
    if outcomes.shape[1:] != (len(mixture.scale),) or not np.isfinite(outcomes).all():
        raise ValueError(f"outcomes must be finite, with {len(mixture.scale)} columns.")
    group = _indices("group", group, len(outcomes), mixture.log_weights.type.shape[0])
    level = _indices("level", level, len(outcomes), len(mixture.basis.design))
    design = OutcomeDesign(mixture.basis, mixture.scale, mixture.degrees, group, level)
    return _observe(name, mixture, design, outcomes)


def HDDPCaptures(
    name: str,
    mixture: HDDP,
    sightings: Sightings,
    counts: ArrayLike,
    logits: TensorLike,
    intensity: TensorVariable,
) -> TensorVariable:
    """Observe captures of animals whose arrival and transformed stay follow the mixture.

    Sites are its groups, and years its levels. The variable counts each history and then, as 0,
    any other. Its density has the animals' components, arrivals and stays summed out.

    Parameters
    ----------
    name : str
    mixture : HDDP
        With two responses, in units of the stay at which the transformation turns linear.
    sightings : Sightings
    counts : array of int, shape (histories,)
    logits : array or tensor, shape (cells,)
        Of capture.
    intensity : tensor, shape (sites,)
        The expected animals in a year. `HDDPStep` needs it to be a variable of the model.
    """
    logits, intensity = with_static_shape(logits), with_static_shape(intensity)
    sites = mixture.log_weights.type.shape[0]
    if len(mixture.scale) != 2 or len(mixture.basis.design) != sightings.year.max() + 1:
        raise ValueError("The mixture must have two responses, and a level for each year.")
    if intensity.type.shape != (sites,) or set(sightings.site.tolist()) != set(range(sites)):
        raise ValueError(f"Each of the mixture's {sites} groups needs an intensity and a visit.")
    if logits.type.shape != (sightings.cell.max() + 1,):
        raise ValueError("logits must have a value for each cell.")
    counts = _indices("counts", counts, len(sightings.span), np.inf)
    design = CaptureDesign(mixture.basis, mixture.scale, mixture.degrees, sightings)
    return _observe(name, mixture, design, np.append(counts, 0), logits, intensity)


def design_of(variable: TensorVariable) -> ObservedDesign | None:
    return getattr(variable.owner.op, "hddp_design", None)


def shapes_of(roots: np.ndarray) -> np.ndarray:
    """From `HDDP.roots` to the shapes that `custom_steps.likelihoods.stopover` takes."""
    spread, rest = np.exp(-roots[..., 0]), np.exp(-roots[..., 2])
    return np.stack([spread, -roots[..., 1] * rest, rest], axis=-1)


def expected_counts(
    sightings: Sightings, rates: Floats2, means: Floats3, shapes: Floats2, logits: Floats1
) -> tuple[np.ndarray, np.ndarray]:
    """Of each history, and of the animals seen in each season."""
    mixed = mixed_span_chances(sightings.layout, rates, means, shapes, logits)
    caught, missed = sightings.outcomes
    within = np.exp(caught @ log_expit(logits) + missed @ log_expit(-logits))
    return mixed[sightings.span] * within, mixed[len(sightings.layout.spans) :]


def _observe(
    name: str, mixture: HDDP, design: ObservedDesign, data: np.ndarray, *others: TensorVariable
) -> TensorVariable:
    inputs = [mixture.log_weights, mixture.roots, mixture.coefficients, *others]
    variable = joint_variable(
        name, inputs, np.zeros_like(data), design.logp, design.random, observed=data
    )
    # Each CustomDist has a class of its own, which unlike a tag survives changes to the model.
    type(variable.owner.op).hddp_design = design
    tag_ancestors(inputs, "hddp_model")
    register("hddp", variable)
    return variable


def _indices(name: str, values: ArrayLike, size: int, limit: float) -> np.ndarray:
    values = np.asarray(values)
    if values.shape != (size,) or not ((values >= 0) & (values < limit) & (values % 1 == 0)).all():
        raise ValueError(f"{name} must be {size} whole numbers, at least 0 and below {limit}.")
    return values.astype(np.int64)
