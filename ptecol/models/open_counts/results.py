"""How a fit to repeated counts is analysed."""

from dataclasses import dataclass

from ptecol.grid.counts import CountedSeries


@dataclass(frozen=True, kw_only=True)
class OpenCounts(CountedSeries):
    family = "open_counts"
    title = "Counts of an open population"
