"""The declaration of `residency_mixture`."""

from ptecol.families import references
from ptecol.families.family import (
    CAPTURE_RANGE,
    CHOICE,
    SIZE_RANGE,
    SURVIVAL_RANGE,
    Flag,
    RankingCommand,
    choice_help,
    list_of,
    probability_range,
)
from ptecol.mixtures.family import BY_TIME, ENTRY_AND_POOL, SETTINGS, MixtureFamily, ordered_ranges

_TWICE = "Give it twice: for transients, and then for the others."
_RANKING = RankingCommand(
    "rank-mixtures",
    "fit the residency model and ten other mixtures to capture histories, and rank them",
    "ptecol.selection.ranking:rank_mixtures",
    "ptecol.selection.ranking:MODELS",
    {"models": Flag(list_of(str), "A,B", "of RPT and M1 to M10; default: all")} | ENTRY_AND_POOL,
)
FAMILY = MixtureFamily(
    name="residency_mixture",
    about="residents, part-timers and transients, from capture histories",
    build="ptecol.models.residency_mixture.model:residency_mixture",
    results="ptecol.models.residency_mixture.model:ResidencyMixture",
    simulate="ptecol.models.residency_mixture.simulate:residency_mixture",
    references=[references.MIXTURES],
    order=120,
    flags={
        "survival": Flag(
            list_of(float), "R,P,T", "fix that of residents, part-timers and transients"
        ),
        "capture": CHOICE,
        "absence": Flag(float, "P", "fix the chance that a part-timer is away"),
        **SETTINGS,
    },
    flags_help=choice_help(BY_TIME, "~ Time"),
    priors={
        "survival_range": ordered_ranges(SURVIVAL_RANGE, lambda *_: ([2], _TWICE)),
        "capture_range": CAPTURE_RANGE,
        "absence_range": probability_range("absence", "a part-timer's being away on an occasion"),
        "size_range": SIZE_RANGE,
    },
    priors_help="Give that of survival twice: for transients, and then for the others.",
    rankings=[_RANKING],
)
