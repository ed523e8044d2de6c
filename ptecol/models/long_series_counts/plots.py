"""Which periods of the year are split, and which are flat: the figure, and the report's section."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ptecol.analysis.names import some
from ptecol.core.fits import Fit
from ptecol.grid.report import PopulationSection
from ptecol.grid.view import PopulationView
from ptecol.models.long_series_counts.analysis import lacks_splits, splits_table
from ptecol.models.long_series_counts.model import LongSeriesCounts
from ptecol.plots.canvas import BLUE, RED, add_legend, panels, set_title
from ptecol.reporting.sections import Chart

COLOURS = {"entry": BLUE, "exit": RED}
# Odds this many times the prior's are evidence for a split, or against one.
EVIDENCE = 10


def split_probabilities(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the probability that each period is split, level by level, against its prior.

    Parameters
    ----------
    idata, name
        As in `ptecol.split_probabilities`.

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
    return PopulationView.plot(idata, name, _draw_splits, lambda part: lacks_splits(part.survey))


def _draw_splits(figure: Figure, part: PopulationView) -> None:
    """A row for each level, with entry beside exit. Each bar is as wide as its period."""
    table, time_axis = splits_table(part.posterior, part.survey), part.time_axis
    levels = int(table["level"].max())
    axes = panels(figure, [(2, 2.2)] * (levels - 1) + [(2, 2.5)])
    window = time_axis.place(np.array([1, table["last_day"].max() + 1]))
    groups = table.groupby(["level", "role"])
    for ax, ((level, role), own) in zip(axes, groups, strict=True):
        days = own["last_day"] - own["first_day"] + 1
        first = time_axis.place(own["first_day"].to_numpy())
        style: dict = {"color": COLOURS[str(role)], "alpha": 0.65, "lw": 0.5 * (len(own) <= 100)}
        ax.bar(first, own["split"], days, align="edge", ec="white", **style)
        prior = own["prior_split"].iloc[0]
        line = ax.axhline(prior, color="black", linestyle="--", linewidth=1, gid="prior")
        ax.set_xticks(*time_axis.ticks(window, 7))
        ax.set(xlim=window, ylim=(0, 1.03), xlabel=time_axis.label, ylabel="Probability of a split")
        title = f"{part.survey.prefix}{role}, level {level}: {days.median():.0f} days each"
        set_title(ax, title, 40)
    keys = [(Patch(color=colour, alpha=0.65), role) for role, colour in COLOURS.items()]
    add_legend(axes[-1], [*keys, (line, "prior")])


class LongSeriesSection(PopulationSection):
    def closing(self) -> list[str]:
        """Where the data ask for detail, in the coarsest periods only."""
        survey = self.part.survey
        assert isinstance(survey, LongSeriesCounts)
        if not (survey.indicators() and 0 < survey.stop < 1):
            return []
        table, odds = splits_table(self.part.posterior, survey), (1 - survey.stop) / survey.stop
        sentences = []
        for role, own in table[table["level"] == 1].groupby("role"):
            days = "days " + own["first_day"].astype(str) + " to " + own["last_day"].astype(str)
            split, flat, names = own["split"], 1 - own["split"], own.get("dates", days)
            if (detailed := split > EVIDENCE * odds * flat).any():
                sentences.append(f"The rate of {role} changes within {some(names[detailed])}.")
            if (even := EVIDENCE * split < odds * flat).any():
                sentences.append(f"The rate of {role} is flat within {some(names[even])}.")
        if not sentences:
            return ["The data do not decide which of the year's longest periods are split."]
        rest = f"In each, the data move the odds of a split by a factor of {EVIDENCE} or more."
        return [" ".join([*sentences, rest])]

    def charts(self) -> Iterator[Chart]:
        yield from super().charts()
        if not lacks_splits(self.part.survey):
            caption = (
                "A period that is split has its own rate in each of its parts, and any other is "
                "flat. Where a bar ends near the dashed prior, the data say little either way."
            )
            alt = "Bar charts of the probability that each period is split, for entry and for exit."
            yield "Detail within the year", caption, alt, partial(_draw_splits, part=self.part)
