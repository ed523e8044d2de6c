"""What a fit of spatial capture–recapture keeps, and the maps, scores and warnings it gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from custom_steps import Window
from custom_steps.core.numerics import draw_poisson
from custom_steps.likelihoods.traps.layout import TrapData, no_traps, to_arrays
from custom_steps.likelihoods.traps.likelihood import centre_posterior, log_integrals, nearest_nodes
from custom_steps.samplers.points.density import PairwiseDensity, conditional_scores
from ptecol.core.fits import as_one_chain, flat_draws, n_draws
from ptecol.families.survey_model import DRAWS, TUNE, Discrepancy, SurveyModel, Units, is_unbounded
from ptecol.models.softcore_scr.checks import find_discrepancies
from ptecol.models.softcore_scr.geometry import Habitat, Nodes, ScaledSurvey
from ptecol.models.softcore_scr.state_space import BUFFER, widest_step

# The buffer is too small if this share of the animals seen would come from beyond it.
BEYOND = 0.01
# The capacity binds if this share of the draws is within four standard deviations of it.
FULL = 0.01
# The limits on pressure and segregation bind if such shares of the draws are so near to them.
OFTEN, NEAR = (0.05, 0.2), (1 / 3, 0.8)
# The nodes may be further apart than planned by this factor.
COARSE = 1.3

CENTRES = "scaled_centres"
SAMPLED_DRAWS, SAMPLED_TUNE = 800, 200
# With more animals than this, a draw's rounds reach their cap before it has forgotten the last.
CROWD = 500
# Without interaction, each draw gives a whole map.
MAPPED_DRAWS = 200
PRIOR_DRAWS = 10_000


@dataclass(frozen=True, kw_only=True)
class SoftcoreSCR(SurveyModel):
    """The description of a fit of `softcore_scr`. Lengths are in trap spacings, unless stated.

    Attributes
    ----------
    spacing : float
    corner, pixel, cells : ndarray
        The region, as a `Window`.
    step : float
        Between nodes.
    buffer : float, optional
    is_bounded : bool
        Whether the user gave the habitat, so that the region's edge may be real.
    expected : ndarray
        The pilot fit's numbers of animals.
    max_segregation : float
    kind : {"softcore", "strauss", None}
    fixed : dict
        Values by species or pair, in the user's units.
    """

    family = "softcore_scr"
    title = "Spatial capture–recapture"
    rate_names = ("baseline", "scale")

    spacing: float
    corner: np.ndarray
    pixel: np.ndarray
    cells: np.ndarray
    step: float
    buffer: float | None
    is_bounded: bool
    expected: np.ndarray
    max_segregation: float
    kind: str | None
    fixed: dict[str, np.ndarray]

    @property
    def unit(self) -> str:  # type: ignore[override]
        return "an animal, given that it was seen" + " and the other centres" * bool(self.kind)

    @property
    def default_draws(self) -> int:  # type: ignore[override]
        is_crowded = self.expected.sum() > CROWD
        return SAMPLED_DRAWS * (2 if is_crowded else 1) if self.kind else DRAWS // 2

    @property
    def default_tune(self) -> int:  # type: ignore[override]
        return SAMPLED_TUNE if self.kind else TUNE // 2

    @cached_property
    def scaled(self) -> ScaledSurvey:
        return ScaledSurvey(self.survey, self.spacing)

    @cached_property
    def window(self) -> Window:
        return Window(self.corner, self.pixel, self.cells)

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes.of(self.window, self.step)

    @cached_property
    def trap_data(self) -> TrapData:
        return self.scaled.trap_data(max(self.scaled.pooled_sd.mean(), 0.5))

    @cached_property
    def home_nodes(self) -> np.ndarray:
        return nearest_nodes(self.trap_data, self.nodes.strips)

    @property
    def pairs(self) -> list[str]:
        return pair_labels(self.survey.species)

    def values(self, posterior: xr.Dataset, name: str) -> np.ndarray:
        """A variable's draws, shape (draws, species or pairs), in the user's units."""
        size = len(self.pairs if name in ("interaction", "radius") else self.survey.species)
        fixed = self.fixed.get(name)
        found = flat_draws(posterior, self.prefix + name) if fixed is None else fixed
        return np.array(np.broadcast_to(found, (n_draws(posterior), size)), float, order="C")

    def detection(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """p₀ and σ, each of shape (draws, species)."""
        return self.values(posterior, "baseline"), self.values(posterior, "scale") / self.spacing

    def _rates(self, posterior: xr.Dataset) -> np.ndarray:
        return self.values(posterior, "intensity") / self.window.area

    def processes(
        self, posterior: xr.Dataset
    ) -> Iterator[tuple[PairwiseDensity, np.ndarray, list]]:
        """For each draw: the process, its pattern and its parameters."""
        rates = self._rates(posterior)
        patterns = flat_draws(posterior, self.prefix + CENTRES).reshape(len(rates), -1, 3)
        process, by_pair = self._process(patterns.shape[1]), self._interactions(posterior)
        for pattern, *parameters in zip(patterns, rates, *by_pair, strict=True):
            yield process, pattern.astype(float), parameters

    def interaction_prior(self) -> xr.Dataset | None:
        """Draws from γ's prior within the limit on segregation, unless the user's model sets it."""
        prior = self.priors.get(name := self.prefix + "interaction")
        if prior is None or prior.quantiles is None:
            return None
        if self.kind == "strauss" and "radius" not in self.fixed:
            return None
        scores = np.random.default_rng(0).standard_normal((len(self.pairs), PRIOR_DRAWS))
        gamma = np.column_stack([prior.value_at(x, k) for k, x in enumerate(scores)])
        draws = xr.Dataset({name: (("chain", "draw", "pair"), gamma[None])})
        process, by_pair = self._process(1), zip(*self._interactions(draws), strict=True)
        is_kept = np.array([process.crowding([process.densities, *x])[1] <= 1 for x in by_pair])
        return draws.isel(draw=is_kept) if is_kept.any() else None

    def _process(self, capacity: int) -> PairwiseDensity:
        settings = (capacity, self.expected / self.window.area, self.max_segregation)
        return PairwiseDensity(self.window, len(self.expected), str(self.kind), *settings)

    def _interactions(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """γ and the radius, by draw."""
        gamma = self.values(posterior, "interaction")
        if self.kind == "softcore":
            return gamma / self.spacing**2, 0 * gamma
        return gamma, self.values(posterior, "radius") / self.spacing

    def derived_names(self) -> list[str]:
        return [] if self.kind else [self.prefix + name for name in ("population", "density")]

    def needed_names(self) -> list[str]:
        names = ("intensity", "baseline", "scale", "interaction", "seen", CENTRES)
        return [self.prefix + name for name in names if name not in self.fixed]

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        if self.kind:
            # Seven digits place a centre well enough, in half the room.
            flat_draws(posterior, name := self.prefix + CENTRES)
            return xr.Dataset({name: posterior[name].astype(np.float32)})
        missed = self.values(posterior, "intensity") * (1 - self.values(posterior, "seen"))
        sizes = self.survey.caught.to_numpy() + draw_poisson(missed, rng)
        like = posterior[self.prefix + "intensity"].transpose("chain", "draw", ...)
        population = like.copy(data=sizes.reshape(like.shape))
        density = population / (self.window.area * self.spacing**2)
        found = {"population": population, "density": density}
        return xr.Dataset({self.prefix + name: x for name, x in found.items()})

    def headline(self) -> list[str]:
        names = ["density", "population", "poisson_density", "baseline", "scale", "interaction"]
        return [self.prefix + name for name in names]

    def details(self) -> list[str]:
        return [*self.internal, self.prefix + "intensity"]

    def wording(self) -> dict[str, tuple[str, str]]:
        words = {
            "density": ("Density", "Activity centres in a square unit of the traps' coordinates."),
            "population": ("Population size", f"In the region: {self.choices['region']}."),
            "baseline": (
                "Detection",
                "The chance on one occasion, at a trap on an animal's centre.",
            ),
            "scale": ("Scale of movement", "σ. At 2.45σ from its centre, detection falls to 5%."),
        }
        meaning = {
            "softcore": "γ, an area. Centres seldom lie much closer than its square root.",
            "strauss": "γ, the factor by which a close pair is less likely. At 1 there is none.",
        }
        return words | ({"interaction": ("Repulsion", meaning[self.kind])} if self.kind else {})

    def axis_labels(self) -> dict[str, str]:
        return {
            "density": "Animals per square unit",
            "poisson_density": "Animals per square unit" + ", without repulsion" * bool(self.kind),
            "baseline": "Probability",
            "scale": "Distance",
            "radius": "Distance",
            "interaction": "γ in square units" if self.kind == "softcore" else "γ",
        }

    def units(self) -> Units:
        animals = self.survey.animals
        labels = (animals["species"] + " " + animals["individual"]).tolist()
        return Units(np.arange(len(animals)), labels)

    def observations(self) -> list[np.ndarray]:
        return [self.scaled.captures, self.scaled.species, self.survey.usage]

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        detection, nodes, rows = zip(*self.detection(posterior), strict=True), self.nodes.strips, []
        if self.kind:
            processes = self.processes(posterior)
            for (process, points, own), each in zip(processes, detection, strict=True):
                given = (process.repulsion(own), self.trap_data, nodes, self.home_nodes)
                rows.append(conditional_scores(points, *given, *each)[columns])
            return np.array(rows)
        data, seen = [*to_arrays(self.trap_data), *nodes, self.home_nodes], len(self.home_nodes)
        for each in detection:
            logs = log_integrals(*np.log(each), *data)[:, 0]
            rows.append((logs[:seen] - logs[seen + self.scaled.species])[columns])
        return np.array(rows)

    def centres(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """The density of centres by species and node, and E[x, y, x², y²] of each animal seen."""
        nodes, kinds = self.nodes, len(self.survey.species)
        if not self.kind:
            posterior = as_one_chain(posterior, MAPPED_DRAWS)
            draws = zip(self._rates(posterior), *self.detection(posterior), strict=True)
            found = [
                centre_posterior(self.trap_data, nodes.strips, self.home_nodes, *x) for x in draws
            ]
            animals, moments = (np.mean(each, axis=0) for each in zip(*found, strict=True))
            return animals / nodes.strips.table[:, 2], moments
        animals, moments = np.zeros((kinds, len(nodes.order))), np.zeros((len(self.home_nodes), 4))
        for pattern in flat_draws(posterior, self.prefix + CENTRES):
            points = pattern.reshape(-1, 3).astype(float)
            block, seen = nodes.blocks.locate(points[:, :2]), points[: len(moments), :2]
            is_used = (points[:, 2] >= 0) & (block >= 0)
            np.add.at(animals, (points[is_used, 2].astype(int), block[is_used]), 1)
            moments += np.hstack([seen, seen**2])
        density = animals[:, nodes.order] / nodes.strips.table[:, 2]
        return density / n_draws(posterior), moments / n_draws(posterior)

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        if self.kind:
            fresh = (process.renewed(x, own, rng) for process, x, own in self.processes(posterior))
        else:
            fresh = (self._scattered(x, rng) for x in self.values(posterior, "intensity"))
        return find_discrepancies(self.scaled, fresh, *self.detection(posterior), rng)

    def _scattered(self, intensity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        species = np.repeat(np.arange(len(intensity)), rng.poisson(np.minimum(intensity, 1e6)))
        return np.column_stack([self.window.scatter(len(species), rng), species])

    def advice(self) -> dict[str, str]:
        return {
            "captures per animal": "Animals probably differ in detection or in range, or respond "
            "to capture, which makes density too low. Try giving each sex or age its own label "
            "as a species.",
            "distances moved": "Ranges probably differ between animals, or some move far. "
            "Try giving each sex its own label as a species, with a wider buffer=.",
            "animals per trap": "Habitat probably varies, which this model can mistake for "
            "repulsion. Try a mask= of the suitable ground, or interaction=None.",
            "catches per occasion": "Effort or the weather probably changed. Give the traps' "
            "usage by occasion, or leave out the odd occasions.",
        }

    def findings(self, posterior: xr.Dataset) -> list[str]:
        checks = (_small_buffer, _no_moves, _coarse_nodes, _full_capacity, _at_limits, _unbounded)
        return [finding for check in checks for finding in check(self, posterior)]


def pair_labels(species: Sequence[str]) -> list[str]:
    return [f"{one} & {other}" for k, one in enumerate(species) for other in species[k:]]


def _small_buffer(model: SoftcoreSCR, posterior: xr.Dataset) -> Iterator[str]:
    if model.buffer is None:
        return
    baseline, scale = (np.median(each, axis=0) for each in model.detection(posterior))
    traps, wide = model.scaled.places[model.survey.usage.any(axis=1)], 6 * scale.max()
    if wide <= model.buffer:
        return
    traps_alone, seen = model.trap_data._replace(animals=no_traps().animals), []
    for buffer in (model.buffer, wide):
        nodes = Nodes.of(Habitat().window(traps, buffer), 0.3 * scale.min()).strips
        data = [*to_arrays(traps_alone), *nodes, np.zeros(0, np.int64)]
        seen.append(log_integrals(np.log(baseline), np.log(scale), *data)[:, 0])
    if (beyond := -np.expm1(seen[0] - seen[1]).min()) > BEYOND:
        high = np.quantile(model.values(posterior, "scale"), 0.9, axis=0).max()
        wanted = float(f"{max(BUFFER * high, 0.75 * wide * model.spacing):.2g}")
        yield (
            f"The buffer of {model.buffer * model.spacing:.4g} is too small for a scale of "
            f"{scale.max() * model.spacing:.3g}: {'up to ' * model.is_bounded}{beyond:.0%} of the "
            f"animals seen would come from beyond it, so {model.prefix}density is too high. Fit "
            f"again with buffer={wanted:g}."
        )


def _no_moves(model: SoftcoreSCR, posterior: xr.Dataset) -> Iterator[str]:
    is_still = model.scaled.pooled_sd < 1e-9
    if "scale" not in model.fixed and is_still.any():
        is_shared = posterior[model.prefix + "scale"].ndim == 2
        if is_still.all() or not is_shared:
            kind = "" if is_shared else f" of {model.survey.species[is_still.argmax()]}"
            yield (
                f"No animal{kind} was caught in two places, so the data do not measure "
                f"{model.prefix}scale, on which density rests. Give it a prior from another study."
            )


def _coarse_nodes(model: SoftcoreSCR, posterior: xr.Dataset) -> Iterator[str]:
    scale = np.median(model.detection(posterior)[1], axis=0)
    if model.kind is None and model.step > COARSE * widest_step(model.scaled, scale):
        yield (
            f"The centres were summed over nodes {model.step * model.spacing:.3g} apart, which is "
            "too coarse for the fitted scale and the number of captures. Use a smaller region, or "
            "sample the centres: interaction='strauss' with gamma=1 has no repulsion."
        )


def _full_capacity(model: SoftcoreSCR, posterior: xr.Dataset) -> Iterator[str]:
    if model.kind:
        most = posterior[model.prefix + "scaled_centres"].shape[-2]
        total = model.values(posterior, "population").sum(axis=1)
        if np.mean(total > most - 4 * np.sqrt(most)) > FULL:
            yield (
                f"The ceiling of {most:,} animals binds {model.prefix}population, which may be too "
                "low. Fit again with a larger max_population."
            )


def _at_limits(model: SoftcoreSCR, posterior: xr.Dataset) -> Iterator[str]:
    if not model.kind:
        return
    processes = model.processes(as_one_chain(posterior, 500))
    crowding = [process.crowding(own) for process, _, own in processes]
    is_jammed, is_parted = (np.array(crowding) > NEAR).mean(axis=0) > OFTEN
    if is_jammed:
        yield (
            "The centres are packed about as tightly as the sampler can follow, and that limit "
            f"cuts {model.prefix}interaction and poisson_density short. Give interaction a prior "
            "with less weight on strong repulsion."
        )
    if is_parted and "interaction" not in model.fixed:
        yield (
            f"The species keep further apart than max_segregation={model.max_segregation:g} "
            f"allows, so {model.prefix}interaction between them is only a lower bound. "
            "Different habitats look the same as repulsion here. Compare the densities with those "
            "under interaction=None."
        )


def _unbounded(model: SoftcoreSCR, posterior: xr.Dataset) -> Iterator[str]:
    lower, upper = np.quantile(model.values(posterior, "population"), [0.025, 0.975], axis=0)
    for kind in np.array(model.survey.species)[is_unbounded(lower, upper)]:
        yield (
            f"The data put no useful upper bound on {model.prefix}density[{kind}], so the prior "
            "decides it. Report the lower bound, or set a prior on baseline or scale."
        )
