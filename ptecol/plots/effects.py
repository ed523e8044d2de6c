"""How a parameter changes with one of its covariates."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ptecol.analysis.names import some
from ptecol.analysis.prediction import Prediction
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, as_one_chain
from ptecol.families.survey_model import HasHiddenClasses
from ptecol.parameters.places import labels
from ptecol.parameters.recorded import MULTINOMIAL
from ptecol.plots import axis_ticks, canvas
from ptecol.plots.canvas import COLOURS, GREY, plain
from ptecol.plots.figures import MARKERS
from ptecol.plots.view import QUANTILES, FitView, SurveyView

# A curve has so many points. Each is from so many draws, and all from so many rows of covariates.
POINTS, DRAWS, ROWS = 80, 2000, 10_000
# A number that splits the curve is shown at these quantiles, unless it has no more values.
BY_QUANTILES = (0.1, 0.5, 0.9)
MOST_IN_RUG = 2000


def effect(
    idata: Fit, parameter: str, covariate: str, *, by: str | None = None, name: str | None = None
) -> Figure:
    """Plot what `ptecol.predict` gives along one covariate, averaged over the others.

    A number is drawn as a curve with its 95% band, over a rug of the values in the data. A factor
    is drawn as points with bars.

    Parameters
    ----------
    idata
        A fit.
    parameter : str
        Such as "survival".
    covariate : str
        One that the parameter depends on.
    by : str, optional
        Another, for a curve at each of its levels. A number is shown at its 10th, 50th and 90th
        percentiles.
    name : str, optional
        The survey's `name`, where several have this parameter.

    Examples
    --------
    >>> histories, _ = ptecol.simulate.cjs(random_seed=1)
    >>> fit = ptecol.fit(ptecol.cjs(histories, survival="~ Time"))
    >>> figure = ptecol.plots.effect(fit, "survival", "Time")
    """
    prediction = Prediction.of(idata, parameter, name)
    part = next(x for x in FitView.of(idata).parts if x.survey.prefix == prediction.survey.prefix)
    with canvas.pyplot_figure() as figure:
        draw_effect(figure, part, prediction.parameter, covariate, by)
    return figure


def draw_effect(
    figure: Figure, part: SurveyView, parameter: str, covariate: str, by: str | None = None
) -> None:
    prediction = Prediction(part.survey, as_one_chain(part.posterior, DRAWS), parameter)
    data = prediction.data()
    if (
        by is None
        and prediction.record.link == MULTINOMIAL
        and isinstance(part.survey, HasHiddenClasses)
    ):
        by = part.survey.class_name
    covariate, by = prediction.known_name(covariate), by and prediction.known_name(by)
    for asked in filter(None, (covariate, by)):
        if asked not in data or by == covariate:
            offer = f"It depends on {some(data, len(data))}." if data else "It is constant."
            raise ModelError(
                f"{parameter} cannot be drawn along {asked!r}{' twice' * (by == covariate)}. "
                f"{offer}"
            )
    seen = data[covariate][0].drop_duplicates().sort_values()
    is_curve = not prediction.is_factor(covariate) and len(seen) > 2
    along = pd.Series(np.linspace(seen.iloc[0], seen.iloc[-1], POINTS)) if is_curve else seen
    series = [None] if by is None else _series(prediction, by)
    (ax,) = canvas.panels(figure, [(1, canvas.PANEL_HEIGHT + 0.8)], 0.75 * canvas.WIDTH)
    entries = []
    for k, level in enumerate(series):
        x, new = (
            along.to_numpy() if is_curve else np.arange(len(along)),
            pd.DataFrame({covariate: along.array}),
        )
        if by is not None:
            new[by] = level
            if not prediction.has_formula:
                occurs = along.isin(data[covariate][0][data[by][0] == level]).to_numpy()
                x, new = x[occurs], new[occurs]
        draws = prediction.at(new, ROWS)
        mean, (lower, upper) = draws.mean(axis=0), np.quantile(draws, QUANTILES, axis=0)
        if is_curve:
            ax.fill_between(x, lower, upper, color=COLOURS[k], alpha=0.2, linewidth=0, gid="band")
            style = {"marker": MARKERS[k], "markevery": 0.15, "markersize": 4} if by else {}
            (line,) = ax.plot(x, mean, color=COLOURS[k], gid="means")
            line.set(**style)
        else:
            x = x + (k - (len(series) - 1) / 2) * min(0.12, 0.5 / len(series))
            ax.vlines(x, lower, upper, color=COLOURS[k], linewidth=1.4, gid="band")
            (line,) = ax.plot(x, mean, MARKERS[k], color=COLOURS[k], markersize=5, gid="means")
        entries.append(
            (line, plain(f"{by} {level:.3g}" if isinstance(level, float) else f"{by} {level}", 36))
        )
    if is_curve:
        _draw_rug(ax, seen.to_numpy(float))
    else:
        axis_ticks.mark_levels(ax.xaxis, labels(along.to_numpy()), 60)
        ax.set_xlim(-0.6, len(along) - 0.4)
    label = part.value_label(parameter)
    if label == "Value":
        label = "Rate" if prediction.record.link == "log" else "Probability"
    ax.set(xlabel=plain(covariate), ylabel=label)
    ax.grid(axis="y", alpha=0.25)
    canvas.set_title(ax, f"{part.survey.prefix}{parameter} by {covariate}")
    canvas.add_legend(ax, entries if by else [])


def _series(prediction: Prediction, by: str) -> list[object]:
    column, weights = prediction.data()[by]
    levels = column.drop_duplicates().sort_values().tolist()
    if not prediction.is_factor(by) and len(levels) > len(BY_QUANTILES):
        values = np.quantile(
            column.to_numpy(float), BY_QUANTILES, weights=weights, method="inverted_cdf"
        )
        return np.unique(values).tolist()
    if len(levels) > len(COLOURS):
        raise ModelError(
            f"{by} has {len(levels)} levels, but a figure tells {len(COLOURS)} apart. Use "
            "ptecol.predict for the numbers."
        )
    return levels


def _draw_rug(ax: Axes, values: np.ndarray) -> None:
    values = values[:: len(values) // MOST_IN_RUG + 1]
    style = {"color": GREY, "alpha": 0.8 if len(values) < 100 else 0.25, "markersize": 9}
    ax.plot(values, np.zeros(len(values)), "|", transform=ax.get_xaxis_transform(), gid="rug")[
        0
    ].set(**style)
