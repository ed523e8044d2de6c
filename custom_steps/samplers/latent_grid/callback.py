"""The model as the moves see it: one C function from a position to `Chain.model`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import clone_replace
from pytensor.graph.traversal import ancestors

from custom_steps.backend.linking import CFunction
from custom_steps.core.tensors import INTERPRETED, dist_params
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.samplers.latent_grid.conjugacy import Conjugate, intensity_of
from custom_steps.samplers.latent_grid.eligibility import INTENSITY
from custom_steps.samplers.latent_grid.moves.state import LOG_ZERO, SIMPLEX
from custom_steps.samplers.latent_grid.terms import GridTerms

_SOURCE = """
def callback(position, result, data):
    try:
        (values,) = graph(carray(position, ({size},)), *DATA)
    except Exception:
        result[{length} - 2], result[{length} - 1] = inf, -inf
        return
    for k in range({length}):
        result[k] = values[k]
"""
LEAST_SHAPE = 1e-3


class Callback(CFunction):
    """The compiled graph, and what the moves must know of it.

    Attributes
    ----------
    length : int
        Of its output.
    prior_rates : ndarray
        Of the Gamma priors that stand in for the intensities' own.
    watched : bool
        Whether its remainder depends on the animals.
    """

    def __init__(
        self,
        terms: GridTerms,
        flat: FlatModel,
        conjugates: Sequence[Conjugate],
        moved: Sequence[Any],
    ) -> None:
        self._size = len(flat.start)
        splits = [each for each in conjugates if each.form != INTENSITY]
        stand_ins = {
            c.variable: _nearest_gamma(flat, c.variable) for c in conjugates[len(splits) :]
        }
        self.prior_rates = np.concatenate([np.empty(0), *(b for _, b in stand_ins.values())])
        known = [terms.grid, *terms.observed, *(each.variable for each in splits)]
        remainder = flat.sum_changed_by(moved, known)
        self.watched = flat.value_of(terms.grid) in set(ancestors([remainder]))
        for variable, (shape, rate) in stand_ins.items():
            value = flat.value_of(variable).ravel()
            remainder -= ((shape - 1) * pt.log(value) - rate * value).sum()
        rates, *weights = flat.in_values([terms.rates, *(_weights(flat, each) for each in splits)])
        rates = _at_neutral(rates, flat, conjugates)
        cells = terms.slices.cell[terms.slices.open]
        totals = pt.zeros(len(self.prior_rates) + 1)
        if len(cells):
            totals = totals[intensity_of(conjugates, terms)[cells]].inc(rates[cells])
        valid = pt.all((rates >= 0) & (rates < np.inf))
        totals, remainder = pt.where(valid, totals, np.inf), pt.where(valid, remainder, -np.inf)
        logs = pt.where(pt.eq(rates, 0), LOG_ZERO, pt.log(rates))
        shapes = [shape for shape, _ in stand_ins.values()]
        self._graph = flat.compile_graph(
            [pt.concatenate([logs, *weights, *shapes, totals, remainder[None]])]
        )
        atoms = sum(int(np.prod(each.shape)) for each in conjugates)
        self.length = terms.cells + 2 * len(terms.detected) + atoms + len(self.prior_rates) + 2

    def __call__(self, position: np.ndarray) -> np.ndarray:
        result = np.empty(self.length)
        self.call(position, result)
        return result

    def source(self) -> tuple[str, dict[str, Any]]:
        return _SOURCE.format(size=self._size, length=self.length), {}


def _weights(flat: FlatModel, split: Conjugate) -> Any:
    """The prior's parameters, one for each atom."""
    shape = flat.places[split.variable].shape
    parameters = [pt.broadcast_to(x, shape).astype("float64") for x in dist_params(split.variable)]
    return (parameters[0] if split.form == SIMPLEX else pt.stack(parameters, axis=-1)).ravel()


def _at_neutral(graph: Any, flat: FlatModel, conjugates: Sequence[Conjugate]) -> Any:
    """With the atoms constant, PyTensor works the whole tree out once, as it compiles."""
    constants = {}
    for each in conjugates:
        value = flat.value_of(each.variable)
        neutral = each.value(each.neutral()).reshape(flat.places[each.variable].shape)
        constants[value] = value.type.filter_variable(pt.constant(neutral, dtype=value.dtype))
    return clone_replace(graph, constants)


def _nearest_gamma(flat: FlatModel, variable: Any) -> tuple[np.ndarray, np.ndarray]:
    """The shape and rate that best match each element's prior. A Gamma matches itself.

    The closer the match, the less often the remainder has to refuse a draw.
    """
    place = flat.places[variable]
    logs = np.linspace(-7, 28, 7000)
    values = np.exp(logs)
    grid = np.broadcast_to(values.reshape(-1, *(1,) * place.ndim), (len(logs), *place.shape))
    graph = flat.in_values([pm.logp(variable, grid, warn_rvs=False)])
    with np.errstate(all="ignore"):
        densities = flat.compile(graph, mode=INTERPRETED)(flat.start)[0].reshape(len(logs), -1)
    matches = []
    for density in np.nan_to_num(densities.T + logs, nan=-np.inf, neginf=-np.inf):
        near = np.isfinite(density) & (density > density.max() - 8)
        columns = [np.ones(near.sum()), logs[near], -values[near] / values[near].max(initial=1)]
        weights = np.exp((density[near] - density.max()) / 4)
        fitted = np.linalg.lstsq((np.stack(columns) * weights).T, density[near] * weights)[0]
        rate = fitted[2] / values[near].max(initial=1)
        matches.append((max(fitted[1], LEAST_SHAPE), max(rate, 0.0)))
    shape, rate = np.array(matches).T
    return shape, rate
