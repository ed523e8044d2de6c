"""The report's section for animals that visit again and again."""

from collections.abc import Iterator
from functools import partial

from ptecol.core.text import plural
from ptecol.grid.report import PopulationSection
from ptecol.models.temporary_emigration import plots
from ptecol.models.temporary_emigration.analysis import MAX_ROWS
from ptecol.reporting.sections import Chart


class VisitsSection(PopulationSection):
    part: plots.VisitsView

    def charts(self) -> Iterator[Chart]:
        yield from super().charts()
        part = self.part
        caption = "Seen or not. Every visit ends by the last occasion, so departures pile up there."
        alt = "Charts of the animals that arrive, leave and are present on each occasion."
        yield "Arrivals and departures", caption, alt, partial(plots.draw_daily, part=part)
        if part.survey.units().distinct.max() >= MAX_ROWS:
            return
        clusters, _ = part.clusters
        caption = (
            f"The animals seen are best told as {plural(len(clusters.sizes), 'cluster')}. Each "
            "value is a mean over a cluster's animals, whichever component each of them has in a "
            "draw."
        )
        alt = "Charts of each cluster's arrival, departure, capture and visits."
        yield "Clusters", caption, alt, partial(plots.draw_clusters, part=part)
        caption = "How probable it is that two animals are of one kind. Lines part the clusters."
        alt = "Heat map of pairs of animals."
        yield "Similarity", caption, alt, partial(plots.draw_similarity, part=part)
        caption = "When the most typical animal of each cluster was probably present."
        alt = "Charts of the probability of presence through the season, with the captures."
        typical = clusters.presence[: plots.MAX_CLUSTERS]
        yield "Presence", caption, alt, partial(plots.draw_presence, part=part, chances=typical)
