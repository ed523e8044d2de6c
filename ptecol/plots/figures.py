"""The public plots: each picks what to draw, and hands its figure to pyplot."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from ptecol.analysis.choosing import choose_survey
from ptecol.analysis.goodness import discrepancies
from ptecol.analysis.membership import lacks_components, lacks_rivals
from ptecol.analysis.period_sizes import lacks_sizes
from ptecol.analysis.seasons import lacks_seasons
from ptecol.analysis.splits import lacks_splits
from ptecol.analysis.stopovers import lacks_stopovers
from ptecol.core.compat import Fit
from ptecol.core.errors import ModelError
from ptecol.plots.allocation import draw_membership
from ptecol.plots.canvas import pyplot_figure
from ptecol.plots.captures import draw_histories
from ptecol.plots.checks import draw_checks
from ptecol.plots.component_sizes import draw_component_abundance, draw_superpopulation
from ptecol.plots.events import draw_season_dates
from ptecol.plots.periods import draw_splits
from ptecol.plots.priors import draw_priors, drawable_priors
from ptecol.plots.sizes import draw_abundance, lacks_abundance
from ptecol.plots.stopovers import draw_site_sizes
from ptecol.plots.timing import draw_entry_exit, draw_grid, lacks_turnover
from ptecol.plots.variables import default_variables, draw_variables
from ptecol.plots.view import SurveyView, View


def entry_exit(
    idata: Fit, *, series: Sequence[str] | None = None, name: str | None = None
) -> Figure:
    """Plot when animals enter and leave, how long they stay, and the shares that have so far.

    Where each series or group has curves of its own, each has two panels: the shares of its
    animals that enter and leave per unit of time, and those that have so far. In a mixture, each
    component has a line of its own in all but the last panel.

    Parameters
    ----------
    idata
        A fit.
    series : list of str, optional
        Keep to these series or groups, where each has curves of its own.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ModelError
        If the model says nothing of entry, or its population is closed.
    """
    return plot_one(idata, name, partial(draw_entry_exit, series=series), lacks_turnover)


def grid(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the expected number of animals by interval of entry and interval of exit.

    Parameters
    ----------
    idata
        A fit.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ModelError
        If the model says nothing of entry, or its population is closed.
    """
    return plot_one(idata, name, draw_grid, lacks_turnover)


def abundance(
    idata: Fit, *, series: Sequence[str] | None = None, name: str | None = None
) -> Figure:
    """Plot the animals present over time, by group or series, or as marked and unmarked.

    A robust design has one point for each primary period, taken on its first occasion. Counts
    are drawn as crosses. Where a long tail makes the means unstable, medians take their place.
    Where each series or group has curves of its own, each has a panel, and counts are dots.

    Parameters
    ----------
    idata
        A fit.
    series : list of str, optional
        Keep to these series or groups, where each has curves of its own.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ModelError
        If the model does not estimate numbers of animals.
    """
    return plot_one(idata, name, partial(draw_abundance, series=series), lacks_abundance)


def superpopulation(idata: Fit, by: Any = "study", *, name: str | None = None) -> Figure:
    """Plot the animals that were present in each period, such as a year: in all, and by component.

    A fit of many sites is drawn as by `site_sizes`.

    Parameters
    ----------
    idata
        A fit.
    by : str or sequence
        As in `ptecol.sizes`.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ModelError
        As in `ptecol.sizes`.
    """

    def is_by_site(part: SurveyView) -> bool:
        return not lacks_stopovers(part.survey) and isinstance(by, str) and by in ("study", "year")

    def draw(figure: Figure, part: SurveyView) -> None:
        return (
            draw_site_sizes(figure, part)
            if is_by_site(part)
            else draw_superpopulation(figure, part, by)
        )

    def lacks(part: SurveyView) -> str | None:
        return None if is_by_site(part) else lacks_sizes(part.posterior, part.survey)

    return plot_one(idata, name, draw, lacks)


