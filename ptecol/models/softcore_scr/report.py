"""The report's section for captures at traps."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ptecol.models.softcore_scr.analysis import (
    lacks_interaction,
    lacks_two_species,
    repulsion_table,
)
from ptecol.models.softcore_scr.plots import (
    SpatialView,
    draw_density_map,
    draw_detection,
    draw_interaction,
)
from ptecol.reporting.sections import Answer, Chart, ReportSection, Value


class SpatialSection(ReportSection):
    part: SpatialView

    def answers(self, summary: pd.DataFrame) -> list[Answer]:
        found = super().answers(summary)
        return found if lacks_two_species(self.part.survey) else [*found, _repulsion(self.part)]

    def printed(self) -> list[str]:
        if lacks_two_species(self.part.survey):
            return []
        answer = _repulsion(self.part)
        rows = (
            f"{x.place}: {x.estimate}" + f" ({x.interval})" * bool(x.interval)
            for x in answer.values
        )
        return ["\n".join([answer.meaning, *rows])]

    def charts(self) -> Iterator[Chart]:
        part = self.part
        caption = (
            "Where the activity centres are, of the animals seen and unseen. Far from the traps "
            "the map is flat because the data say nothing there. It is no map of habitat."
        )
        alt = (
            "A map for each species of the density of centres, with the traps and the animals seen."
        )
        yield "Activity centres", caption, alt, partial(draw_density_map, part=part)
        caption = "The chance of detection, by the distance from an animal's centre to the trap."
        alt = "Curves of detection that fall with distance, with bands."
        yield "Detection", caption, alt, partial(draw_detection, part=part)
        if not lacks_interaction(part.survey):
            caption = (
                "How much less likely two centres are at each distance than they would be without "
                "repulsion. Small surveys barely inform it: see its prior and posterior below."
            )
            alt = "A curve for each pair of species, which rises to 1 with distance."
            yield "Repulsion", caption, alt, partial(draw_interaction, part=part)


def _repulsion(part: SpatialView) -> Answer:
    table = repulsion_table(part.survey, part.posterior)
    values = [
        Value(
            f"{p:.0%}", "" if np.isnan(q) else f"{q:.0%} before the data", f"{one}, against {other}"
        )
        for (one, other), p, q in table[["probability", "prior_probability"]].itertuples()
    ]
    meaning = "The probability that a species repels its own kind more than it does the other."
    remark = "Where it has hardly moved, the data cannot tell."
    return Answer("Repulsion within and between", meaning, values, remark)
