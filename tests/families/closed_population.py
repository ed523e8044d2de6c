"""A whole family from outside ptecol: a closed population with one chance of capture, M0."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr
from scipy import stats

import ptecol


def closed_population(histories, *, name=None, priors=None):
    """With a Poisson number of animals, the numbers caught 1, 2, … times are Poisson too."""
    if histories.lost.any() or np.isnan(histories.captures).any():
        raise ptecol.ModelError("This model has no losses on capture, and no missed occasions.")
    occasions = histories.n_occasions
    times = np.arange(1, occasions + 1)
    frequencies = histories.freq @ (histories.captures.sum(axis=1)[:, None] == times)
    with ptecol.open_scope(name, priors) as scope:
        capture = scope.learn("capture", pm.Beta.dist(1, 1), (0, 1))
        intensity = scope.learn("intensity", pm.LogNormal.dist(5, 3), (0, np.inf))
        chances = pm.math.exp(pm.logp(pm.Binomial.dist(occasions, capture), times))
        seen = scope.random("counts", pm.Poisson.dist(intensity * chances), observed=frequencies)
        ClosedPopulation.finish(scope, seen, survey=histories, frequencies=frequencies)
    return scope.model


@dataclass(frozen=True, kw_only=True)
class ClosedPopulation(ptecol.SurveyModel):
    family = "closed_population"
    title = "Closed population"
    unit = "the number of animals caught a given number of times"

    frequencies: np.ndarray

    def expected(self, posterior):
        """The animals caught 0, 1, 2, … times: shape (draws, occasions + 1)."""
        capture, intensity = (
            posterior[self.prefix + x].values.reshape(-1, 1) for x in ("capture", "intensity")
        )
        occasions = self.survey.n_occasions
        return intensity * stats.binom.pmf(np.arange(occasions + 1), occasions, capture)

    def derive(self, posterior, rng):
        sizes = self.survey.n_animals + rng.poisson(self.expected(posterior)[:, 0])
        by_chain = sizes.reshape(posterior.sizes["chain"], -1)
        return xr.Dataset({self.prefix + "superpopulation": (("chain", "draw"), by_chain)})

    def headline(self):
        return [self.prefix + "superpopulation", self.prefix + "capture"]

    def units(self):
        places = np.arange(len(self.frequencies))
        return ptecol.Units(places, [f"caught {k + 1} times" for k in places])

    def observations(self):
        return [self.frequencies]

    def log_likelihood(self, posterior, columns):
        return stats.poisson.logpmf(self.frequencies, self.expected(posterior)[:, 1:])[:, columns]

    def discrepancies(self, posterior, rng):
        expected = self.expected(posterior)[:, 1:]
        tables = (self.frequencies, rng.poisson(expected))
        misfits = (((np.sqrt(x) - np.sqrt(expected)) ** 2).sum(axis=1) for x in tables)
        return [ptecol.Discrepancy("times caught", "animals differ in catchability", *misfits)]


FAMILY = ptecol.Family(
    name="closed_population",
    about="a closed population from capture histories",
    survey="histories",
    build=closed_population,
    results=ClosedPopulation,
    flags={"name": ptecol.Flag(str, "NAME", "to prefix the variables")},
)
