"""The declaration of `mixture_jolly_seber`."""

import inspect
from argparse import Namespace

from ptecol.families import references
from ptecol.families.family import Flag, choice_help, whole_number
from ptecol.grid.family import RANGES, RATE_RANGES, RATES
from ptecol.mixtures.family import BY_TIME, SETTINGS, MixtureFamily, ordered_ranges


def _counts(keyword: str, options: Namespace) -> tuple[list[int], str]:
    """One range, or one for each component if the probability differs among them."""
    defaults = inspect.signature(options.family.factory).parameters
    choice, components = (
        defaults[key].default if getattr(options, key) is None else getattr(options, key)
        for key in (keyword, "components")
    )
    if "component" in map(str.strip, choice.split("+")):
        return [1, components], f"Give one, or one for each of {components} components."
    return [1], f"Give it once, or let --{keyword} be component or time+component."


FAMILY = MixtureFamily(
    name="mixture_jolly_seber",
    about="population with hidden classes of animal, from capture histories",
    build="ptecol.models.mixture_jolly_seber.model:mixture_jolly_seber",
    results="ptecol.models.mixture_jolly_seber.model:MixtureJollySeber",
    simulate="ptecol.models.mixture_jolly_seber.simulate:mixture_jolly_seber",
    references=[references.MIXTURES],
    order=110,
    flags={"components": Flag(whole_number, "N", "hidden classes; default: 2")} | RATES | SETTINGS,
    flags_help=choice_help(f"{BY_TIME}, component, time+component, 'time*component'", "~ Time"),
    priors=RANGES | {name: ordered_ranges(x, _counts) for name, x in RATE_RANGES.items()},
    priors_help="Repeat that of survival or capture to give one for each component, lowest first.",
)
