"""How a fit to related series of counts is analysed."""

from dataclasses import dataclass

from ptecol.grid.counts import SeasonsModel


@dataclass(frozen=True, kw_only=True)
class HierarchicalCounts(SeasonsModel):
    family = "hierarchical_counts"
    title = "Related series of counts"
    default_draws = 2500
    default_tune = 400

    @property
    def target_accept(self) -> float:
        # Spreads that may be all but zero make some paths diverge at the usual step size.
        return 0.98
