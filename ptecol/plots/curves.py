"""Entry and exit where each series or group has curves of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ptecol.plots.canvas import BLUE, GREY, RED
from ptecol.plots.multiples import Multiples
from ptecol.plots.scales import survival_unit
from ptecol.plots.view import QUANTILES, SurveyView

# A band is cut at this many times the highest mean, which it would otherwise flatten.
HEADROOM = 2.5


def draw_curves(figure: Figure, part: SurveyView, series: Sequence[str] | None) -> None:
    """Rates above, and the shares so far below."""
    shares, prefix, schedule = part.shares, part.survey.prefix, part.schedule
    names = [] if shares is None else list(map(str, shares["series"].to_numpy()))
    multiples = Multiples.of(part, names, series)
    assert shares is not None
    blocks = [
        (f"{prefix}entry (upwards) and exit (downwards)", f"Share per {survival_unit(schedule)}"),
        (f"{prefix}cumulative entry and exit", "Share so far"),
    ]
    both, x = np.stack([shares["entered"], shares["left"]]), multiples.places
    averages = both.mean(axis=(1, 2))
    for name, rates, so_far in zip(
        multiples.series, *multiples.lay_out(figure, blocks), strict=True
    ):
        own = both[:, :, names.index(name)]
        _draw_rates(rates, x, np.diff(own).clip(0) / schedule.intervals)
        for draws, average, colour in zip(own, averages, (BLUE, RED), strict=True):
            _draw_band(so_far, x, draws, colour)
            if len(names) > 1:
                so_far.plot(x, average, color=GREY, linewidth=0.7, linestyle=":", gid="average")
        so_far.set(ylim=(0, 1.02), yticks=[0, 0.5, 1])
        for ax in (rates, so_far):
            ax.yaxis.set_major_formatter(lambda value, _: f"{100 * abs(value):.5g}%")
    keys = [(Line2D([], [], color=BLUE), "entry"), (Line2D([], [], color=RED), "exit")]
    if len(names) > 1:
        keys.append((Line2D([], [], color=GREY, linestyle=":"), "average of all"))
    multiples.add_legend(figure, keys)


def _draw_rates(ax: Axes, x: np.ndarray, rates: np.ndarray) -> None:
    """Steps between occasions, so that areas are shares. Exit points down, clear of entry."""
    entering, leaving = np.concatenate([rates[..., :1], rates], axis=-1)
    reach = max(_draw_band(ax, x, entering, BLUE, "pre"), _draw_band(ax, x, -leaving, RED, "pre"))
    highest = np.fmax.reduce(rates.mean(axis=1), axis=None, initial=0)
    top = 1.05 * np.clip(reach, highest, HEADROOM * highest) or 1
    tick = max(t for t in MaxNLocator(2, steps=[1, 2, 5, 10]).tick_values(0, top) if t <= top)
    ax.set(ylim=(-top, top), yticks=[-tick, 0, tick])


def _draw_band(ax: Axes, x: np.ndarray, draws: np.ndarray, colour: str, step: Any = None) -> float:
    """Draw the mean within its interval, and say how far that reaches from zero."""
    ends, style = np.quantile(draws, QUANTILES, axis=0), f"steps-{step}" if step else "default"
    ax.fill_between(x, ends[0], ends[1], step=step, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, draws.mean(axis=0), color=colour, linewidth=1, drawstyle=style, gid="means")
    return float(np.fmax.reduce(abs(ends), axis=None, initial=0))
