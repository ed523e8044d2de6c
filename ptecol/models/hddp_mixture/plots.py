"""Figures of arrival, stay, departure and numbers, by site and year."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ptecol.analysis.names import some
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, as_one_chain
from ptecol.data.surveys.schedule import DAYS_IN_UNIT
from ptecol.grid.analysis import Periods
from ptecol.grid.view import PopulationView
from ptecol.models.hddp_mixture import analysis
from ptecol.models.hddp_mixture.analysis import POOLED, Labels, Scenarios, TimingDistributions
from ptecol.models.hddp_mixture.results import HDDPMixture
from ptecol.plots.axis_ticks import TimeAxis
from ptecol.plots.canvas import BLUE, COLOURS, GREY, NORMAL, RED, SMALL, WIDTH, plain
from ptecol.plots.view import QUANTILES

# The panels that are drawn unless others are asked for, and the most that can be.
SITES, YEARS, MOST_PANELS = 4, 5, 48
# The quantiles that are drawn, and their colours.
SHARES = dict(zip((0.1, 0.5, 0.9), COLOURS[2::-1], strict=True))

Site = str | int | None


def timing_densities(
    idata: Fit,
    event: str = "arrival",
    *,
    sites: Labels = None,
    years: Labels = None,
    covariates: Scenarios = None,
    pooled: bool = False,
    name: str | None = None,
) -> Figure:
    """Plot `ptecol.timing_densities`, with the visits.

    Parameters
    ----------
    idata, event, sites, years, covariates, pooled, name
        As in `ptecol.timing_densities`. By default it shows the four sites with most captures, in
        five evenly spaced years.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.hddp_mixture(2, 4, random_seed=1)
    >>> fit = ptecol.fit(ptecol.hddp_mixture(survey, timing="~ x"))
    >>> figure = ptecol.plots.timing_densities(fit, "arrival")
    """
    asked = (event, sites, years, covariates, pooled)
    return StopoverView.plot(idata, name, lambda figure, part: draw_timing(figure, part, *asked))


def timing_quantiles(idata: Fit, *, site: Site = None, name: str | None = None) -> Figure:
    """Plot the 10%, 50% and 90% points of arrival, stay and departure, by year.

    Parameters
    ----------
    idata, name
        As in `ptecol.timing_densities`.
    site : str, optional
        By default all sites together.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.hddp_mixture(2, 4, random_seed=1)
    >>> fit = ptecol.fit(ptecol.hddp_mixture(survey, timing="~ x"))
    >>> figure = ptecol.plots.timing_quantiles(fit)
    """
    return StopoverView.plot(idata, name, partial(draw_timing_quantiles, site=site))


def timing_effect(idata: Fit, covariate: str | None = None, *, name: str | None = None) -> Figure:
    """Plot the same points as `timing_quantiles`, as predicted along a year covariate.

    Parameters
    ----------
    idata, name
        As in `ptecol.timing_densities`.
    covariate : str, optional
        By default the first in the formula. Others are held at their median or commonest value.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.hddp_mixture(2, 4, random_seed=1)
    >>> fit = ptecol.fit(ptecol.hddp_mixture(survey, timing="~ x"))
    >>> figure = ptecol.plots.timing_effect(fit, "x")
    """
    draw = partial(draw_timing_effect, covariate=covariate)
    return StopoverView.plot(idata, name, draw, lacks_timing_covariate)


def site_sizes(idata: Fit, sites: Labels = None, *, name: str | None = None) -> Figure:
    """Plot each site's superpopulation by year, with the catch.

    Parameters
    ----------
    idata, name
        As in `ptecol.timing_densities`.
    sites : list, optional
        By default the 24 with most captures.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.hddp_mixture(2, 4, random_seed=1)
    >>> fit = ptecol.fit(ptecol.hddp_mixture(survey, timing="~ x"))
    >>> figure = ptecol.plots.site_sizes(fit)
    """
    return StopoverView.plot(idata, name, partial(draw_site_sizes, sites=sites))


class StopoverView(PopulationView):
    unordered = ("component",)

    survey: HDDPMixture

    def missing(self) -> str | None:
        return analysis.lacks_stopovers(self.survey)

    @property
    def thinned(self) -> xr.Dataset:
        return as_one_chain(self.posterior, analysis.DRAWS)

    def own_size_chart(self, by: Periods) -> Callable[[Figure], None] | None:
        is_by_year = isinstance(by, str) and by in ("study", "year")
        return partial(draw_site_sizes, part=self) if is_by_year else None


def draw_timing(
    figure: Figure,
    part: StopoverView,
    event: str = "arrival",
    sites: Labels = None,
    years: Labels = None,
    covariates: Scenarios = None,
    pooled: bool = False,
) -> None:
    survey = part.survey.survey
    if sites is None and not pooled:
        sites = _largest_sites(part, SITES)
    if years is None and covariates is None:
        spaced = np.linspace(0, len(survey.years) - 1, YEARS).round().astype(int)
        years = survey.years[spaced]
    chosen = TimingDistributions.of(part.survey, part.thinned, sites, years, covariates, pooled)
    axes = _grid(figure, len(chosen.levels), len(chosen.sites), 1.25, sharey=True)
    found = chosen.densities(event, None, 0.95)
    visits = survey.visits.assign(time=survey.season_times)
    time_axis = _time_axis(part, event)
    x = time_axis.place(found["time"].to_numpy())
    for (row, column), ax in np.ndenumerate(axes):
        site, level = chosen.sites[column], chosen.levels[row]
        own = found.isel({"site": column, str(chosen.levels.name): row})
        ax.fill_between(x, own["lower"], own["upper"], color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(x, own["mean"], color=BLUE, linewidth=1.3, gid="means")
        times = visits["time"][(visits["site"] == site) & (visits["year"] == level)].to_numpy()
        if event != "stay" and len(times):
            ax.plot(
                time_axis.place(times), 0 * times, "|", color="black", markersize=11, gid="visits"
            )
        is_unvisited = site != POOLED and chosen.levels.name == "year" and not len(times)
        title = f"{_site_name(site)}, {level}" + " (no visit)" * is_unvisited
        ax.set_title(plain(title, 100 // len(chosen.sites)), loc="left", fontsize=SMALL, y=1)
        ax.set_xticks(*time_axis.ticks(x[[0, -1]], max(12 // len(chosen.sites), 4)))
    # Very short stays make a spike, whose band would flatten all else.
    top = max(found["upper"].isel(time=slice(3, None)).max(), found["mean"].max())
    axes[0, 0].set(xlim=x[[0, -1]], ylim=(0, 1.05 * float(top)))
    keys = [(Line2D([], [], color=BLUE), "mean"), (Patch(color=BLUE, alpha=0.2), "95% band")]
    if event != "stay" and chosen.levels.name == "year" and chosen.sites != [POOLED]:
        keys.append((Line2D([], [], color="black", marker="|", linestyle=""), "visits"))
    _label(figure, time_axis.label, f"Density of {event}", keys)


def draw_timing_quantiles(figure: Figure, part: StopoverView, site: Site = None) -> None:
    chosen = TimingDistributions.of(part.survey, part.thinned, site, pooled=site is None)
    if len(chosen.sites) > 1:
        raise ModelError(f"site= takes one site, not {site!r}.")
    _draw_quantiles(figure, part, chosen, chosen.levels.to_numpy(), "Year")
    figure.axes[0].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def draw_timing_effect(figure: Figure, part: StopoverView, covariate: str | None = None) -> None:
    model = part.survey
    is_factor = model.timing_covariates()
    known = list(is_factor)
    if (covariate := covariate or known[0]) not in known:
        raise ModelError(f"covariate= takes one of {some(known)}, not {covariate!r}.")
    years = model.survey.visited_years[known]
    held = {name: x.mode()[0] if is_factor[name] else x.median() for name, x in years.items()}
    values = np.sort(years[covariate].unique())
    if not is_factor[covariate] and len(values) > 2:
        values = np.linspace(values.min(), values.max(), 15)
    scenarios = held | {covariate: values}
    chosen = TimingDistributions.of(model, part.thinned, covariates=scenarios, pooled=True)
    x = values.astype(str) if is_factor[covariate] else values
    _draw_quantiles(figure, part, chosen, x, plain(covariate))


def lacks_timing_covariate(part: StopoverView) -> str | None:
    if why := part.missing():
        return why
    return None if part.survey.timing_covariates() else "This fit's timing has no covariate."


def draw_site_sizes(figure: Figure, part: StopoverView, sites: Labels = None) -> None:
    survey = part.survey.survey
    asked = _largest_sites(part, 24) if sites is None else sites
    rows = analysis.chosen_places("sites", asked, survey.sites)
    across = min(len(rows), 2 if len(rows) <= 6 else 4)
    axes = _grid(figure, -(-len(rows) // across), across, 1.4 if across > 2 else 2, sharey=False)
    draws, caught = part.posterior[part.survey.prefix + "superpopulation"], survey.caught
    for ax, row in zip(axes.flat, rows, strict=False):
        lower, median, upper = np.quantile(draws[:, :, row], np.sort([*QUANTILES, 0.5]), (0, 1))
        ax.vlines(survey.years, lower, upper, color=BLUE, linewidth=1.2)
        ax.plot(survey.years, median, "o", color=BLUE, markersize=3.5, gid="medians")
        ax.plot(survey.years, caught.iloc[row], "x", color=RED, markersize=3.5)
        ax.set_title(plain(_site_name(survey.sites[row]), 24), loc="left", fontsize=SMALL, y=1)
        ax.set_ylim(0, max(ax.get_ylim()[1], 4))
        ax.xaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
    for k in range(len(rows), axes.size):
        axes.flat[k].set_visible(False)
        axes.flat[k - across].tick_params(labelbottom=True)
    keys = [
        (Line2D([], [], color=BLUE, marker="o", markersize=4), "median, and 95% interval"),
        (Line2D([], [], color=RED, marker="x", linestyle=""), "caught"),
    ]
    is_cut = sites is None and len(rows) < len(caught)
    more = f" (the {len(rows)} sites with most captures)" if is_cut else ""
    _label(figure, f"Year{more}", "Superpopulation", keys)


def _draw_quantiles(
    figure: Figure, part: StopoverView, chosen: TimingDistributions, x: np.ndarray, label: str
) -> None:
    """Draw the quantiles of each event against `x`, in a panel of its own."""
    times = part.survey.survey.season_times
    panels = _grid(figure, 3, 1, 2.1, sharey=False).flat
    for ax, event in zip(panels, analysis.EVENTS, strict=True):
        table, time_axis = chosen.quantiles(event, list(SHARES)), _time_axis(part, event)
        for share, colour in SHARES.items():
            own: pd.DataFrame = table.xs(share, level="quantile").apply(time_axis.place)
            ax.fill_between(x, own["lower"], own["upper"], color=colour, alpha=0.15, linewidth=0)
            ax.plot(x, own["median"], ".-", color=colour, gid="medians")
        for end in () if event == "stay" else time_axis.place(np.array([times.min(), times.max()])):
            ax.axhline(end, color=GREY, linewidth=0.8, linestyle=":")
        ax.set_yticks(*time_axis.ticks(np.array(ax.get_ylim()), 6))
        ax.set_ylabel(time_axis.label, fontsize=NORMAL)
        title = f"{event.capitalize()}, {_site_name(chosen.sites[0], 'site')}"
        ax.set_title(plain(title), loc="left", fontsize=NORMAL, fontweight="bold", y=1)
    keys = [(Line2D([], [], color=colour), f"{share:.0%}") for share, colour in SHARES.items()]
    keys.append((Line2D([], [], color=GREY, linestyle=":"), "first and last visit"))
    _label(figure, label, "", keys)


def _largest_sites(part: StopoverView, most: int) -> list[str]:
    caught = part.survey.survey.caught.sum(axis=1)
    return caught.index[caught.index.isin(caught.nlargest(most).index)].tolist()


def _site_name(site: str, word: str = "Site") -> str:
    return f"{word} {site}" if site.isdecimal() else site


def _time_axis(part: StopoverView, event: str) -> TimeAxis:
    survey = part.survey.survey
    unit = f" ({survey.time_unit}s)" if survey.time_unit else ""
    if event == "stay" or not analysis.is_dated(survey):
        return TimeAxis(("Stay" if event == "stay" else "Time") + unit)
    days = DAYS_IN_UNIT[survey.time_unit]
    origin = float(date2num(np.datetime64("2001-01-01"))) - days
    return TimeAxis("Time of year", origin=origin, days=days, yearly=True)


def _grid(figure: Figure, rows: int, columns: int, height: float, sharey: bool) -> np.ndarray:
    if rows * columns > MOST_PANELS or columns > 8:
        raise ModelError(f"A figure holds {MOST_PANELS} panels and 8 across. Ask for fewer.")
    figure.set_layout_engine("constrained")
    figure.set_size_inches(WIDTH, rows * height + 0.9)
    axes = figure.subplots(rows, columns, sharex=True, sharey=sharey, squeeze=False)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=SMALL - 1)
        ax.grid(False)
    return axes


def _label(figure: Figure, across: str, up: str, keys: Sequence[tuple[Artist, str]]) -> None:
    figure.supxlabel(across, fontsize=NORMAL)
    if up:
        figure.supylabel(up, fontsize=NORMAL)
    handles, labels = zip(*keys, strict=True)
    figure.legend(
        handles, labels, loc="outside upper right", ncols=4, frameon=False, fontsize=SMALL
    )
