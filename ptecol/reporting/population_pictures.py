"""What the report draws, and says of it, where animals enter and leave once."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ptecol.plots.events import draw_season_dates
from ptecol.plots.periods import draw_splits
from ptecol.plots.scales import period_name
from ptecol.plots.sizes import draw_abundance, lacks_abundance
from ptecol.plots.timing import draw_entry_exit, draw_grid, lacks_turnover
from ptecol.plots.view import SurveyView
from ptecol.reporting.sketches import Sketch


def population_pictures(part: SurveyView) -> Iterator[Sketch]:
    if part.has_schedule:
        yield from _as_one(part) if part.shares is None else _by_series(part)


def _as_one(part: SurveyView) -> Iterator[Sketch]:
    period = period_name(part.schedule)
    if not lacks_abundance(part):
        when = "at the start of each" if part.schedule.robust else "on each"
        caption = f"The animals present {when} {period}, whether seen or not."
        if part.survey.counts_of_present():
            caption += " Crosses are the counts."
        if part.long_tailed:
            caption += " Points are medians, because a long tail makes the means unstable."
        alt = f"Chart of the animals present {when} {period}. The summary table has the numbers."
        yield "Abundance", caption, alt, partial(draw_abundance, part=part)
    if lacks_turnover(part):
        return
    animals = np.asarray(part.grid)
    caption = (
        f"Ticks mark {period}s, and animals enter and leave in the intervals between. "
        "Stays count only the time within the study. In the last panel, the gap between the "
        "curves is the share of the animals that is present."
    )
    if animals.diagonal().any():
        caption += f" Animals that came and went between two {period}s are included."
        caption += " Only the prior speaks of them."
    shares = animals / animals.sum()
    alt = (
        f"Charts of entry, exit and length of stay. {shares[0].sum():.0%} of the animals entered "
        f"before the first {period}, and {shares[:, -1].sum():.0%} left after the last."
    )
    yield "Entry, exit and stay", caption, alt, partial(draw_entry_exit, part=part)
    yield _grid_picture(part)


def _by_series(part: SurveyView) -> Iterator[Sketch]:
    """Where each series or group has curves of its own."""
    if part.seasons:
        caption = "Medians, with 50% and 95% intervals."
        alt = "Chart of when each series arrives, peaks and leaves. The answer has the table."
        yield "Dates of the season", caption, alt, partial(draw_season_dates, part=part)
    caption = "The animals present, whether seen or not. Each panel has its own scale."
    if part.survey.counts_of_present():
        caption += " Dots are the counts."
    if part.long_tailed:
        caption += " Lines are medians, because a long tail makes the means unstable."
    alt = "A chart of the animals present through time, for each series or group."
    yield "Abundance", caption, alt, partial(draw_abundance, part=part)
    caption = (
        "Above, the shares of the animals that enter (upwards) and leave (downwards) per unit of "
        "time. Below, the shares that have so far: the gap between the curves is the share present."
    )
    alt = "Charts of entry and exit through time, for each series or group."
    yield "Entry and exit", caption, alt, partial(draw_entry_exit, part=part)
    if part.survey.splits():
        caption = (
            "A period that is split has its own rate in each of its parts, and any other is flat. "
            "Where a bar ends near the dashed prior, the data say little either way."
        )
        alt = "Bar charts of the probability that each period is split, for entry and for exit."
        yield "Detail within the year", caption, alt, partial(draw_splits, part=part)
    # Counts tell only the grid's margins, which the curves show already.
    if not part.seasons:
        yield _grid_picture(part)


def _grid_picture(part: SurveyView) -> Sketch:
    animals = np.asarray(part.grid)
    caption = (
        "The expected number of animals by the interval in which they entered (rows) and left "
        "(columns). The further a cell lies from the diagonal, the longer the stay."
    )
    alt = (
        "Heat map of animals by entry and exit. The fullest cell holds about "
        f"{animals.max():,.0f} of {animals.sum():,.0f} animals."
    )
    return "Entry–exit grid", caption, alt, partial(draw_grid, part=part)
