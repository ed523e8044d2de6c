"""Density estimation across groups and a covariate, with priors that follow the data's scale."""

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from custom_steps.mcmc.adapter import Seed
from custom_steps.samplers.hddp.distribution import HDDP, Basis, HDDPOutcomes, unpack_roots

# Before any data, a component is this wide against them, and its mean this many widths from theirs.
WIDTH, INTERCEPT_SPREAD, SLOPE_SPREAD = 0.35, 2.5, 0.5


class HDDPDensity:
    """Add an HDDP mixture of normals to the open model, and observe continuous outcomes.

    The overall slopes, in the units of the data, are ``{name}_slope``, by covariate and response.
    The variable `name` holds the outcomes in standard units. For other priors, build on `HDDP`.

    Parameters
    ----------
    name : str
    outcomes : array, shape (observations,) or (observations, responses)
    group : array of labels, shape (observations,), optional
    covariate : array, shape (observations,) or (observations, covariates), optional
        The means follow a regression on it, and a Gaussian process over its range scaled to [0, 1].
    length_scale, drift : float
        As in `Basis`.
    components : int
        The truncation. Raise it if `occupied` is often above half of it.
    """

    def __init__(
        self,
        name: str,
        outcomes: ArrayLike,
        *,
        group: ArrayLike | None = None,
        covariate: ArrayLike | None = None,
        length_scale: float = 0.3,
        drift: float = 0.5,
        components: int = 20,
    ) -> None:
        outcomes = _varying("outcomes", outcomes)
        count, responses = outcomes.shape
        covariate = np.empty((count, 0)) if covariate is None else _varying("covariate", covariate)
        labels = np.zeros(count, int) if group is None else np.asarray(group)
        if len(covariate) != count or labels.shape != (count,) or (labels != labels).any():
            raise ValueError(f"group and covariate need a value for each of {count} outcomes.")
        self.groups, self._group = np.unique(labels, return_inverse=True)
        levels, level = np.unique(covariate, axis=0, return_inverse=True)
        self._centre, self._spread, self._covariate = outcomes.mean(0), outcomes.std(0), covariate
        design, positions = self._levels(levels)
        spreads = np.array([INTERCEPT_SPREAD] + [SLOPE_SPREAD] * covariate.shape[1])
        basis = Basis(design, spreads, positions, length_scale, drift * bool(covariate.size))
        sigma = np.array([0.3] + [1.0] * covariate.shape[1])[:, None]
        effect = pm.Normal(f"{name}_effect", 0, sigma, shape=(len(spreads), responses))
        if covariate.size:
            pm.Deterministic(f"{name}_slope", effect[1:] * self._spread / covariate.std(0)[:, None])
        self.mixture = HDDP(
            name,
            basis,
            groups=len(self.groups),
            effect=effect,
            scale=2 * WIDTH**2 * np.eye(responses),
            degrees=responses + 3,
            concentration=pm.Gamma(f"{name}_concentration", 2, 2),
            group_concentration=pm.Gamma(f"{name}_group_concentration", 2, 0.1),
            components=components,
        )
        standard = (outcomes - self._centre) / self._spread
        HDDPOutcomes(name, self.mixture, standard, self._group, level.ravel())

    def density(
        self,
        idata: xr.DataTree,
        points: ArrayLike,
        *,
        group: object = None,
        covariate: ArrayLike | None = None,
        random_seed: Seed = 0,
    ) -> xr.DataArray:
        """Draws of the density at some points, for one group and one value of the covariate."""
        if group is None and len(self.groups) == 1:
            group = self.groups[0]
        if group not in self.groups.tolist():
            raise ValueError(f"group must be one of {self.groups.tolist()}.")
        at = np.array([] if covariate is None else covariate, float).reshape(1, -1)
        if at.shape[1] != self._covariate.shape[1]:
            raise ValueError(f"covariate must be {self._covariate.shape[1]} numbers.")
        log_weights, roots, coefficients = self._draws(idata)
        log_weights = log_weights[:, :, self.groups.tolist().index(group)]
        log_weights = log_weights - logsumexp(log_weights, axis=-1, keepdims=True)
        (row,), (left,) = self.mixture.basis.at(*self._levels(at))
        if (responses := len(self._centre)) > 1 and np.shape(points)[-1:] != (responses,):
            raise ValueError(f"points must have a column for each of {responses} responses.")
        points = (np.reshape(points, (-1, responses)) - self._centre) / self._spread
        means, rng = row @ coefficients, np.random.default_rng(random_seed)
        density = np.zeros((*means.shape[:2], len(points)))
        for k in range(means.shape[2]):
            root, mean = roots[:, :, k], means[:, :, k, None]
            scores = (points - mean) @ root.swapaxes(-1, -2) + left * rng.normal(size=mean.shape)
            peak = np.exp(log_weights[..., k]) * np.linalg.det(root)
            density += peak[..., None] * np.exp(-(scores**2).sum(axis=-1) / 2)
        density /= (np.sqrt(2 * np.pi) * self._spread).prod()
        return xr.DataArray(density, dims=("chain", "draw", "point"), name="density")

    def occupied(self, idata: xr.DataTree) -> xr.DataArray:
        """Draws of the number of components that a new sample like this one would show."""
        log_weights = self._draws(idata)[0]
        weights = np.exp(log_weights - logsumexp(log_weights, axis=-1, keepdims=True))
        shown = -np.expm1(-np.bincount(self._group) @ weights)
        return xr.DataArray(shown.sum(axis=-1), dims=("chain", "draw"), name="occupied")

    def _draws(self, idata: xr.DataTree) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        variables = (self.mixture.log_weights, self.mixture.roots, self.mixture.coefficients)
        log_weights, roots, coefficients = (idata.posterior[rv.name].to_numpy() for rv in variables)
        return log_weights, unpack_roots(roots), coefficients

    def _levels(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The design, and the positions of the process."""
        seen = self._covariate
        design = np.column_stack([np.ones(len(values)), (values - seen.mean(0)) / seen.std(0)])
        return design, (values - seen.min(0)) / np.ptp(seen, axis=0)


def _varying(name: str, values: ArrayLike) -> np.ndarray:
    table = np.array(values, float)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not (table.size and np.isfinite(table).all() and np.ptp(table, 0).all()):
        raise ValueError(f"{name} must be finite numbers, in columns that are not constant.")
    return table
