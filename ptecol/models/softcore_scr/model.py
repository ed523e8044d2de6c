"""Spatial capture–recapture whose activity centres repel each other, after Diana's chapter 5."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from custom_steps import PairwiseProcess
from custom_steps.likelihoods.traps.likelihood import integrals, observe_centres, observe_integrated
from custom_steps.samplers.intractable.distribution import METHODS
from custom_steps.samplers.points.density import check_segregation
from ptecol.core.arguments import as_integer, as_positive
from ptecol.core.errors import ModelError
from ptecol.data.surveys import SpatialCaptures
from ptecol.grid.arguments import check_survey
from ptecol.grid.population import add_intensity
from ptecol.models.softcore_scr.geometry import Habitat, Nodes, ScaledSurvey, trap_spacing
from ptecol.models.softcore_scr.results import SoftcoreSCR, pair_labels
from ptecol.models.softcore_scr.state_space import SCALE_SD, StateSpace
from ptecol.parameters.places import Places
from ptecol.parameters.predictor import LOG, LOGIT, Link, Predictor
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import Scope, open_scope
from ptecol.parameters.values import Dimension, Keyword, in_order

# The default priors, in squares of the trap spacing: β's median and the spread of its logarithm,
# and the mean of γ.
RATE, RATE_SD, GAMMA = 0.25, 3.0, 2.0
# Beyond about this, an unseen crowd of one species can pass for the patchy habitat of another.
SEGREGATION = 0.2


def softcore_scr(
    spatial_captures: SpatialCaptures,
    *,
    buffer: float | None = None,
    polygon: ArrayLike | pd.DataFrame | None = None,
    mask: ArrayLike | pd.DataFrame | None = None,
    mask_spacing: float | None = None,
    interaction: str | None = "softcore",
    gamma: Keyword = None,
    radius: Keyword = None,
    max_segregation: float = SEGREGATION,
    detection_by: str = "species",
    baseline: Keyword = None,
    scale: Keyword = None,
    spacing: float | None = None,
    method: str = "double",
    samples: int | None = None,
    max_population: int | None = None,
    priors: Priors = None,
    name: str | None = None,
) -> pm.Model:
    """The density of one or more species, and how far their animals keep apart.

    Lengths are in the unit of the traps' coordinates.

    Parameters
    ----------
    spatial_captures : SpatialCaptures
        The captures, and the traps at which they were made.
    buffer : float, optional
        Centres lie within this distance of a trap. Without a polygon or a mask, it is by default
        four times a high estimate of σ. With one, it cuts that short.
    polygon : array (corners, 2), a list of them, or a table with x, y and piece, optional
        The habitat. A piece inside another is a hole.
    mask : array (cells, 2) or a table with x and y, optional
        The habitat, as the centres of square cells that are `mask_spacing` wide.
    mask_spacing : float, optional
        By default the distance between neighbouring cells.
    interaction : {"softcore", "strauss", None}
        Two centres at a distance d are less likely by the factor 1 − exp(−d² / γ); or by γ, if they
        are within `radius`. None is ordinary spatial capture–recapture, fitted by NUTS.
    gamma, radius : float, array or TensorVariable, optional
        One value, or one for each pair of species. By default γ is learnt, and the radius is the
        trap spacing.
    max_segregation : float
        Cuts off the prior where repulsion between species so exceeds that within them that they
        clump: counts may vary 1 / (1 − this) times as much as by chance. At most 0.5.
    detection_by : {"species", "shared"}
        Whether each species has its own p₀ and σ.
    baseline, scale : float, array or TensorVariable, optional
        p₀ and σ: one value, or one for each species. By default they are learnt.
    spacing : float, optional
        The length from which the default priors follow: by default, that between the traps.
    method : {"double", "mcmh", "exchange"}
        How `MCMHStep` deals with the unknown constant. Exchange is exact, but works only where the
        centres are not crowded. Double Metropolis–Hastings is the quickest.
    samples : int, optional
        The patterns simulated at a time: 3 for double, and 100 for MCMH. More are more accurate.
    max_population : int, optional
        Room for the centres of all species. `fit` warns if it binds.
    priors : dict, optional
        For "intensity", "baseline", "scale" and "interaction".
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.softcore_scr((6, 6), 20, random_seed=1)
    >>> model = ptecol.softcore_scr(survey, buffer=8, detection_by="shared")
    """
    survey = spatial_captures
    check_survey(survey, SpatialCaptures, "ptecol.read_spatial_captures(captures, traps)")
    _check_choices(interaction, detection_by, method, samples)
    if radius is not None and interaction != "strauss":
        raise ModelError("radius belongs to interaction='strauss'.")
    if interaction is None and not (gamma is None and max_population is None):
        raise ModelError("gamma and max_population have no meaning without interaction.")
    try:
        check_segregation(max_segregation)
    except ValueError as error:
        raise ModelError(str(error)) from None
    unit = trap_spacing(survey) if spacing is None else as_positive("spacing", spacing)
    rows = Dimension("species", np.array(survey.species))
    is_shared = detection_by == "shared" or len(rows) == 1
    values = {
        "baseline": BySpecies.read("baseline", baseline, LOGIT, rows, is_shared=is_shared),
        "scale": BySpecies.read("scale", scale, LOG, rows, is_shared=is_shared),
        **_read_interaction(survey, interaction, gamma, unit if radius is None else radius),
    }
    scaled, known = ScaledSurvey(survey, unit), values["scale"].fixed
    habitat = Habitat.of(scaled, polygon, mask, mask_spacing)
    space = StateSpace.of(scaled, habitat, buffer, None if known is None else known / unit)
    window, traps = space.window, scaled.trap_data(space.pilot.scale.mean())
    step, area = space.step(is_sampled=interaction is not None), window.area * unit**2

    with open_scope(name, priors) as scope:
        species = scope.dimension(survey.species, "species")
        scope.choices["region"] = _describe_region(space, habitat, area)
        scope.choices["spacing"] = f"{unit:.4g}"
        scope.choices["kind of interaction"] = interaction or "none"
        p0 = values["baseline"].add(scope)
        sigma = values["scale"].add(scope, pm.LogNormal.dist(np.log(unit), SCALE_SD)) / unit

        caught = survey.caught.to_numpy(float)
        expected = (caught / space.pilot.seen).round()
        # With interaction these only set the start, and the graph is the same for every survey.
        seen, animals = pt.ones(len(caught)), expected
        if interaction is None:
            animals = caught
            found = integrals(traps, Nodes.of(window, step).strips, p0, sigma)
            seen = scope.deterministic("seen", pt.exp(found.seen) / window.area, (species,))
        default = pm.LogNormal.dist(np.log(RATE * window.area), RATE_SD)
        intensity = add_intensity(scope, seen, animals, (species,), default=default)
        scope.deterministic("poisson_density", intensity / area, (species,))
        rates, captures = intensity / window.area, scope.new_name("captures")

        if interaction is None:
            observed = observe_integrated(captures, traps, found, rates, scaled.history)
        else:
            scope.choices["method"] = method + f", with {samples} samples" * bool(samples)
            if len(survey.species) > 1:
                scope.choices["max_segregation"] = f"{max_segregation:g}"
            centres = PairwiseProcess(
                scope.new_name("scaled_centres"),
                window,
                rates,
                **_add_interaction(scope, values, unit),
                kind=interaction,
                capacity=space.capacity(max_population),
                rough_counts=expected,
                max_segregation=max_segregation,
                start=space.first_centres(),
                method=method,
                samples=samples,
            )
            counts = pt.eq(centres[:, 2, None], np.arange(len(caught))).sum(axis=0)
            scope.deterministic("population", counts, (species,))
            scope.deterministic("density", counts / np.float64(area), (species,))
            observed = observe_centres(captures, traps, centres, p0, sigma)
        scope.internal += [scope.prefix + each for each in ("seen", "scaled_centres")]
        SoftcoreSCR.finish(
            scope,
            observed,
            survey=survey,
            spacing=unit,
            corner=window.corner,
            pixel=window.size,
            cells=window.cells.astype(np.int32),
            step=step,
            buffer=space.buffer,
            is_bounded=habitat.is_given,
            expected=expected,
            max_segregation=float(max_segregation),
            kind=interaction,
            fixed={key: x.fixed for key, x in values.items() if x.fixed is not None},
        )
    return scope.model


def _check_choices(kind: object, detection_by: object, method: object, samples: object) -> None:
    if not (kind is None or (isinstance(kind, str) and kind in ("softcore", "strauss"))):
        raise ModelError(
            f"interaction is 'softcore', 'strauss' or None, not {kind!r}. gamma= fixes its value."
        )
    if detection_by not in ("species", "shared"):
        raise ModelError(f"detection_by is 'species' or 'shared', not {detection_by!r}.")
    if method not in METHODS:
        raise ModelError(f"method is 'double', 'mcmh' or 'exchange', not {method!r}.")
    if samples is not None:
        as_integer("samples", samples)


def _describe_region(space: StateSpace, habitat: Habitat, area: float) -> str:
    parts = ["a polygon"] * (habitat.rings is not None) + ["a mask"] * (habitat.mask is not None)
    if space.buffer is not None:
        parts.append(f"within {space.buffer * space.scaled.spacing:.4g} of a trap")
    return f"{', '.join(parts)}, with an area of {area:.4g}"


@dataclass(frozen=True)
class BySpecies:
    """A keyword with a value for each of `rows`, which are the species or their pairs."""

    predictor: Predictor
    rows: Dimension

    @classmethod
    def read(
        cls, keyword: str, value: Keyword, link: Link, rows: Dimension, *, is_shared: bool = False
    ) -> Self:
        """None is learnt: for each row apart, unless it `is_shared`."""
        if value is None:
            return cls(Predictor(keyword, link, "", () if is_shared else (rows.name,)), rows)
        value = in_order(keyword, value, rows.labels)
        read = Predictor.read(keyword, value, link, names=[rows.name], formulas=False, rows=[rows])
        parameter = cls(read, rows)
        if parameter.fixed is not None and not parameter.fixed.all():
            raise ModelError(f"{keyword} must be above 0.")
        return parameter

    @property
    def fixed(self) -> np.ndarray | None:
        given = self.predictor.values
        return given.array * np.ones(len(self.rows)) if given and given.is_fixed else None

    def add(
        self, scope: Scope, prior: TensorVariable | None = None, name: str | None = None
    ) -> TensorVariable:
        """A tensor with a value for each row. Its variable may have another `name`."""
        predictor = self.predictor
        if self.fixed is not None:
            text = f"fixed at {', '.join(f'{x:g}' for x in self.fixed)}"
            replace(predictor, text=text).record(scope)
            return pt.as_tensor(self.fixed)
        predictor.record(scope)
        predictor = replace(predictor, name=name or predictor.name, text="")
        places = Places.of_levels(self.rows.name, self.rows.labels)
        return predictor.add(scope, places, prior).values * np.ones(len(self.rows))


def _read_interaction(
    survey: SpatialCaptures, kind: str | None, gamma: Keyword, radius: Keyword
) -> dict[str, BySpecies]:
    pairs = Dimension("pair", np.array(pair_labels(survey.species)))
    if kind == "strauss":
        radii = BySpecies.read("radius", radius, LOG, pairs)
        if radii.predictor.values is None:
            raise ModelError(f"radius takes numbers or a variable, not {radius!r}.")
        return {"interaction": BySpecies.read("gamma", gamma, LOGIT, pairs), "radius": radii}
    return {"interaction": BySpecies.read("gamma", gamma, LOG, pairs)} if kind else {}


def _add_interaction(
    scope: Scope, values: dict[str, BySpecies], unit: float
) -> dict[str, TensorVariable]:
    """Add γ and any radius, and return them as `PairwiseProcess` takes them, in trap spacings."""
    scope.dimension(values["interaction"].rows.labels, "pair")
    prior = None if "radius" in values else pm.Exponential.dist(scale=GAMMA * unit**2)
    gamma, name = values["interaction"].add(scope, prior, "interaction"), "interaction"
    if (recorded := scope.recorded.get(scope.prefix + name)) is not None:
        # The default is no vague one, and is judged as if the user had set it.
        scope.recorded[scope.prefix + name] = replace(recorded, default=False)
    if "radius" not in values:
        return {name: gamma / unit**2}
    return {name: gamma, "radius": values["radius"].add(scope) / unit}
