"""The report's section for animals that belong to hidden components."""

import textwrap
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ptecol.analysis.names import some
from ptecol.grid.plots import draw_superpopulation
from ptecol.grid.report import PopulationSection
from ptecol.mixtures import plots
from ptecol.reporting.sections import COLUMNS, Answer, Chart, Value

# An animal is surely classified if one component has this probability.
SURE = 0.9


class MixtureSection(PopulationSection):
    """With one component, it adds nothing."""

    part: plots.MixtureView

    def answers(self, summary: pd.DataFrame) -> list[Answer]:
        return [*super().answers(summary), *_classification(self.part)]

    def printed(self) -> list[str]:
        told = (f"{x.remark} {x.values[0].interval}." for x in _classification(self.part))
        return [textwrap.fill(text, COLUMNS) for text in told]

    def charts(self) -> Iterator[Chart]:
        yield from super().charts()
        if len(self.part.survey.labels) > 1:
            yield from (*_sizes(self.part), *_animals(self.part))


def _classification(part: plots.MixtureView) -> list[Answer]:
    """How surely the animals seen are placed in their components, if there are several."""
    if len(part.survey.labels) < 2:
        return []
    best, names, counts = part.chances.max(axis=1), part.component_names, part.component_sizes
    is_sure = best >= SURE
    sure = f"{is_sure.sum():,} of the {len(best):,} seen have a probability of {SURE} or more"
    values = [
        Value(f"{is_sure.mean():.0%}", sure, "sure"),
        Value(f"{best.mean():.0%}", "as expected if the model holds", "placed rightly"),
    ]
    placed = some((f"{n:,} as {name}" for name, n in zip(names, counts, strict=True)), len(names))
    meaning = "Each animal seen is placed in its most probable component."
    return [Answer("Classification", meaning, values, f"The model classes {placed}.")]


def _sizes(part: plots.MixtureView) -> Iterator[Chart]:
    medians = " These are medians, because a long tail makes the means unstable."
    medians *= part.by_component.long_tailed
    caption = f"The animals of each component that are present, whether seen or not.{medians}"
    alt = "Chart of the animals present through time, with a line for each component."
    yield "Abundance by component", caption, alt, partial(plots.draw_component_abundance, part=part)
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


def _animals(part: plots.MixtureView) -> Iterator[Chart]:
    names, counts = part.component_names, part.component_sizes
    tally = ", ".join(f"{name} for {n:,}" for name, n in zip(names, counts, strict=True))
    if len(names) == 3:
        caption = (
            "Each animal lies the nearer to a corner, the more probable that component is. Dashes "
            "part the most probable components. Animals with one history share a larger point."
        )
    else:
        caption = "Each animal seen is a thin bar, divided by its probability of each component."
    alt = f"Chart of the animals' probabilities of membership. The most probable is {tally}."
    yield "Membership", caption, alt, partial(plots.draw_membership, part=part)
    caption = (
        "Each animal is drawn under its most probable component, in order of first capture, with "
        "its probability of that component on the right."
    )
    if counts.max() > (most := plots.MAX_ROWS):
        caption += f" In a panel of more than {most}, a row is the average of some neighbours."
    alt = "Charts of the occasions on which each animal was caught, one for each component."
    yield "Histories by component", caption, alt, partial(plots.draw_histories, part=part)
