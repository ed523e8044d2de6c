"""The report's section for many sites and years."""

from collections.abc import Iterator
from functools import partial

from ptecol.models.hddp_mixture import plots
from ptecol.models.hddp_mixture.analysis import EVENTS
from ptecol.reporting.sections import Chart, ReportSection

OUTSIDE = "What lies before the first visit or after the last comes mostly from the prior."


class StopoverSection(ReportSection):
    part: plots.StopoverView

    def charts(self) -> Iterator[Chart]:
        caption = (
            "The animals present on at least one visit. A site's years share one expected number."
        )
        alt = "A chart for each site of its animals by year, with the number caught."
        draw = partial(plots.draw_site_sizes, part=self.part)
        yield "Superpopulation by site and year", caption, alt, draw
        caption = "When 10%, 50% and 90% of the animals have come and gone, and their stays."
        alt = "Charts of arrival, stay and departure by year, for all sites together."
        draw = partial(plots.draw_timing_quantiles, part=self.part)
        yield "Timing by year", f"{caption} {OUTSIDE}", alt, draw
        if not plots.lacks_timing_covariate(self.part):
            caption = "The same, as predicted for a year with each value of the first covariate."
            alt = "Charts of arrival, stay and departure against the covariate."
            draw = partial(plots.draw_timing_effect, part=self.part)
            yield "Effect on timing", caption, alt, draw
        for event in EVENTS:
            caption = f"At up to four sites with most captures, in up to five years. {OUTSIDE}"
            alt = f"Curves of the density of {event}, with bands, by site and year."
            draw = partial(plots.draw_timing, part=self.part, event=event)
            yield event.capitalize(), caption, alt, draw
