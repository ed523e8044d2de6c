"""The report's section for captures at traps."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ptecol.models.softcore_scr import analysis, plots
from ptecol.reporting.sections import Answer, Chart, ReportSection, Value


class SpatialSection(ReportSection):
    part: plots.SpatialView

    def answers(self, summary: pd.DataFrame) -> list[Answer]:
        return [*super().answers(summary), *self._repulsion()]

    def printed(self) -> list[str]:
        return ["\n".join([x.meaning, *map(_in_text, x.values)]) for x in self._repulsion()]

    def charts(self) -> Iterator[Chart]:
        part = self.part
        caption = (
            "Where the activity centres are, of the animals seen and unseen. Far from the traps "
            "the map is flat because the data say nothing there. It is no map of habitat."
        )
        alt = (
            "A map for each species of the density of centres, with the traps and the animals seen."
        )
        yield "Activity centres", caption, alt, partial(plots.draw_density_map, part=part)
        caption = "The chance of detection, by the distance from an animal's centre to the trap."
        alt = "Curves of detection that fall with distance, with bands."
        yield "Detection", caption, alt, partial(plots.draw_detection, part=part)
        if not analysis.lacks_interaction(part.survey):
            caption = (
                "How much less likely two centres are at each distance than they would be without "
                "repulsion. Small surveys barely inform it: see its prior and posterior below."
            )
            alt = "A curve for each pair of species, which rises to 1 with distance."
            yield "Repulsion", caption, alt, partial(plots.draw_interaction, part=part)

    def _repulsion(self) -> Iterator[Answer]:
        """One answer, if there are species to contrast."""
        if analysis.lacks_two_species(self.part.survey):
            return
        table, values = analysis.repulsion_table(self.part.survey, self.part.posterior), []
        for (one, other), chance, prior in table[["probability", "prior_probability"]].itertuples():
            before = "" if np.isnan(prior) else f"{prior:.0%} before the data"
            values.append(Value(f"{chance:.0%}", before, f"{one}, against {other}"))
        meaning = "The probability that a species repels its own kind more than it does the other."
        remark = "Where it has hardly moved, the data cannot tell."
        yield Answer("Repulsion within and between", meaning, values, remark)


def _in_text(value: Value) -> str:
    return f"{value.place}: {value.estimate}" + f" ({value.interval})" * bool(value.interval)
