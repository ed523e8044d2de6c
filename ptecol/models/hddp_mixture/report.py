"""The report's section for many sites and years."""

from collections.abc import Iterator
from functools import partial

from ptecol.models.hddp_mixture.analysis import EVENTS
from ptecol.models.hddp_mixture.plots import (
    StopoverView,
    draw_site_sizes,
    draw_timing,
    draw_timing_effect,
    draw_timing_quantiles,
    lacks_timing_covariate,
)
from ptecol.reporting.sections import Chart, ReportSection

OUTSIDE = "What lies before the first visit or after the last comes mostly from the prior."


class StopoverSection(ReportSection):
    part: StopoverView

    def charts(self) -> Iterator[Chart]:
        part = self.part
        caption = (
            "The animals present on at least one visit. A site's years share one expected number."
        )
        alt = "A chart for each site of its animals by year, with the number caught."
        yield "Superpopulation by site and year", caption, alt, partial(draw_site_sizes, part=part)
        caption = (
            f"When 10%, 50% and 90% of the animals have come and gone, and their stays. {OUTSIDE}"
        )
        alt = "Charts of arrival, stay and departure by year, for all sites together."
        yield "Timing by year", caption, alt, partial(draw_timing_quantiles, part=part)
        if not lacks_timing_covariate(part):
            caption = "The same, as predicted for a year with each value of the first covariate."
            alt = "Charts of arrival, stay and departure against the covariate."
            yield "Effect on timing", caption, alt, partial(draw_timing_effect, part=part)
        for event in EVENTS:
            caption = f"At up to four sites with most captures, in up to five years. {OUTSIDE}"
            alt = f"Curves of the density of {event}, with bands, by site and year."
            yield event.capitalize(), caption, alt, partial(draw_timing, part=part, event=event)
