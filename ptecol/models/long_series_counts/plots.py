"""Which periods of the year are split, and which are flat."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ptecol.core.compat import Fit
from ptecol.grid.view import PopulationView
from ptecol.models.long_series_counts.analysis import lacks_splits, splits_table
from ptecol.plots.canvas import BLUE, RED, add_legend, panels, set_title

COLOURS = {"entry": BLUE, "exit": RED}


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

    Examples
    --------
    >>> survey, _ = ptecol.simulate.long_series_counts(years=2, random_seed=1)
    >>> fit = ptecol.fit(ptecol.long_series_counts(survey, periods=(4, 2)))
    >>> figure = ptecol.plots.split_probabilities(fit)
    """
    return PopulationView.plot(idata, name, draw_splits, lambda part: lacks_splits(part.survey))


def draw_splits(figure: Figure, part: PopulationView) -> None:
    """A row for each level, with entry beside exit. Each bar is as wide as its period."""
    table, ruler = splits_table(part.posterior, part.survey), part.ruler
    levels = int(table["level"].max())
    axes = panels(figure, [(2, 2.2)] * (levels - 1) + [(2, 2.5)])
    window = ruler.place(np.array([1, table["last_day"].max() + 1]))
    groups = table.groupby(["level", "role"])
    for ax, ((level, role), own) in zip(axes, groups, strict=True):
        days = own["last_day"] - own["first_day"] + 1
        edge = 0.5 * (len(own) <= 100)
        first, colour = ruler.place(own["first_day"].to_numpy()), COLOURS[str(role)]
        ax.bar(
            first, own["split"], days, align="edge", color=colour, alpha=0.65, ec="white", lw=edge
        )
        prior = own["prior_split"].iloc[0]
        line = ax.axhline(prior, color="black", linestyle="--", linewidth=1, gid="prior")
        ax.set_xticks(*ruler.ticks(window, 7))
        ax.set(xlim=window, ylim=(0, 1.03), xlabel=ruler.label, ylabel="Probability of a split")
        title = f"{part.survey.prefix}{role}, level {level}: {days.median():.0f} days each"
        set_title(ax, title, 40)
    keys = [(Patch(color=colour, alpha=0.65), role) for role, colour in COLOURS.items()]
    add_legend(axes[-1], [*keys, (line, "prior")])