def component_abundance(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the animals of each component that are present over time, as in `abundance`.

    Parameters
    ----------
    idata
        A fit of `mixture_jolly_seber` or `residency_mixture`.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ModelError
        If the model has no components.
    """
    return plot_one(
        idata, name, draw_component_abundance, lambda part: lacks_components(part.survey)
    )


def membership(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot `ptecol.membership`: each animal's probability of each component.

    Three components make a ternary diagram, where an animal lies the nearer to a corner the more
    probable that component is. Animals with one history share a larger point. With any other
    number, each animal is a bar that is divided among the components.

    Parameters
    ----------
    idata
        A fit of `mixture_jolly_seber` or `residency_mixture`.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ModelError
        If the model has fewer than two components.
    """
    return plot_one(idata, name, draw_membership, lambda part: lacks_rivals(part.survey))


def histories(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot each animal's capture history, under its most probable component.

    Animals go down in order of first capture, with their probability of that component beside
    them. In a panel of more than 120, each row is the average of some neighbours.

    Parameters
    ----------
    idata
        A fit of `mixture_jolly_seber` or `residency_mixture`.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ModelError
        If the model has no components.
    """
    return plot_one(idata, name, draw_histories, lambda part: lacks_components(part.survey))


def season_dates(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot `ptecol.season_dates`: when each series arrives, peaks and leaves.

    Points are medians, with 50% and 95% intervals. A point is hollow where its interval reaches
    the first or last visit. Years are in order, and other series go from the first to arrive.

    Parameters
    ----------
    idata
        A fit of `hierarchical_counts` or `long_series_counts`.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ModelError
        If the model gives no series a season of its own.
    """
    return plot_one(idata, name, draw_season_dates, lambda part: lacks_seasons(part.survey))


def split_probabilities(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the probability that each period is split, level by level, against its prior.

    Parameters
    ----------
    idata
        A fit of `long_series_counts`.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ModelError
        If the model has no optional tree.
    """
    return plot_one(idata, name, draw_splits, lambda part: lacks_splits(part.survey))


def parameters(
    idata: Fit, var_names: Sequence[str] | None = None, *, name: str | None = None
) -> Figure:
    """Plot survival, capture, coefficients and your own variables, one panel each.

    A single value is drawn as a density. Several are drawn over time, against a covariate, or
    as a list. With more than eight series, a panel colours in the posterior means.

    Parameters
    ----------
    idata
        A fit.
    var_names : list of str, optional
        Any variables of the posterior.
    name : str, optional
        Keep to the survey with this `name`, whose prefix `var_names` may then leave out.

    Returns
    -------
    matplotlib.figure.Figure
    """
    view = View.of(idata)
    names = _chosen(view, default_variables(view), var_names, name)
    if not names:
        raise ModelError("There is no parameter to plot. Name some variables in var_names.")
    with pyplot_figure() as figure:
        draw_variables(figure, view, names)
    return figure


def prior_posterior(
    idata: Fit, var_names: Sequence[str] | None = None, *, name: str | None = None
) -> Figure:
    """Plot each recorded prior against its posterior.

    A single value is drawn as two densities, and several as pairs of intervals. Where a prior
    is far wider than its posterior, the panel says so, keeps to the posterior, and raises the
    prior's density enough to be seen.

    Parameters
    ----------
    idata
        A fit.
    var_names : list of str, optional
        By default, every variable whose prior the fit has recorded.
    name : str, optional
        Keep to the survey with this `name`, whose prefix `var_names` may then leave out.

    Returns
    -------
    matplotlib.figure.Figure
    """
    view = View.of(idata)
    priors = drawable_priors(view)
    names = _chosen(view, priors, var_names, name)
    if unknown := [each for each in names if each not in priors]:
        raise ModelError(
            f"This fit records no prior for {unknown[0]!r}. It has priors for: "
            f"{', '.join(priors) or 'nothing'}."
        )
    if not names:
        raise ModelError("There is no recorded prior to plot.")
    with pyplot_figure() as figure:
        draw_priors(figure, view, names)
    return figure


def check(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the tests of `ptecol.check`: the data's misfit against that of simulated surveys.

    Each point is a posterior draw, and the p-value is the share above the diagonal.

    Parameters
    ----------
    idata
        A fit.
    name : str, optional
        Keep to the survey with this `name`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    prefix = "" if name is None else View.of(idata).named(name).survey.prefix
    tests = [test for test in discrepancies(idata) if test.name.startswith(prefix)]
    if not tests:
        raise ModelError("This fit has no goodness-of-fit test to plot.")
    with pyplot_figure() as figure:
        draw_checks(figure, tests)
    return figure


def _chosen(
    view: View, default: Iterable[str], var_names: Sequence[str] | None, name: str | None
) -> list[str]:
    """The full names of the variables that were asked for."""
    prefix = "" if name is None else view.named(name).survey.prefix
    if var_names is None:
        return [found for found in default if found.startswith(prefix)]
    asked = [var_names] if isinstance(var_names, str) else var_names
    return [prefix + each if prefix + each in view.posterior else each for each in asked]


def plot_one(
    idata: Fit,
    name: str | None,
    draw: Callable[[Figure, SurveyView], None],
    lacks: Callable[[SurveyView], str | None],
) -> Figure:
    """Draw the survey that is named, or else the only one for which the plot has a meaning."""
    view = View.of(idata)
    surveys = [part.survey for part in view.parts]
    part = view.part(choose_survey(surveys, name, lambda survey: lacks(view.part(survey))))
    with pyplot_figure() as figure:
        draw(figure, part)
    return figure
