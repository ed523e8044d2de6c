"""What the report draws, and says of it, where animals belong to components."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ptecol.analysis.membership import lacks_rivals
from ptecol.plots.allocation import draw_membership
from ptecol.plots.captures import MAX_ROWS, draw_histories
from ptecol.plots.component_sizes import draw_component_abundance, draw_superpopulation
from ptecol.plots.view import SurveyView
from ptecol.reporting.sketches import Sketch


def component_pictures(part: SurveyView) -> Iterator[Sketch]:
    """Nothing, unless the survey has two components or more."""
    if not lacks_rivals(part.survey):
        yield from (*_sizes(part), *_animals(part))


def _sizes(part: SurveyView) -> Iterator[Sketch]:
    medians = " These are medians, because a long tail makes the means unstable."
    medians *= part.by_component.long_tailed
    caption = f"The animals of each component that are present, whether seen or not.{medians}"
    alt = "Chart of the animals present through time, with a line for each component."
    yield "Abundance by component", caption, alt, partial(draw_component_abundance, part=part)
    schedule = part.schedule
    years = np.unique(schedule.period_times.astype("datetime64[Y]")) if schedule.dated else ()
    # A covariate of that name would take the calendar's place, and might have gaps.
    if 1 < len(years) < schedule.n_periods and "year" not in schedule.occasion_covariates:
        caption = (
            "The animals present at least once in each calendar year. An animal counts in every "
            f"year in which it was there, so the years do not add up to the whole.{medians}"
        )
        alt = "Charts of the animals present in each year, in all and by component."
        draw = partial(draw_superpopulation, part=part, by="year")
        yield "Superpopulation by year", caption, alt, draw


def _animals(part: SurveyView) -> Iterator[Sketch]:
    names = part.component_names
    counts = np.bincount(part.probabilities.argmax(axis=1), minlength=len(names))
    tally = ", ".join(f"{name} for {n:,}" for name, n in zip(names, counts, strict=True))
    if len(names) == 3:
        caption = (
            "Each animal lies the nearer to a corner, the more probable that component is. Dashes "
            "part the most probable components. Animals with one history share a larger point."
        )
    else:
        caption = "Each animal seen is a thin bar, divided by its probability of each component."
    alt = f"Chart of the animals' probabilities of membership. The most probable is {tally}."
    yield "Membership", caption, alt, partial(draw_membership, part=part)
    caption = (
        "Each animal is drawn under its most probable component, in order of first capture, with "
        "its probability of that component on the right."
    )
    if counts.max() > MAX_ROWS:
        caption += f" In a panel of more than {MAX_ROWS}, a row is the average of some neighbours."
    alt = "Charts of the occasions on which each animal was caught, one for each component."
    yield "Histories by component", caption, alt, partial(draw_histories, part=part)
