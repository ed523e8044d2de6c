"""Which periods of the year are split, and which are flat."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ptecol.analysis.splits import splits_table
from ptecol.plots.canvas import BLUE, RED, add_legend, panels, set_title
from ptecol.plots.rulers import survey_ruler
from ptecol.plots.view import SurveyView

COLOURS = {"entry": BLUE, "exit": RED}


def draw_splits(figure: Figure, part: SurveyView) -> None:
    """A row for each level, with entry beside exit. Each bar is as wide as its period."""
    table, ruler = splits_table(part.posterior, part.survey), survey_ruler(part)
    levels = int(table["level"].max())
    axes = panels(figure, [(2, 2.2)] * (levels - 1) + [(2, 2.5)])
    window = ruler.place(np.array([1, table["last_day"].max() + 1]))
    groups = table.groupby(["level", "role"])
    for ax, ((level, role), own) in zip(axes, groups, strict=True):
        days = own["last_day"] - own["first_day"] + 1
        edge: dict[str, Any] = {"edgecolor": "white", "linewidth": 0.5 * (len(own) <= 100)}
        first, colour = ruler.place(own["first_day"].to_numpy()), COLOURS[str(role)]
        ax.bar(first, own["split"], days, align="edge", color=colour, alpha=0.65, **edge)
        ax.axhline(
            own["prior_split"].iloc[0], color="black", linestyle="--", linewidth=1, gid="prior"
        )
        ax.set_xticks(*ruler.ticks(window, 7))
        ax.set(xlim=window, ylim=(0, 1.03), xlabel=ruler.label, ylabel="Probability of a split")
        set_title(
            ax, f"{part.survey.prefix}{role}, level {level}: {days.median():.0f} days each", 40
        )
    prior = Line2D([], [], color="black", linestyle="--", linewidth=1)
    keys = [(Patch(color=colour, alpha=0.65), role) for role, colour in COLOURS.items()]
    add_legend(axes[-1], [*keys, (prior, "prior")])
