"""How a parameter's values reach the kernels, in the graph and from posterior draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable
from scipy.special import expit

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats1, Floats3, Ints3, Kernel
from ptecol.core.fits import flat_draws, n_draws
from ptecol.parameters.linear import LinearTerm, flat


@dataclass(frozen=True)
class Parameter:
    """Arrays alone, so that a saved fit can be analysed without its model or its formulas.

    Attributes
    ----------
    index : ndarray, shape (strata, cohorts, slots)
        Which value applies in each place of the kernels' array. −1 stands for the value 0.
    power : ndarray, shape (slots,)
    variable : str, optional
        The posterior variable that holds the values.
    fixed : ndarray, shape (values,), optional
        The values, where they are given.
    terms : list of LinearTerm
        They add up to the logits of the values, where those are too many to store.
    """

    index: np.ndarray
    power: np.ndarray
    variable: str | None = None
    fixed: np.ndarray | None = None
    terms: list[LinearTerm] = field(default_factory=list)

    def values(self, posterior: xr.Dataset) -> np.ndarray:
        """Shape (draws, values)."""
        if self.fixed is not None:
            return np.broadcast_to(self.fixed, (n_draws(posterior), len(self.fixed)))
        if self.variable is None:
            return expit(sum(term.draws(posterior) for term in self.terms))
        return flat_draws(posterior, self.variable)

    def tensor(self, model: pm.Model) -> TensorVariable:
        """`values` in the graph, for one draw."""
        if self.fixed is not None:
            return flat(self.fixed)
        if self.variable is None:
            return pt.sigmoid(pt.add(*(term.tensor(model) for term in self.terms)))
        return flat(model.named_vars[self.variable])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From (draws, values) to (draws, strata, cohorts, slots)."""
        placed = np.pad(values, ((0, 0), (0, 1)))[:, self.index]
        return placed if (self.power == 1).all() else placed**self.power

    def spread_tensor(self, values: TensorVariable) -> TensorVariable:
        """`spread` in the graph, for one draw."""
        data = [self.index, self.power]
        return ops.transform(_spread, _spread_pullback, [flat(values)], data, self.index.shape)

    def typical(self) -> np.ndarray:
        """One draw in which nothing is 0 or 1 unless it was fixed so."""
        values = np.full(self.index.max() + 1, 0.5) if self.fixed is None else self.fixed
        return np.pad(values, (0, 1))[None, self.index] ** np.minimum(self.power, 1)


# A parameter's layout, and its values in the graph.
Built = tuple[Parameter, TensorVariable]


def variables_of(parameters: Mapping[str, Parameter]) -> list[str]:
    found = ([x.variable, *(term.variable for term in x.terms)] for x in parameters.values())
    return [name for names in found for name in names if name]


@Kernel
def _spread(values: Floats1, index: Ints3, power: Floats1) -> Floats3:
    placed = np.empty(index.shape)
    for s, c, t in np.ndindex(index.shape):
        value = values[index[s, c, t]] if index[s, c, t] >= 0 else 0.0
        # A user's variable may stray. NaN makes the density −inf, where a number would mislead.
        if not 0 <= value <= 1:
            value = np.nan
        placed[s, c, t] = value if power[t] == 1 else value ** power[t]
    return placed


@Kernel
def _spread_pullback(values: Floats1, index: Ints3, power: Floats1, cotangent: Floats3) -> Floats1:
    gradient = np.zeros(len(values))
    for s, c, t in np.ndindex(index.shape):
        k = index[s, c, t]
        if k >= 0 and power[t] > 0 and cotangent[s, c, t] != 0:
            slope = 1.0 if power[t] == 1 else power[t] * values[k] ** (power[t] - 1)
            gradient[k] += cotangent[s, c, t] * slope
    return gradient
