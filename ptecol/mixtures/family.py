"""The flags that the finite mixtures share. Every ``--help`` imports this, and nothing heavy."""

from __future__ import annotations

import itertools
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import ptecol
from ptecol.core.errors import ModelError
from ptecol.families import family
from ptecol.families.family import Family, Flag, PriorFlag, ResultFile
from ptecol.grid.family import sampled_alike

BY_TIME = "constant, time, constant+time"
ENTRY_AND_POOL = {
    "entry_prior": Flag(
        choices=["learnt", "dorazio", "flat"], help="how evenly animals enter; default: learnt"
    ),
    "pool": Flag(family.whole_number, "N", "the most animals there could be"),
}
SETTINGS = ENTRY_AND_POOL | {
    "membership": Flag(str, "FORMULA", "covariates that foretell the component, as in '~ sex'"),
    "latents": replace(
        family.LATENTS,
        help="integrated uses NUTS, which needs a diffuse prior on entry; default: sampled",
    ),
}


def is_open_and_even(survey: ptecol.Histories) -> bool:
    """Whether there are several periods, and all animals were sought on the same occasions."""
    return survey.schedule.n_periods > 1 and sampled_alike(survey, by_group=False)


MixtureFamily = partial(
    Family,
    survey="histories",
    view="ptecol.mixtures.plots:MixtureView",
    section="ptecol.mixtures.report:MixtureSection",
    files=[ResultFile("membership.csv", "ptecol.mixtures.analysis:membership", "animal,row,")],
    suits=is_open_and_even,
)


def ordered_ranges(
    single: PriorFlag, counts: Callable[[str, Namespace], tuple[Sequence[int], str]]
) -> PriorFlag:
    """A probability's range, repeated for each of its rising levels.

    Given the keyword and the options, `counts` says how many there may be, and what to advise.
    """

    def check(options: Namespace) -> None:
        family.check_estimated(key := single.key, getattr(options, key))
        family.check_range_count(key, options, *counts(key, options))
        for lower, higher in itertools.pairwise(getattr(options, f"{key}_range")):
            if higher[0] < lower[0] or higher[1] < lower[1]:
                raise ModelError(
                    f"--{key}-range: give the lowest range first, and each above the last."
                )

    return replace(single, elicit=_ordered_betas, check=check)


def _ordered_betas(ranges: list[list[float]], _: ptecol.Histories, **prob: float) -> object:
    from custom_steps import OrderedTruncatedBeta
    from custom_steps.samplers.entry_class.terms import constant_parameters

    betas = [ptecol.elicit.probability(*ends, **prob) for ends in ranges]
    if len(betas) == 1:
        return betas[0]
    pairs = [constant_parameters(beta) or () for beta in betas]
    return OrderedTruncatedBeta.dist(*zip(*(map(float, pair) for pair in pairs), strict=True))
