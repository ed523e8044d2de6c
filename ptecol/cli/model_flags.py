"""The flags that stand for each factory's keywords."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from ptecol.cli.reading import flag
from ptecol.cli.values import list_of, one_or_two_numbers, parameter, two_numbers, whole_number
from ptecol.families.registry import Family

_SPREAD = {"type": one_or_two_numbers, "metavar": "SD"}
# The factories' keywords that are not parameters.
_SETTINGS: dict[str, dict[str, Any]] = {
    "counted_by": {"metavar": "METHOD", "help": "the method of sighting that the counts share"},
    "max_age": {"type": whole_number, "metavar": "AGE", "help": "the last age class; default: 18"},
    "centre": {
        "choices": ["laplace", "normal", "flat"],
        "help": "the shape of the shared curve of arrival; default: laplace",
    },
    "shared_spread": {**_SPREAD, "help": "how far the shared pattern may depart from that shape"},
    "spread": {**_SPREAD, "help": "and each series from the shared pattern; default: learnt"},
    "span": {"type": float, "metavar": "TIME", "help": "splits within it depart together"},
    "covariates": {
        "type": Path,
        "metavar": "FILE",
        "help": "a table with a row for each series, which its first column names",
    },
    "periods": {
        "type": list_of(whole_number),
        "metavar": "N1,N2",
        "help": "the parts of the year, the parts of those, and so on; default: 13,4,7",
    },
    "stop": {"type": float, "metavar": "P", "help": "the prior chance that a period is not split"},
    "year_start": {"metavar": "MM-DD", "help": "when each year begins; default: 01-01"},
    "year_length": {"type": whole_number, "metavar": "DAYS", "help": "for counts without dates"},
    "length_scale": {"type": float, "metavar": "PARTS", "help": "how far parts are correlated"},
    "typical_stay": {"type": float, "metavar": "DAYS", "help": "one over the typical daily hazard"},
    "latents": {
        "choices": ["integrated", "sampled"],
        "help": "sum the latent counts out, which is faster, or keep their draws",
    },
}
_VISIT_SETTINGS: dict[str, dict[str, Any]] = {
    "components": {"type": whole_number, "metavar": "N", "help": "hidden classes; default: learnt"},
    "max_components": {"type": whole_number, "metavar": "N", "help": "if learnt; default: 50"},
    "closed": {"type": list_of(str), "metavar": "T1,T2", "help": "times without any catching"},
}
_SITE_SETTINGS: dict[str, dict[str, Any]] = {
    "timing": {"metavar": "FORMULA", "help": "in year and the year covariates; default: '~ 1'"},
    "drift": {"type": float, "metavar": "SD", "help": "how far means wander; default: 0.5"},
    "drift_over": {"metavar": "NAME", "help": "year, by default, or a year covariate"},
    "length_scale": {"type": float, "metavar": "SHARE", "help": "of that range; default: 0.3"},
    "season": {"type": two_numbers, "metavar": "START,END", "help": "default: that of the visits"},
    "short_stay": {"type": float, "metavar": "TIME", "help": "default: 1/18 of the season"},
    "max_components": {"type": whole_number, "metavar": "N", "help": "default: 20"},
}
_TRAP_SETTINGS: dict[str, dict[str, Any]] = {
    "buffer": {"type": float, "metavar": "LENGTH", "help": "about the traps; default: over 4σ"},
    "polygon": {"type": Path, "metavar": "FILE", "help": "the habitat's corners: x, y and piece"},
    "mask": {"type": Path, "metavar": "FILE", "help": "the centres of its square cells: x and y"},
    "mask_spacing": {"type": float, "metavar": "LENGTH", "help": "the width of those cells"},
    "spacing": {"type": float, "metavar": "LENGTH", "help": "sets the priors; default: the traps'"},
    "interaction": {"choices": ["softcore", "strauss", "none"], "help": "default: softcore"},
    "radius": {"type": parameter, "metavar": "LENGTH", "help": "of Strauss; default: the spacing"},
    "detection_by": {"choices": ["species", "shared"], "help": "default: species"},
    "baseline": {"type": parameter, "metavar": "P", "help": "fix detection at a centre"},
    "scale": {"type": parameter, "metavar": "LENGTH", "help": "fix σ"},
    "method": {"choices": ["double", "mcmh", "exchange"], "help": "default: double"},
    "samples": {"type": whole_number, "metavar": "N", "help": "patterns simulated at a time"},
    "max_population": {"type": whole_number, "metavar": "N", "help": "room for the centres"},
    "max_segregation": {"type": float, "metavar": "SHARE", "help": "up to 0.5; default: 0.2"},
}
# These add to those, or replace them, in a model with components.
MIXTURE_SETTINGS: dict[str, dict[str, Any]] = {
    "components": {"type": whole_number, "metavar": "N", "help": "hidden classes; default: 2"},
    "absence": {"type": float, "metavar": "P", "help": "fix the chance that a part-timer is away"},
    "entry_prior": {
        "choices": ["learnt", "dorazio", "flat"],
        "help": "how evenly animals enter; default: learnt",
    },
    "pool": {"type": whole_number, "metavar": "N", "help": "the most animals there could be"},
    "latents": {
        "choices": ["integrated", "sampled"],
        "help": "integrated uses NUTS, which needs a diffuse prior on entry; default: sampled",
    },
}
_SURVIVAL_BY_RESIDENCY: dict[str, Any] = {
    "type": list_of(float),
    "metavar": "R,P,T",
    "help": "fix that of residents, part-timers and transients",
}


def _choices(words: str, formula: str) -> str:
    return f"A CHOICE is a word ({words}), a formula ('{formula}') or numbers."


_USUAL = _choices("constant, time, age, …", "~ group + time")
_BY_TIME = "constant, time, constant+time"
# What to say of a family's flags, and their settings, where those are not the usual ones.
_FAMILIES = {
    "hierarchical_counts": (
        _USUAL,
        {"centre": {"choices": ["laplace", "normal"], "help": "default: laplace"}},
    ),
    "mixture_jolly_seber": (
        _choices(f"{_BY_TIME}, component, time+component, 'time*component'", "~ Time"),
        MIXTURE_SETTINGS,
    ),
    "residency_mixture": (
        _choices(_BY_TIME, "~ Time"),
        MIXTURE_SETTINGS | {"survival": _SURVIVAL_BY_RESIDENCY},
    ),
    "temporary_emigration": (
        _choices("component, constant, component+time", "~ Time"),
        _VISIT_SETTINGS,
    ),
    "hddp_mixture": (_choices("site, constant", "~ net_length"), _SITE_SETTINGS),
    "softcore_scr": ("Lengths are in the unit of the traps' coordinates.", _TRAP_SETTINGS),
}


def add_model_flags(parser: ArgumentParser, family: Family) -> None:
    about, own = _FAMILIES.get(family.name, (_USUAL, {}))
    group, known = parser.add_argument_group("model", about), _SETTINGS | own
    for keyword in family.keywords:
        settings = known.get(keyword, {"type": parameter, "metavar": "CHOICE"})
        group.add_argument(flag(keyword), **settings)
