"""The prior of an HDDP mixture, as four PyMC variables."""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import multigammaln, softmax

from custom_steps.backend.internals import check_parameters
from custom_steps.core.numerics import draw_log_gamma
from custom_steps.core.tensors import joint_variable, with_static_shape
from custom_steps.samplers.hddp.basis import Basis
from custom_steps.samplers.hddp.moves.state import LEAST_SHAPE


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
        effect: Any,
        scale: Any,
        degrees: float,
        concentration: Any,
        group_concentration: Any,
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
        gamma, alpha = map(_positive, (concentration, group_concentration))
        self.basis, self.scale, self.degrees = basis, scale, float(degrees)
        start = -np.arange(components, dtype=float)
        self.log_shares = joint_variable(
            f"{name}_log_shares", [gamma], start, _shares_logp, _draw_shares
        )
        self.log_weights = joint_variable(
            f"{name}_log_weights",
            [self.log_shares, alpha],
            np.tile(start, (groups, 1)),
            _weights_logp,
            _draw_weights,
        )
        typical = packed(np.linalg.inv(np.linalg.cholesky(scale / degrees)))
        self.roots = joint_variable(
            f"{name}_roots",
            [],
            np.tile(typical, (components, 1)),
            partial(_roots_logp, scale, degrees),
            partial(draw_roots, scale, degrees),
        )
        self.coefficients = joint_variable(
            f"{name}_coefficients",
            [self.roots, effect],
            np.zeros((components, len(basis.centring), responses)),
            partial(_coefficients_logp, basis.centring),
            partial(_draw_coefficients, basis.centring),
            support_point=partial(_centred_coefficients, basis.centring),
        )


def packed(roots: np.ndarray) -> np.ndarray:
    """From triangular matrices to the values of `HDDP.roots`."""
    rows, columns = np.tril_indices(roots.shape[-1])
    values = roots[..., rows, columns]
    values[..., rows == columns] = np.log(values[..., rows == columns])
    return values


def unpacked(values: np.ndarray) -> np.ndarray:
    size = int(np.sqrt(2 * values.shape[-1]))
    roots, diagonal = np.zeros((*values.shape[:-1], size, size)), np.arange(size)
    roots[..., *np.tril_indices(size)] = values
    roots[..., diagonal, diagonal] = np.exp(roots[..., diagonal, diagonal])
    return roots


def standard_log_density(values: Any, deviations: Any, responses: int) -> Any:
    """Of normal deviations, shape (K, rows, responses), under the components' `roots`."""
    rows, columns = np.tril_indices(responses)
    density = -responses * np.log(2 * np.pi) / 2
    for row in range(responses):
        *others, last = np.flatnonzero(rows == row).tolist()
        score = pt.exp(values[:, last, None]) * deviations[:, :, row]
        score += sum(values[:, k, None] * deviations[:, :, int(columns[k])] for k in others)
        density += values[:, last, None] - score**2 / 2
    return density


def product(matrix: np.ndarray, tensor: Any) -> Any:
    # Not a dot product: BLAS would start its own threads inside each chain's.
    return (pt.as_tensor(matrix[:, :, None]) * tensor[..., None, :, :]).sum(axis=-2)


def _positive(value: Any) -> Any:
    is_number = not isinstance(value, pt.TensorVariable)
    if np.ndim(value) != 0 or (is_number and not 0 < value < np.inf):
        raise ValueError(f"A concentration must be a positive scalar, not {value!r}.")
    return with_static_shape(value)


def _log_gamma_logp(value: Any, shape: Any, concentration: Any) -> Any:
    density = (shape * value - pt.exp(value) - pt.gammaln(shape)).sum()
    return check_parameters(density, concentration > 0, msg="concentration > 0")


def _shares_logp(value: Any, gamma: Any, start: Any) -> Any:
    return _log_gamma_logp(value, gamma / start.shape[0], gamma)


def _draw_shares(gamma: Any, start: np.ndarray, rng: np.random.Generator, size: Any) -> Any:
    return draw_log_gamma(gamma / len(start), start.shape, rng)


def _weights_logp(value: Any, log_shares: Any, alpha: Any, start: Any) -> Any:
    return _log_gamma_logp(value, alpha * pt.special.softmax(log_shares) + LEAST_SHAPE, alpha)


def _draw_weights(
    log_shares: Any, alpha: Any, start: np.ndarray, rng: np.random.Generator, size: Any
) -> Any:
    return draw_log_gamma(alpha * softmax(log_shares) + LEAST_SHAPE, start.shape, rng)


def _roots_logp(scale: np.ndarray, degrees: float, value: Any, start: Any) -> Any:
    """The trace in the density is that of so many normal deviations: the columns of Ψ's root."""
    size, root = len(scale), np.linalg.cholesky(scale)
    diagonal = np.flatnonzero(np.equal(*np.tril_indices(size)))
    constant = degrees * np.log(root.diagonal() / np.sqrt(2)).sum() + size * np.log(2)
    constant += size**2 * np.log(2 * np.pi) / 2 - multigammaln(degrees / 2, size)
    powers = degrees - 2 * size + 1 + np.arange(size)
    density = standard_log_density(value, pt.as_tensor(root.T[None]), size).sum(axis=1)
    return (density + (value[:, diagonal] * powers).sum(axis=1) + constant).sum()


def draw_roots(
    scale: np.ndarray, degrees: float, start: np.ndarray, rng: np.random.Generator, size: Any
) -> Any:
    """Bartlett's decomposition."""
    count, diagonal = len(start), np.arange(len(scale))
    factor = np.tril(rng.standard_normal((count, *scale.shape)))
    squares = rng.chisquare(degrees - diagonal[::-1], (count, len(scale)))
    factor[:, diagonal, diagonal] = np.sqrt(squares)
    return packed(factor @ np.linalg.inv(np.linalg.cholesky(scale)))


def _coefficients_logp(
    centring: np.ndarray, value: Any, roots: Any, effect: Any, start: Any
) -> Any:
    deviations = value - product(centring, effect)
    return standard_log_density(roots, deviations, effect.type.shape[-1]).sum()


def _draw_coefficients(
    centring: np.ndarray, roots: Any, effect: Any, start: Any, rng: np.random.Generator, size: Any
) -> Any:
    factors = np.linalg.inv(unpacked(roots)).transpose(0, 2, 1)
    return centring @ effect + rng.standard_normal(start.shape) @ factors


def _centred_coefficients(
    centring: np.ndarray, rv: Any, size: Any, roots: Any, effect: Any, start: Any
) -> Any:
    return start + product(centring, effect)
