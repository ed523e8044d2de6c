"""Small HDDP models, each with its generative story told again in SciPy."""

import functools

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import expit, log_softmax

from custom_steps import HDDP, Basis, HDDPOutcomes, HDDPStep
from custom_steps.samplers.hddp import HDDPCaptures
from custom_steps.samplers.hddp.distribution import pack_roots, unpack_roots
from tests.custom_steps.likelihoods.stopover.lives import every_history

GROUPS, COMPONENTS, DEGREES = 2, 3, 7
SCALE = np.array([[5.0, -1.5], [-1.5, 4.0]])
BASIS = Basis([[1, -1.0], [1, 0.2], [1, 1.1]], [1.2, 0.4], [[0], [0.3], [1]], 0.5, 0.6)
EFFECT, EFFECT_SD = np.array([[1.0, 0.5], [0.0, 0.0]]), 0.6
# By year and site. One season is missing, and visits tie or are less than a short stay apart.
SEASONS = {
    (0, 0): [0, 0.6, 2.5],
    (0, 1): [0.5, 2, 2],
    (1, 1): [0, 1.2, 1.9, 4],
    (2, 0): [1, 3],
    (2, 1): [0, 3],
}


@functools.cache
def built(kind):
    return kind()


def mixture():
    return HDDP(
        "m",
        BASIS,
        groups=GROUPS,
        effect=pm.Normal("b", EFFECT, EFFECT_SD),
        scale=SCALE,
        degrees=DEGREES,
        concentration=pm.Gamma("gamma", 3, 1.5),
        group_concentration=pm.Gamma("alpha", 3, 0.7),
        components=COMPONENTS,
    )


def log_dirichlet(shapes, rng):
    logs = stats.loggamma.rvs(np.maximum(shapes, 1e-12), random_state=rng)
    return log_softmax(logs, axis=-1)


class World:
    """`values` are dicts by the name of a variable, with a draw in each row."""

    def __init__(self):
        self.step = HDDPStep(model=self.model, rng=1)
        (self.sampler,) = self.step.samplers

    def prior(self, rng, n):
        alpha, gamma = rng.gamma(3, 1 / 0.7, n), rng.gamma(3, 1 / 1.5, n)
        effect = rng.normal(EFFECT, EFFECT_SD, (n, 2, 2))
        shares = log_dirichlet(np.tile(gamma[:, None] / COMPONENTS, COMPONENTS), rng)
        shapes = np.tile((alpha[:, None] * np.exp(shares))[:, None], (1, GROUPS, 1))
        covariance = stats.invwishart.rvs(DEGREES, SCALE, (n, COMPONENTS), random_state=rng)
        factor = np.linalg.cholesky(covariance)
        coefficients = rng.normal(size=(n, COMPONENTS, 5, 2)) @ factor.swapaxes(-1, -2)
        coefficients[:, :, :2] += (effect / BASIS.spreads[:, None])[:, None]
        return {
            "alpha": alpha,
            "gamma": gamma,
            "b": effect,
            "m_log_shares": shares,
            "m_log_weights": log_dirichlet(shapes, rng),
            "m_roots": pack_roots(np.linalg.inv(factor)),
            "m_coefficients": coefficients,
        }

    def outcomes(self, values, draw, group, level, rng):
        weights = np.exp(values["m_log_weights"][draw, group])
        k = (rng.random((len(draw), 1)) > weights.cumsum(axis=1)[:, :-1]).sum(axis=1)
        means = (BASIS.matrix @ values["m_coefficients"])[draw, k, level]
        factor = np.linalg.inv(unpack_roots(values["m_roots"]))[draw, k]
        return means + (factor @ rng.normal(size=(len(draw), 2, 1)))[..., 0]

    def move(self, values, data, rng):
        flat, sampler = self.sampler.flat, self.sampler
        positions = np.empty((len(data), len(flat.start)))
        for rv, place in flat.places.items():
            held = np.log if rv.name in ("alpha", "gamma") else np.asarray
            positions[:, place] = held(values[rv.name])
        self.acceptances = []
        for k, own in enumerate(data):
            (positions[k],), stats = sampler.step(self.observe(own, positions[k]), rng)
            self.acceptances.extend(stats.get("acceptance_rate", []))
        found = {rv.name: positions[:, place] for rv, place in flat.places.items()}
        found |= {name: np.exp(found[name]) for name in ("alpha", "gamma")}
        return found | {x: log_softmax(found[x], -1) for x in ("m_log_shares", "m_log_weights")}

    def quantities(self, values, data):
        """Those of the first and the largest component, and of the whole."""
        found = {name: x for name, x in values.items() if not name.startswith("m_")}
        found |= {"data": self.describe(data)}
        draws, largest = np.arange(len(data)), values["m_log_weights"][:, 0].argmax(axis=1)
        for name, k in (("first", 0 * largest), ("largest", largest)):
            found[f"{name} share"] = np.exp(values["m_log_shares"][draws, k]).round(9)
            found[f"{name} weights"] = np.exp(values["m_log_weights"][draws, :, k]).round(9)
            found[f"{name} root"] = values["m_roots"][draws, k]
            found[f"{name} coefficients"] = values["m_coefficients"][draws, k, :3]
        return {
            f"{name}{list(index)}": x[(slice(None), *index)]
            for name, x in found.items()
            for index in np.ndindex(x.shape[1:])
        }


