"""The report's section for years of counts, with the periods that are split."""

from collections.abc import Iterator
from functools import partial

from ptecol.analysis.rows import some
from ptecol.grid.report import PopulationSection
from ptecol.models.long_series_counts.analysis import lacks_splits, splits_table
from ptecol.models.long_series_counts.model import LongSeriesCounts
from ptecol.models.long_series_counts.plots import draw_splits
from ptecol.reporting.sections import Chart

# Odds this many times the prior's are evidence for a split, or against one.
EVIDENCE = 10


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
            yield "Detail within the year", caption, alt, partial(draw_splits, part=self.part)
