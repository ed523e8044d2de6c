"""Plots of a study and of a calibration."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import stats

from ptecol.analysis.names import some
from ptecol.analysis.studies import PLACES, Calibration, Study, band, counts_below
from ptecol.core.errors import ModelError
from ptecol.core.text import p_text
from ptecol.plots import canvas
from ptecol.plots.canvas import BLUE, GREY, RED, add_legend, panels, set_title

MOST_QUANTITIES, MOST_RANKED, ACROSS, BINS = 4, 12, 3, 10
KEYS = ["scenario", "model"]
MARKERS, SHADE = "osD^vPX*", "#E4E4E4"


def study(result: Study, var_names: Sequence[str] | None = None) -> Figure:
    """Plot a study, with a row for each quantity, and the scenarios down each panel.

    Where there is a truth, it shows the errors of the medians, the coverage and the width of the
    intervals. For data sets it shows the estimates. A last panel has how often each model won.

    Parameters
    ----------
    result : Study
    var_names : list of str, optional
        Values of the table's `quantity`. By default the first four that have a truth, if any has.

    Examples
    --------
    >>> result = ptecol.study(ptecol.simulate.cjs, ptecol.cjs, replicates=2, workers=0)
    >>> figure = ptecol.plots.study(result)
    """
    if not isinstance(result, Study):
        raise ModelError(f"Expected what ptecol.study returns, but got {type(result).__name__}.")
    table = result.table.dropna(subset="quantity")
    judged = table.dropna(subset="truth")["quantity"].unique().tolist()
    known = table["quantity"].unique().tolist()
    names = _chosen(var_names, known, (judged or known)[:MOST_QUANTITIES])
    layout = _Layout(result.fits)
    has_winner = bool(result.fits["won"].notna().any())
    rows = [(3 if name in judged else 1, layout.height) for name in names]
    with canvas.pyplot_figure() as figure:
        axes = iter(every := panels(figure, rows + [(1, layout.height)] * has_winner))
        for name in names:
            estimates = result.estimates[result.estimates["quantity"] == name]
            if name in judged:
                own = table[table["quantity"] == name]
                _draw_errors(next(axes), layout, estimates, name)
                _draw_coverage(next(axes), layout, own, result.prob)
                layout.draw(ax := next(axes), own, "width", is_labelled=False)
                ax.set(xlabel="Mean width", xlim=(0, 1.1 * own["width"].max() or 1))
            else:
                means = estimates.groupby(KEYS)[["median", "lower", "upper"]].mean()
                layout.draw(ax := next(axes), means.reset_index(), "median")
                ax.set_xlabel(f"Median, and {result.prob:.0%} interval")
                set_title(ax, name)
        if has_winner:
            layout.draw(ax := next(axes), result.table.drop_duplicates(KEYS), "won")
            ax.set(xlabel="Replicates in which it scored best", xlim=(-0.03, 1.03))
            ax.xaxis.set_major_formatter(PercentFormatter(1))
            set_title(ax, "Which model won")
        add_legend(every[-1], layout.legend())
    return figure


def ranks(
    result: Calibration, var_names: Sequence[str] | None = None, *, kind: str = "ecdf"
) -> Figure:
    """Plot the ranks of a calibration, in red where they fail its test.

    Parameters
    ----------
    result : Calibration
    var_names : list of str, optional
        By default the twelve with the smallest p-values.
    kind : {"ecdf", "histogram"}
        Their distribution function less the uniform one, in the band of the test. Or their counts,
        in a band that holds each with a chance of 99%.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     seen = pm.Binomial("seen", 20, pm.Beta("capture", 1, 1), observed=7)
    >>> figure = ptecol.plots.ranks(ptecol.calibrate(model, replicates=10, workers=0))
    """
    if not isinstance(result, Calibration):
        given = type(result).__name__
        raise ModelError(f"Expected what ptecol.calibrate returns, but got {given}.")
    if kind not in ("ecdf", "histogram"):
        raise ModelError(f"kind is 'ecdf' or 'histogram', not {kind!r}.")
    table = result.table[result.table["replicates"] > 0]
    worst = table.index[table.index.isin(table["p_value"].nsmallest(MOST_RANKED).index)]
    names = _chosen(var_names, list(table.index), list(worst))
    with canvas.pyplot_figure() as figure:
        axes = panels(figure, [(ACROSS, 2.2)] * -(-len(names) // ACROSS))
        for ax in axes[len(names) :]:
            ax.set_axis_off()
        for ax, name in zip(axes, names, strict=False):
            values, row = result.ranks[name].dropna().to_numpy(), table.loc[name]
            colour = BLUE if row["calibrated"] else RED
            if kind == "ecdf":
                _draw_ecdf(ax, values, result.level / len(result.table), colour)
            else:
                _draw_histogram(ax, values, colour)
            ax.set(xlim=(0, 1), xlabel="Rank of the truth")
            set_title(ax, name, 24, p_text(row["adjusted_p"]) + ": fails" * (not row["calibrated"]))
        for ax in axes[::ACROSS]:
            ax.set_ylabel("Share below, less rank" if kind == "ecdf" else "Replicates")
    return figure


def _chosen(given: Sequence[str] | None, known: list[str], usual: list[str]) -> list[str]:
    names = [given] if isinstance(given, str) else list(given or usual)
    for name in (name for name in names if name not in known):
        raise ModelError(f"There is no quantity {name!r}, but there are {some(known)}.")
    return names


class _Layout:
    """A line for each scenario, on which each model has its own place, colour and marker."""

    def __init__(self, fits: pd.DataFrame) -> None:
        self.scenarios, self.models = (fits[key].unique().tolist() for key in KEYS)
        self.height = 1.4 + len(self.scenarios) * (0.12 + 0.11 * len(self.models))

    def draw(self, ax: Axes, rows: pd.DataFrame, point: str, *, is_labelled: bool = True) -> None:
        """With a bar from `lower` to `upper`, if the rows have those."""
        for k, model in enumerate(self.models):
            own, style = rows[rows["model"] == model], self._style(k)
            offset = 0.7 * ((k + 0.5) / len(self.models) - 0.5)
            places = own["scenario"].map(self.scenarios.index).to_numpy(float) + offset
            if "lower" in own:
                ax.hlines(places, own["lower"], own["upper"], color=style["color"], linewidth=1.2)
            ax.plot(own[point], places, **style)
        labels = [canvas.plain(name, 24) * is_labelled for name in self.scenarios]
        ax.set_yticks(range(len(labels)), labels)
        ax.set_ylim(len(labels) - 0.5, -0.5)
        ax.locator_params("x", nbins=4, steps=[1, 2, 5, 10])

    def legend(self) -> list[tuple[Line2D, str]]:
        names = [canvas.plain(model, 30) for model in self.models]
        entries = [(Line2D([], [], **self._style(k)), name) for k, name in enumerate(names)]
        return entries if len(entries) > 1 else []

    def _style(self, k: int) -> dict:
        marker = MARKERS[(k + k // len(MARKERS)) % len(MARKERS)]
        return {"color": canvas.colour_of(k), "marker": marker, "markersize": 4.5, "linestyle": ""}


def _draw_errors(ax: Axes, layout: _Layout, estimates: pd.DataFrame, name: str) -> None:
    each = estimates.assign(error=estimates["median"] - estimates["truth"])
    errors = each.groupby(KEYS, sort=False)["error"]
    ends = {"lower": errors.quantile(0.05), "upper": errors.quantile(0.95)}
    ax.axvline(0, color=GREY, linewidth=0.8)
    layout.draw(ax, pd.DataFrame({"bias": errors.mean(), **ends}).reset_index(), "bias")
    ax.set_xlabel("Error: mean, and middle 90%")
    set_title(ax, name, 28)


def _draw_coverage(ax: Axes, layout: _Layout, rows: pd.DataFrame, prob: float) -> None:
    fits = int(rows["fits"].min())
    ax.axvspan(*np.divide(stats.binom.interval(0.95, fits, prob), fits), color=SHADE, lw=0)
    ax.axvline(prob, color=GREY, linewidth=0.8)
    layout.draw(ax, rows, "coverage", is_labelled=False)
    ax.set_xlabel(f"Coverage of {prob:.0%} intervals")
    ax.set_xlim(min(rows["coverage"].min(), 0.7) - 0.04, 1.03)
    ax.xaxis.set_major_formatter(PercentFormatter(1, 0))


def _draw_ecdf(ax: Axes, values: np.ndarray, level: float, colour: str) -> None:
    counts = np.array([*band(len(values), level), counts_below(values)])
    lowest, highest, found = np.pad(counts / len(values) - PLACES, ((0, 0), (1, 1)))
    places = np.r_[0, PLACES, 1]
    ax.fill_between(places, lowest, highest, color=SHADE, lw=0)
    ax.plot(places, found, color=colour, linewidth=1.3)


def _draw_histogram(ax: Axes, values: np.ndarray, colour: str) -> None:
    ax.axhspan(*stats.binom.interval(0.99, len(values), 1 / BINS), color=SHADE, lw=0)
    ax.hist(values, BINS, range=(0, 1), color=colour, alpha=0.75, rwidth=0.92)
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
