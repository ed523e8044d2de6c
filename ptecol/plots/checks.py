"""Posterior predictive checks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ptecol.families.discrepancy import Discrepancy, p_text
from ptecol.plots.canvas import BLUE, GREY, RED, WIDTH, panels, set_title


def draw_checks(figure: Figure, tests: Sequence[Discrepancy]) -> None:
    across = 2 if len(tests) == 4 else min(len(tests), 3)
    rows = [(across, 3.0 if across == 3 else 3.4)] * -(-len(tests) // across)
    axes = panels(figure, rows, WIDTH if across > 1 else WIDTH / 2)
    for ax in axes[len(tests) :]:
        ax.set_axis_off()
    for ax, test in zip(axes, tests, strict=False):
        fails = not test.fits
        colour = RED if fails else BLUE
        ax.scatter(test.observed, test.replicated, s=7, color=colour, alpha=0.3, linewidths=0)
        ax.axline((0, 0), slope=1, color=GREY, linewidth=0.9)
        values = np.concatenate([test.observed, test.replicated])
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0, 0)
        margin = 0.04 * (high - low) or 1
        limits = (low - margin, high + margin)
        ax.set(
            xlim=limits, ylim=limits, xlabel="Misfit of the data", ylabel="Misfit of a replicate"
        )
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        set_title(ax, test.name, 30, p_text(test.p_value) + ": poor fit" * fails)
