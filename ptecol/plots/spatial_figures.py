"""The public plots of spatial capture–recapture."""

from functools import partial
from typing import Any

from matplotlib.figure import Figure

from ptecol.analysis.spatial import lacks_interaction, lacks_traps
from ptecol.core.compat import Fit
from ptecol.plots.figures import plot_one
from ptecol.plots.spatial import draw_density_map, draw_detection, draw_interaction


def density_map(idata: Fit, species: Any = None, *, name: str | None = None) -> Figure:
    """Plot `ptecol.density_map` for up to 12 species, with the traps and the animals seen."""
    draw = partial(draw_density_map, species=species)
    return plot_one(idata, name, draw, lambda part: lacks_traps(part.survey))


def detection_curves(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot `ptecol.detection_curves`. `name` is the survey's, if needed."""
    return plot_one(idata, name, draw_detection, lambda part: lacks_traps(part.survey))


def interaction_curves(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot `ptecol.interaction_curves`, with a panel for each pair of species."""
    return plot_one(idata, name, draw_interaction, lambda part: lacks_interaction(part.survey))
