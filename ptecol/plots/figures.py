"""The public plots that suit any fit."""

from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

from ptecol.analysis.goodness import discrepancies
from ptecol.core.compat import Fit
from ptecol.core.errors import ModelError
from ptecol.plots.canvas import pyplot_figure
from ptecol.plots.checks import draw_checks
from ptecol.plots.priors import draw_priors, drawable_priors
from ptecol.plots.variables import default_variables, draw_variables
from ptecol.plots.view import View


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
