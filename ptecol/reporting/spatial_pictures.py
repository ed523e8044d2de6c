"""What the report draws, and says of it, where there are traps."""

from collections.abc import Iterator
from functools import partial

from ptecol.analysis.spatial import lacks_interaction, lacks_traps
from ptecol.plots.spatial import draw_density_map, draw_detection, draw_interaction
from ptecol.plots.view import SurveyView
from ptecol.reporting.sketches import Sketch


def spatial_pictures(part: SurveyView) -> Iterator[Sketch]:
    if lacks_traps(part.survey):
        return
    caption = (
        "Where the activity centres are, of the animals seen and unseen. Far from the traps the "
        "map is flat because the data say nothing there. It is no map of habitat."
    )
    alt = "A map for each species of the density of centres, with the traps and the animals seen."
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
