"""The public plots of timing and numbers at many sites."""

from functools import partial
from typing import Any

from matplotlib.figure import Figure

from ptecol.analysis.stopovers import lacks_stopovers
from ptecol.core.compat import Fit
from ptecol.plots.figures import plot_one
from ptecol.plots.stopovers import (
    draw_site_sizes,
    draw_timing,
    draw_timing_effect,
    draw_timing_quantiles,
    lacks_timing_covariate,
)
from ptecol.plots.view import SurveyView


def timing_densities(
    idata: Fit,
    event: str = "arrival",
    *,
    sites: Any = None,
    years: Any = None,
    covariates: Any = None,
    pooled: bool = False,
    name: str | None = None,
) -> Figure:
    """Plot `ptecol.timing_densities`, which takes the same arguments, with the visits.

    By default it shows the four sites with most captures, in five evenly spaced years.
    """
    asked = {"sites": sites, "years": years, "covariates": covariates, "pooled": pooled}
    return plot_one(idata, name, partial(draw_timing, event=event, **asked), _lacks)


def timing_quantiles(idata: Fit, *, site: Any = None, name: str | None = None) -> Figure:
    """Plot the 10%, 50% and 90% points of arrival, stay and departure, by year.

    They are of one site, or by default of all together. `name` is the survey's, if needed.
    """
    return plot_one(idata, name, partial(draw_timing_quantiles, site=site), _lacks)


def timing_effect(idata: Fit, covariate: str | None = None, *, name: str | None = None) -> Figure:
    """Plot the same points as `timing_quantiles`, as predicted along a year covariate.

    By default it is the first in the formula. Others are held at their median or commonest value.
    """
    draw = partial(draw_timing_effect, covariate=covariate)
    return plot_one(idata, name, draw, lambda part: _lacks(part) or lacks_timing_covariate(part))


def site_sizes(idata: Fit, sites: Any = None, *, name: str | None = None) -> Figure:
    """Plot the superpopulation by year, with the catch: by default at the 24 busiest sites."""
    return plot_one(idata, name, partial(draw_site_sizes, sites=sites), _lacks)


def _lacks(part: SurveyView) -> str | None:
    return lacks_stopovers(part.survey)
