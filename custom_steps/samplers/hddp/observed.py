"""What is seen of an HDDP mixture: its outcomes themselves, or captures that depend on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import log_expit, softmax

from custom_steps.backend import ops
from custom_steps.backend.internals import check_parameters
from custom_steps.core.numerics import draw_poisson
from custom_steps.core.tensors import joint_variable, tag_ancestors, with_static_shape
from custom_steps.likelihoods.stopover.layout import Sightings
from custom_steps.likelihoods.stopover.likelihood import mixed_span_chances, stopover_density
from custom_steps.mcmc.adapter import register
from custom_steps.samplers.hddp.basis import Basis
from custom_steps.samplers.hddp.prior import HDDP, product, standard_log_density, unpacked


@dataclass(frozen=True, eq=False)
class Design:
    """A mixture's constants. Its observed variable takes the weights, roots and coefficients."""

    basis: Basis
    scale: np.ndarray
    degrees: float


@dataclass(frozen=True, eq=False)
class OutcomeDesign(Design):
    group: np.ndarray
    level: np.ndarray

    def logp(self, value: Any, log_weights: Any, roots: Any, coefficients: Any, _: Any) -> Any:
        deviations = value - product(self.basis.matrix, coefficients)[:, self.level]
        terms = standard_log_density(roots, deviations, len(self.scale))
        terms += pt.special.log_softmax(log_weights, axis=1)[self.group].T
        most = terms.max(axis=0)
        return (most + pt.log(pt.exp(terms - most).sum(axis=0))).sum()

    def random(
        self, log_weights: Any, roots: Any, coefficients: Any, start: Any, rng: Any, size: Any
    ) -> np.ndarray:
        odds = log_weights[self.group]
        component = np.argmax(odds + rng.gumbel(size=odds.shape), axis=1)
        noise = np.linalg.inv(unpacked(roots))[component] @ rng.standard_normal((*start.shape, 1))
        return (self.basis.matrix @ coefficients)[component, self.level] + noise[..., 0]


@dataclass(frozen=True, eq=False)
class CaptureDesign(Design):
    """Its variable also takes the logits of capture, and the intensities."""

    sightings: Sightings

    def logp(
        self, value: Any, log_weights: Any, roots: Any, coefs: Any, logits: Any, sizes: Any, _: Any
    ) -> Any:
        rates = (pt.special.softmax(log_weights, axis=1) * sizes[:, None]).T
        means = product(self.basis.matrix, coefs)
        spread, rest = pt.exp(-roots[:, 0]), pt.exp(-roots[:, 2])
        shapes = pt.stack([spread, -roots[:, 1] * rest, rest], axis=1)
        tallies = [_tally(matrix, value[:-1]) for matrix in self.sightings.tallying]
        data = [*tallies, *self.sightings.layout]
        parameters = [with_static_shape(each) for each in (rates, means, shapes, logits)]
        density = ops.log_density(stopover_density, parameters, data)
        density -= pt.gammaln(value + np.float64(1)).sum()
        return check_parameters(density, pt.eq(value[-1], 0), msg="every history is listed")

    def random(
        self,
        log_weights: Any,
        roots: Any,
        coefs: Any,
        logits: Any,
        sizes: Any,
        _: Any,
        **given: Any,
    ) -> np.ndarray:
        rates = (softmax(log_weights, axis=1) * sizes[:, None]).T
        means, logits = self.basis.matrix @ coefs, np.asarray(logits, float)
        listed, seen = expected_counts(self.sightings, rates, means, shapes_of(roots), logits)
        expected = np.append(listed, max(seen.sum() - listed.sum(), 0))
        return draw_poisson(expected, given["rng"])


def HDDPOutcomes(name: str, mixture: HDDP, outcomes: Any, group: Any, level: Any) -> Any:
    """Observe draws from the mixture.

    Parameters
    ----------
    name : str
    mixture : HDDP
    outcomes : array, shape (observations, responses)
    group, level : arrays of int, shape (observations,)
        Counted from 0. A level is a row of the mixture's `Basis`.
    """
    outcomes = np.array(outcomes, float)
    if outcomes.shape[1:] != (len(mixture.scale),) or not np.isfinite(outcomes).all():
        raise ValueError(f"outcomes must be finite, with {len(mixture.scale)} columns.")
    group = _indices("group", group, len(outcomes), mixture.log_weights.type.shape[0])
    level = _indices("level", level, len(outcomes), len(mixture.basis.design))
    design = OutcomeDesign(mixture.basis, mixture.scale, mixture.degrees, group, level)
    return _observe(name, mixture, design, [], outcomes)


def HDDPCaptures(
    name: str, mixture: HDDP, sightings: Sightings, counts: Any, logits: Any, intensity: Any
) -> Any:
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
    return _observe(name, mixture, design, [logits, intensity], np.append(counts, 0))


def design_of(variable: Any) -> OutcomeDesign | CaptureDesign | None:
    return getattr(variable.owner.op, "hddp_design", None)


def shapes_of(roots: np.ndarray) -> np.ndarray:
    """From `HDDP.roots` to the shapes that `custom_steps.likelihoods.stopover` takes."""
    spread, rest = np.exp(-roots[..., 0]), np.exp(-roots[..., 2])
    return np.stack([spread, -roots[..., 1] * rest, rest], axis=-1)


def expected_counts(
    sightings: Sightings, rates: np.ndarray, means: np.ndarray, shapes: np.ndarray, logits: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Of each history, and of the animals seen in each season."""
    mixed = mixed_span_chances(sightings.layout, rates, means, shapes, logits)
    caught, missed = sightings.outcomes
    within = np.exp(caught @ log_expit(logits) + missed @ log_expit(-logits))
    return mixed[sightings.span] * within, mixed[len(sightings.layout.spans) :]


def _observe(name: str, mixture: HDDP, design: Any, others: list[Any], data: np.ndarray) -> Any:
    inputs = [mixture.log_weights, mixture.roots, mixture.coefficients, *others]
    variable = joint_variable(
        name, inputs, np.zeros_like(data), design.logp, design.random, observed=data
    )
    # Each CustomDist has a class of its own, which unlike a tag survives changes to the model.
    type(variable.owner.op).hddp_design = design
    tag_ancestors(inputs, "hddp_model")
    register("hddp", variable)
    return variable


def _tally(matrix: Any, counts: Any) -> Any:
    """A sparse matrix times the counts."""
    entries = matrix.tocoo()
    return pt.zeros(matrix.shape[0])[entries.row].inc(entries.data * counts[entries.col])


def _indices(name: str, values: Any, size: int, limit: float) -> np.ndarray:
    values = np.asarray(values)
    if values.shape != (size,) or not ((values >= 0) & (values < limit) & (values % 1 == 0)).all():
        raise ValueError(f"{name} must be {size} whole numbers, at least 0 and below {limit}.")
    return values.astype(np.int64)