class Observed(World):
    group, level = np.array([0, 0, 0, 0, 1, 1, 1]), np.array([0, 0, 1, 2, 0, 2, 2])

    def __init__(self):
        with pm.Model() as self.model:
            HDDPOutcomes("y", mixture(), np.zeros((7, 2)), self.group, self.level)
        super().__init__()

    def simulate(self, values, rng):
        n = len(values["b"])
        places = (np.repeat(np.arange(n), 7), np.tile(self.group, n), np.tile(self.level, n))
        return self.outcomes(values, *places, rng).reshape(n, 7, 2)

    def observe(self, outcomes, position):
        self.sampler.data[0][:] = outcomes
        return self.sampler.init(position)

    def describe(self, data):
        return np.hstack([data[:, 0], data[:, 4], data.std(axis=1)])


class Captured(World):
    sightings, step_size = every_history(SEASONS), 0.4

    def __init__(self):
        seen = self.sightings
        with pm.Model() as self.model:
            self.effort = np.cos(np.arange(len(seen.time)))
            logits = pm.Normal("site", shape=GROUPS)[seen.site] + pm.Normal("net") * self.effort
            intensity = pm.Gamma("intensity", 3, 0.25, shape=GROUPS)
            HDDPCaptures("y", mixture(), seen, np.ones(len(seen.span)), logits, intensity)
        super().__init__()

    def prior(self, rng, n):
        own = {"site": rng.normal(size=(n, GROUPS)), "net": rng.normal(size=n)}
        return super().prior(rng, n) | own | {"intensity": rng.gamma(3, 4, (n, GROUPS))}

    def simulate(self, values, rng):
        counts, first, n = [], 0, len(values["b"])
        for (year, site), times in SEASONS.items():
            draw = np.repeat(np.arange(n), rng.poisson(values["intensity"][:, site]))
            arrival, stay = self.outcomes(values, draw, site, year, rng).T[..., None]
            departure = arrival + np.where(stay > 0, stay + 1, np.exp(np.minimum(stay, 0)))
            effort = self.effort[first : (first := first + len(times))]
            capture = expit(values["site"][draw, site, None] + values["net"][draw, None] * effort)
            caught = (arrival < times) & (departure > times) & (rng.random(capture.shape) < capture)
            code = draw * 2 ** len(times) + caught @ 2 ** np.arange(len(times))[::-1]
            counts.append(np.bincount(code, minlength=n * 2 ** len(times)).reshape(n, -1)[:, 1:])
        return np.hstack(counts)

    def observe(self, counts, position):
        self.sampler.counts = counts
        run = self.sampler.init(position)
        run.step, run.masses.fixed[:] = self.step_size, 20
        return run

    def describe(self, data):
        seen = self.sightings
        site, times = seen.site[seen.ends[:, 0]], np.bincount(seen.history)
        is_early = seen.time[seen.ends[:, 0]] < 1
        return data @ np.column_stack([site == 0, site == 1, times > 1, is_early]).astype(int)
