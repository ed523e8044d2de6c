"""Surveys so small that every grid can be listed. Each gives a model and its exact posterior."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from custom_steps import AtRisk, GridCounts, GridDetections, LatentGrid, Slices
from custom_steps.samplers.latent_grid.distribution import assign_to_grid_step
from tests.custom_steps.samplers.latent_grid import exact
from tests.custom_steps.samplers.latent_grid.checking import draws_of

ENTRY = (0.5, 0.3, 0.2)
CELLS = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]


@dataclass
class Case:
    """`classes` are the places in the flattened grid that can hold an animal."""

    model: pm.Model
    posterior: exact.Posterior
    classes: np.ndarray

    def with_classes(self, draws):
        animals = draws["grid"].reshape(len(draws["grid"]), -1)
        assert not np.delete(animals, self.classes, axis=1).any()
        return draws | {"classes": animals[:, self.classes]}

    def draws(self, sampler, **options):
        return self.with_classes(draws_of(sampler, **options))


def lives(size, young, old, entry=ENTRY):
    """The means of `CELLS`, for arrays or tensors. `young` is survival of the first gap."""
    fates = [1 - young, young * (1 - old), young * old, 1 - young, young, 1]
    return [size * entry[i] * fate for (i, _), fate in zip(CELLS, fates, strict=True)]


def as_grid(means, cells=CELLS):
    return pt.zeros((4, 4))[tuple(np.transpose(cells))].set(pt.stack(means))


def counts_case(model, values, weights, means, counts, chance, cells=CELLS, most=12, factor=None):
    states, ways = exact.open_states(len(cells), most)
    visited = np.flatnonzero(~np.isnan(counts))
    looks = exact.Looks(exact.stays(cells, visited + 1), np.array(counts)[visited], chance)
    ways = ways if factor is None else ways + factor(states)
    rates, is_open = np.stack(means, axis=1), np.ones(len(cells))
    posterior = exact.listed(values, weights, states, ways, rates, is_open, [looks])
    return Case(model, posterior, np.array([4 * i + j for i, j in cells]))


def margins():
    """Constant survival, with all else conjugate too, and animals that are never available."""
    counts, cells = [2, 1, 2], [*CELLS, (1, 1)]
    with pm.Model() as model:
        size, phi, p = pm.Gamma("size", 8, 4), pm.Beta("phi", 3, 2), pm.Beta("p", 5, 3)
        grid = LatentGrid("grid", as_grid([*lives(size, phi, phi), 0.1 * size], cells))
        GridCounts("counts", grid, p, observed=counts)
    at, weights = exact.quadrature(
        size=exact.gamma_rule(8, 4), phi=exact.beta_rule(3, 2), p=exact.beta_rule(5, 3)
    )
    means = [*lives(at["size"], at["phi"], at["phi"]), 0.1 * at["size"]]
    return counts_case(model, at, weights, means, counts, at["p"][:, None], cells, most=14)


def general():
    """Survival depends on age, so the margins do not say all. The diagonal is in use."""
    counts, cells, chance = [2, 2, 1], [*CELLS, (3, 3)], np.array([0.5, 0.7, 0.6])
    with pm.Model() as model:
        size, young, old = pm.Gamma("size", 8, 4), pm.Beta("young", 2, 4), pm.Beta("old", 5, 1.5)
        grid = LatentGrid("grid", as_grid([*lives(size, young, old), 0.2 * size], cells))
        GridCounts("counts", grid, chance, observed=counts)
    at, weights = exact.quadrature(
        size=exact.gamma_rule(8, 4), young=exact.beta_rule(2, 4), old=exact.beta_rule(5, 1.5)
    )
    means = [*lives(at["size"], at["young"], at["old"]), 0.2 * at["size"]]
    return counts_case(model, at, weights, means, counts, chance, cells, most=14)


def certain():
    """Nobody is ever missed, but for one visit that was not made."""
    counts = [3, np.nan, 2]
    with pm.Model() as model:
        size, phi = pm.Gamma("size", 6, 2), pm.Beta("phi", 2, 2)
        GridCounts("counts", LatentGrid("grid", as_grid(lives(size, phi, phi))), 1, observed=counts)
    at, weights = exact.quadrature(size=exact.gamma_rule(6, 2), phi=exact.beta_rule(2, 2))
    return counts_case(model, at, weights, lives(at["size"], at["phi"], at["phi"]), counts, 1.0)


def watched():
    """No prior is conjugate, and a likelihood of the user's reads cells that the margins hide."""
    counts = [2, 3, 1]
    with pm.Model() as model:
        size = pm.LogNormal("size", 0.7, 0.4)
        survival, detection = pm.Normal("survival", 0.5, 1), pm.Normal("detection", 0.5, 0.7)
        phi = pm.math.sigmoid(survival)
        grid = LatentGrid("grid", as_grid(lives(size, phi, phi)))
        GridCounts("counts", grid, pm.math.sigmoid(detection), observed=counts)
        pm.Normal("index", grid[0, 2] - grid[1, 2], 1.2, observed=-1.0)
        assign_to_grid_step([size, survival, detection])
    at, weights = exact.quadrature(
        size=exact.normal_rule(0.7, 0.4, 12),
        survival=exact.normal_rule(0.5, 1, 12),
        detection=exact.normal_rule(0.5, 0.7, 10),
    )
    at["size"], phi = np.exp(at["size"]), special.expit(at["survival"])
    return counts_case(
        model,
        at,
        weights,
        lives(at["size"], phi, phi),
        counts,
        special.expit(at["detection"])[:, None],
        most=15,
        factor=lambda n: stats.norm.logpdf(-1, n[:, 1] - n[:, 3], 1.2),
    )


