"""Reasons of this family's own not to trust a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from custom_steps.likelihoods.traps.layout import no_traps, to_arrays
from custom_steps.likelihoods.traps.likelihood import log_integrals
from ptecol.core.draws import as_one_chain
from ptecol.families.survey_model import is_unbounded
from ptecol.models.softcore_scr.planning import BUFFER, widest_step
from ptecol.models.softcore_scr.regions import Habitat, Nodes

# The buffer is too small if this share of the animals seen would come from beyond it.
BEYOND = 0.01
# The capacity binds if this share of the draws is within four standard deviations of it.
FULL = 0.01
# The limits on pressure and segregation bind if such shares of the draws are so near to them.
OFTEN, NEAR = (0.05, 0.2), (1 / 3, 0.8)
# The nodes may be further apart than planned by this factor, and a size's interval span this.
COARSE = 1.3


def find_doubts(model: Any, posterior: xr.Dataset) -> list[str]:
    """`model` is a `SoftcoreSCR`."""
    doubts = (_buffer, _recaptures, _nodes, _capacity, _limits, _bounds)
    return [found for doubt in doubts for found in doubt(model, posterior)]


def _buffer(model: Any, posterior: xr.Dataset) -> Iterator[str]:
    if model.buffer is None:
        return
    baseline, scale = (np.median(each, axis=0) for each in model.detection(posterior))
    traps, wide = model.layout.places[model.survey.usage.any(axis=1)], 6 * scale.max()
    if wide <= model.buffer:
        return
    catches, seen = model.catches._replace(animals=no_traps().animals), []
    for buffer in (model.buffer, wide):
        nodes = Nodes.of(Habitat().window(traps, buffer), 0.3 * scale.min()).bands
        data = [*to_arrays(catches), *nodes, np.zeros(0, np.int64)]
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


def _recaptures(model: Any, posterior: xr.Dataset) -> Iterator[str]:
    is_still = model.layout.ranging < 1e-9
    if "scale" not in model.fixed and is_still.any():
        is_shared = posterior[model.prefix + "scale"].ndim == 2
        if is_still.all() or not is_shared:
            kind = "" if is_shared else f" of {model.survey.species[is_still.argmax()]}"
            yield (
                f"No animal{kind} was caught in two places, so the data do not measure "
                f"{model.prefix}scale, on which density rests. Give it a prior from another study."
            )


def _nodes(model: Any, posterior: xr.Dataset) -> Iterator[str]:
    scale = np.median(model.detection(posterior)[1], axis=0)
    if model.kind is None and model.step > COARSE * widest_step(model.layout, scale):
        yield (
            f"The centres were summed over nodes {model.step * model.spacing:.3g} apart, which is "
            "too coarse for the fitted scale and the number of captures. Use a smaller region, or "
            "sample the centres: interaction='strauss' with gamma=1 has no repulsion."
        )


def _capacity(model: Any, posterior: xr.Dataset) -> Iterator[str]:
    if model.kind:
        most = posterior[model.prefix + "scaled_centres"].shape[-2]
        total = model.values(posterior, "population").sum(axis=1)
        if np.mean(total > most - 4 * np.sqrt(most)) > FULL:
            yield (
                f"The ceiling of {most:,} animals binds {model.prefix}population, which may be too "
                "low. Fit again with a larger max_population."
            )


def _limits(model: Any, posterior: xr.Dataset) -> Iterator[str]:
    if not model.kind:
        return
    strains = [law.strain(own) for law, _, own in model.processes(as_one_chain(posterior, 500))]
    is_jammed, is_parted = (np.array(strains) > NEAR).mean(axis=0) > OFTEN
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


def _bounds(model: Any, posterior: xr.Dataset) -> Iterator[str]:
    lower, upper = np.quantile(model.values(posterior, "population"), [0.025, 0.975], axis=0)
    for kind in np.array(model.survey.species)[is_unbounded(lower, upper)]:
        yield (
            f"The data put no useful upper bound on {model.prefix}density[{kind}], so the prior "
            "decides it. Report the lower bound, or set a prior on baseline or scale."
        )
