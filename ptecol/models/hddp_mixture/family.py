"""The declaration of `hddp_mixture`."""

from argparse import Namespace
from dataclasses import replace

from ptecol.families import family, references
from ptecol.families.family import Family, Flag


def _check_range(options: Namespace) -> None:
    """A formula is allowed: the range is that of each site's own capture on an average visit."""
    family.check_estimated("capture", None if isinstance(options.capture, str) else options.capture)
    family.check_range_count("capture", options)


FAMILY = Family(
    name="hddp_mixture",
    about="arrival, stay and numbers at many sites over many years",
    survey="site-captures",
    build="ptecol.models.hddp_mixture.model:hddp_mixture",
    results="ptecol.models.hddp_mixture.results:HDDPMixture",
    simulate="ptecol.models.hddp_mixture.simulate:hddp_mixture",
    references=[references.THESIS],
    order=140,
    view="ptecol.models.hddp_mixture.plots:StopoverView",
    section="ptecol.models.hddp_mixture.report:StopoverSection",
    flags={
        "timing": Flag(str, "FORMULA", "in year and the year covariates; default: '~ 1'"),
        "capture": family.CHOICE,
        "drift": Flag(float, "SD", "how far means wander; default: 0.5"),
        "drift_over": Flag(str, "NAME", "year, by default, or a year covariate"),
        "length_scale": Flag(float, "SHARE", "of that range; default: 0.3"),
        "season": Flag(family.two_numbers, "START,END", "default: that of the visits"),
        "short_stay": Flag(float, "TIME", "default: 1/18 of the season"),
        "max_components": Flag(family.whole_number, "N", "default: 20"),
    },
    flags_help=family.choice_help("site, constant", "~ net_length"),
    priors={
        "capture_range": replace(family.CAPTURE_RANGE, check=_check_range),
        "size_range": family.SIZE_RANGE,
    },
)
