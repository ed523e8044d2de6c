"""The declaration of `softcore_scr`."""

from pathlib import Path

from ptecol.families import family, references
from ptecol.families.family import Family, Flag


def _mask(path: Path, _: object, in_pieces: bool = False) -> object:
    from ptecol.data.readers.traps import read_outline

    return read_outline(path, in_pieces=in_pieces)


def _polygon(path: Path, survey: object) -> object:
    return _mask(path, survey, in_pieces=True)


FAMILY = Family(
    name="softcore_scr",
    about="density, and repulsion within and between species, from captures at traps",
    survey="spatial-captures",
    build="ptecol.models.softcore_scr.model:softcore_scr",
    results="ptecol.models.softcore_scr.results:SoftcoreSCR",
    simulate="ptecol.models.softcore_scr.simulate:softcore_scr",
    references=[references.THESIS],
    order=150,
    view="ptecol.models.softcore_scr.plots:SpatialView",
    section="ptecol.models.softcore_scr.report:SpatialSection",
    flags={
        "buffer": Flag(float, "LENGTH", "about the traps; default: over 4σ"),
        "polygon": Flag(Path, "FILE", "the habitat's corners: x, y and piece", convert=_polygon),
        "mask": Flag(Path, "FILE", "the centres of its square cells: x and y", convert=_mask),
        "mask_spacing": Flag(float, "LENGTH", "the width of those cells"),
        "spacing": Flag(float, "LENGTH", "sets the priors; default: the traps'"),
        "interaction": Flag(
            choices=["softcore", "strauss", "none"],
            help="default: softcore",
            convert=lambda kind, _: None if kind == "none" else kind,
        ),
        "radius": Flag(family.parameter, "LENGTH", "of Strauss; default: the spacing"),
        "detection_by": Flag(choices=["species", "shared"], help="default: species"),
        "baseline": Flag(family.parameter, "P", "fix detection at a centre"),
        "scale": Flag(family.parameter, "LENGTH", "fix σ"),
        "method": Flag(choices=["double", "mcmh", "exchange"], help="default: double"),
        "samples": Flag(family.whole_number, "N", "patterns simulated at a time"),
        "max_population": Flag(family.whole_number, "N", "room for the centres"),
        "max_segregation": Flag(float, "SHARE", "up to 0.5; default: 0.2"),
    },
    flags_help="Lengths are in the unit of the traps' coordinates.",
    priors={
        "scale_range": family.positive_range("scale", "σ, the scale of movement"),
        "baseline_range": family.probability_range(
            "baseline", "detection on one occasion, at a trap on an animal's centre"
        ),
        "size_range": family.SIZE_RANGE,
    },
)
