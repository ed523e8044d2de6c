"""The declaration of `temporary_emigration`."""

from __future__ import annotations

import ptecol
from ptecol.families import family, references
from ptecol.families.family import Family, Flag, PriorFlag
from ptecol.mixtures.family import is_open_and_even


def _arrival(ends: list[float], survey: ptecol.Histories, **prob: float) -> object:
    from ptecol.models.temporary_emigration.model import day_numbers

    return ptecol.elicit.visits(ends[0], ends[1], day_numbers(survey.schedule)[-1] + 1, **prob)


FAMILY = Family(
    name="temporary_emigration",
    about="population and repeated visits, from one season's capture histories",
    survey="histories",
    build="ptecol.models.temporary_emigration.model:temporary_emigration",
    results="ptecol.models.temporary_emigration.results:TemporaryEmigration",
    simulate="ptecol.models.temporary_emigration.simulate:temporary_emigration",
    references=[references.EMIGRATION],
    order=130,
    view="ptecol.models.temporary_emigration.plots:VisitsView",
    section="ptecol.models.temporary_emigration.report:VisitsSection",
    flags={
        "components": Flag(family.whole_number, "N", "hidden classes; default: learnt"),
        "max_components": Flag(family.whole_number, "N", "if learnt; default: 50"),
        "closed": Flag(family.list_of(str), "T1,T2", "times without any catching"),
        **dict.fromkeys(("arrival", "departure", "capture"), family.CHOICE),
        "latents": family.LATENTS,
    },
    flags_help=family.choice_help("component, constant, component+time", "~ Time"),
    priors={
        "capture_range": family.CAPTURE_RANGE,
        "visits_range": PriorFlag(
            Flag(family.two_numbers, "LOW,HIGH", "an animal's visits in the season"),
            "arrival",
            _arrival,
        ),
        "visit_length_range": PriorFlag(
            Flag(family.two_numbers, "LOW,HIGH", "the occasions in a visit"),
            "departure",
            lambda ends, _, **prob: ptecol.elicit.visit_length(*ends, **prob),
        ),
    },
    suits=lambda survey: (
        is_open_and_even(survey) and not (survey.schedule.robust or survey.lost.any())
    ),
)
