"""The report's figures, with their captions and their descriptions for screen readers."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ptecol.analysis.choosing import name_of
from ptecol.analysis.influence import dependences
from ptecol.analysis.summaries import AT_BOUND, PRIOR_DECIDES, RESTS_ON, prior_variable
from ptecol.plots.checks import draw_checks, p_text
from ptecol.plots.events import draw_season_dates
from ptecol.plots.periods import draw_splits
from ptecol.plots.priors import draw_priors, drawable_priors
from ptecol.plots.scales import period_name
from ptecol.plots.sizes import draw_abundance, lacks_abundance
from ptecol.plots.timing import draw_entry_exit, draw_grid, lacks_turnover
from ptecol.plots.variables import default_variables, draw_variables
from ptecol.plots.view import SurveyView, View
from ptecol.reporting.component_pictures import component_pictures
from ptecol.reporting.spatial_pictures import spatial_pictures
from ptecol.reporting.stopover_pictures import stopover_pictures
from ptecol.reporting.visit_pictures import visit_pictures
from ptecol.survey_model import Discrepancy

DPI = 150
MAX_VARIABLES = 12


@dataclass(frozen=True)
class Picture:
    """A PNG in base 64, and its width in inches."""

    title: str
    caption: str
    alt: str
    png: str
    width: float


def pictures(view: View, table: pd.DataFrame, tests: Sequence[Discrepancy]) -> Iterator[Picture]:
    """Every figure that has a meaning for this fit."""
    for part in view.parts:
        if part.has_schedule:
            yield from _population_pictures(part) if part.shares is None else _series_pictures(part)
        kinds = (component_pictures, visit_pictures, stopover_pictures, spatial_pictures)
        for title, caption, alt, draw in (sketch for kind in kinds for sketch in kind(part)):
            yield Picture(title, caption, alt, *_render(draw))
    if names := default_variables(view):
        shown = names[:MAX_VARIABLES]
        caption = "The rates and other variables of the model."
        if any(view.posterior[name][0, 0].size == 1 for name in shown):
            caption += " A single value is drawn as a density, shaded over its 95% interval."
        if len(names) > len(shown):
            caption += f" These are the first {len(shown)} of {len(names)} variables."
        alt = f"Posterior estimates of {', '.join(shown)}. The summary table has the numbers."
        yield Picture("Parameters", caption, alt, *_render(draw_variables, view, shown))
    if names := _telling_priors(view, table)[:MAX_VARIABLES]:
        caption = (
            "The priors that were set for this fit, or that decide something. Where a posterior "
            "looks like its prior, the data added little. A narrower one may still owe that to "
            "another prior."
        )
        alt = f"The prior and the posterior of {', '.join(names)}."
        yield Picture("Priors and posteriors", caption, alt, *_render(draw_priors, view, names))
    if tests:
        caption = (
            "Each point is a posterior draw. Where the model fits, the points lie on both sides "
            "of the diagonal. Points below it are replicates that fit better than the data."
        )
        results = "; ".join(f"{test.name}, {p_text(test.p_value)}" for test in tests)
        alt = f"Scatter plots of the misfit of replicates against that of the data: {results}."
        yield Picture("Goodness of fit", caption, alt, *_render(draw_checks, tests))


def _telling_priors(view: View, table: pd.DataFrame) -> list[str]:
    """The variables whose priors decide something, then the others that the user set."""
    priors, deciding = drawable_priors(view), []
    if table["note"].str.startswith(RESTS_ON).any():
        resting = dependences(view.posterior, [part.survey for part in view.parts])
        deciding += [name for cause in resting.values() for name in cause.priors]
    noted = table.index[table["note"].isin([PRIOR_DECIDES, AT_BOUND])]
    deciding += filter(None, (prior_variable(label.partition("[")[0], priors) for label in noted))
    chosen = [name for name, prior in priors.items() if not prior.default]
    return [name for name in dict.fromkeys([*deciding, *chosen]) if name in priors]


def _population_pictures(part: SurveyView) -> Iterator[Picture]:
    of = f" ({name_of(part.survey)})" if part.survey.prefix else ""
    period = period_name(part.schedule)
    if not lacks_abundance(part):
        when = "at the start of each" if part.schedule.robust else "on each"
        caption = f"The animals present {when} {period}, whether seen or not."
        if part.survey.counts_of_present():
            caption += " Crosses are the counts."
        if part.long_tailed:
            caption += " Points are medians, because a long tail makes the means unstable."
        alt = f"Chart of the animals present {when} {period}. The summary table has the numbers."
        yield Picture(f"Abundance{of}", caption, alt, *_render(draw_abundance, part))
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
    yield Picture(f"Entry, exit and stay{of}", caption, alt, *_render(draw_entry_exit, part))
    yield _grid_picture(part, of)


def _series_pictures(part: SurveyView) -> Iterator[Picture]:
    """Where each series or group has curves of its own."""
    of = f" ({name_of(part.survey)})" if part.survey.prefix else ""
    if part.seasons:
        caption = "Medians, with 50% and 95% intervals."
        alt = "Chart of when each series arrives, peaks and leaves. The answer has the table."
        yield Picture(f"Dates of the season{of}", caption, alt, *_render(draw_season_dates, part))
    caption = "The animals present, whether seen or not. Each panel has its own scale."
    if part.survey.counts_of_present():
        caption += " Dots are the counts."
    if part.long_tailed:
        caption += " Lines are medians, because a long tail makes the means unstable."
    alt = "A chart of the animals present through time, for each series or group."
    yield Picture(f"Abundance{of}", caption, alt, *_render(draw_abundance, part))
    caption = (
        "Above, the shares of the animals that enter (upwards) and leave (downwards) per unit of "
        "time. Below, the shares that have so far: the gap between the curves is the share present."
    )
    alt = "Charts of entry and exit through time, for each series or group."
    yield Picture(f"Entry and exit{of}", caption, alt, *_render(draw_entry_exit, part))
    if part.survey.splits():
        caption = (
            "A period that is split has its own rate in each of its parts, and any other is flat. "
            "Where a bar ends near the dashed prior, the data say little either way."
        )
        alt = "Bar charts of the probability that each period is split, for entry and for exit."
        yield Picture(f"Detail within the year{of}", caption, alt, *_render(draw_splits, part))
    # Counts tell only the grid's margins, which the curves show already.
    if not part.seasons:
        yield _grid_picture(part, of)


def _grid_picture(part: SurveyView, of: str) -> Picture:
    animals = np.asarray(part.grid)
    caption = (
        "The expected number of animals by the interval in which they entered (rows) and left "
        "(columns). The further a cell lies from the diagonal, the longer the stay."
    )
    alt = (
        "Heat map of animals by entry and exit. The fullest cell holds about "
        f"{animals.max():,.0f} of {animals.sum():,.0f} animals."
    )
    return Picture(f"Entry–exit grid{of}", caption, alt, *_render(draw_grid, part))


def _render(draw: Callable[..., None], *arguments: Any) -> tuple[str, float]:
    figure, file = Figure(), io.BytesIO()  # Unknown to pyplot, so that no notebook shows it.
    draw(figure, *arguments)
    figure.savefig(file, format="png", dpi=DPI, facecolor="white", metadata={"Software": None})
    return base64.b64encode(file.getvalue()).decode("ascii"), figure.get_figwidth()