# Two closed slices of marked animals, and an open one. Of the first, two animals were last caught
# on occasion 1, two on occasion 2 and one on occasion 3. All are at risk of the counts.
MARKED_CELLS = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), *CELLS]
JOINS = [2, 2, 1, 2, 0, *[0] * 6]
IS_OPEN = np.arange(11) >= 5
RECAPTURES, RESIGHTINGS = np.array([2, 1]), np.array([4, 5, 3])


def marked_means(size, phi):
    """The closed slices' probabilities, and then the open slice's means."""
    return [1 - phi, phi * (1 - phi), phi**2, 1 - phi, phi, *lives(size, phi, phi)]


def marked_grid(size, phi, p):
    """Add the slices and the recaptures to the open model."""
    entry, exit_ = np.transpose(MARKED_CELLS)
    slices = Slices(16 * IS_OPEN + 4 * entry + exit_, [0] * 3 + [1] * 2 + [2] * 6, JOINS, IS_OPEN)
    means = marked_means(size, phi)
    expected = pt.stack([as_grid(means[:5], MARKED_CELLS[:5]), as_grid(means[5:])])
    grid = LatentGrid("grid", expected, slices=slices)
    again = AtRisk(entry, (exit_ - 1) * ~IS_OPEN)
    GridDetections("recaptures", grid, p, again, observed=RECAPTURES, identified=True)
    return grid


def marked_model(watch=False):
    with pm.Model() as model:
        size, phi, p = pm.Gamma("size", 8, 8), pm.Beta("phi", 3, 2), pm.Beta("p", 3, 3)
        grid, at_risk = marked_grid(size, phi, p), AtRisk(*np.transpose(MARKED_CELLS))
        GridDetections("counts", grid, 0.7, at_risk, observed=RESIGHTINGS)
        if watch:
            pm.Potential("index", 0.5 * grid[1] - 0.4 * grid[4])
    return model


def marked_states(most):
    closed = exact.closed_states(JOINS[:3]), exact.closed_states(JOINS[3:5])
    return exact.side_by_side(*closed, exact.open_states(6, most))


def marked_looks(p):
    again = [[i + 1 < t <= j for t in (2, 3)] for i, j in MARKED_CELLS] * ~IS_OPEN[:, None]
    return [
        exact.Looks(again.astype(int), RECAPTURES, p[:, None], counted=False),
        exact.Looks(exact.stays(MARKED_CELLS, (1, 2, 3)), RESIGHTINGS, np.array(0.7)),
    ]


def marked(watch=False):
    at, weights = exact.quadrature(
        size=exact.gamma_rule(8, 8), phi=exact.beta_rule(3, 2, 9), p=exact.beta_rule(3, 3, 7)
    )
    states, ways = marked_states(most=8)
    ways = ways + watch * (0.5 * states[:, 1] - 0.4 * states[:, 4])
    rates = np.stack(marked_means(at["size"], at["phi"]), axis=1)
    posterior = exact.listed(at, weights, states, ways, rates, IS_OPEN, marked_looks(at["p"]))
    return Case(marked_model(watch), posterior, np.arange(11))


def uncounted():
    """Without counts the animals can be summed out. The open slice holds those never caught."""
    entry, exit_ = np.transpose(MARKED_CELLS)
    with pm.Model() as model:
        size, weight = pm.Gamma("size", 8, 8), pm.Gamma("weight", 3, 1.5)
        phi, detection = pm.Beta("phi", 1 + weight, 2), pm.Normal("detection", 0.5, 0.6)
        p = pm.math.sigmoid(detection)
        grid, never = marked_grid(size, phi, p), AtRisk(entry, exit_ * IS_OPEN)
        GridDetections("never", grid, p, never, observed=np.zeros(3), identified=True)
        assign_to_grid_step([weight, detection])
    at, weights = exact.quadrature(
        size=exact.gamma_rule(8, 8, 4),
        weight=exact.gamma_rule(3, 1.5),
        phi=exact.beta_rule(1, 2, 12),
        detection=exact.normal_rule(0.5, 0.6),
    )
    weights *= stats.beta.pdf(at["phi"], 1 + at["weight"], 2) / stats.beta.pdf(at["phi"], 1, 2)
    p, at_risk = special.expit(at["detection"]), exact.stays(MARKED_CELLS, (1, 2, 3))
    never = exact.Looks(at_risk * IS_OPEN[:, None], np.zeros(3), p[:, None], counted=False)
    rates = np.stack(marked_means(at["size"], at["phi"]), axis=1)
    looks = [marked_looks(p)[0], never]
    posterior = exact.listed(at, weights, *marked_states(most=6), rates, IS_OPEN, looks)
    return Case(model, posterior, np.arange(11))
