"""The declaration of `captures_and_counts`."""

from ptecol.families import references
from ptecol.families.family import CHOICE, SIZE_RANGE, probability_range
from ptecol.grid.family import RATE_RANGES, RATES, GridFamily, can_be_joined

FAMILY = GridFamily(
    name="captures_and_counts",
    about="population from capture histories and counts",
    survey="histories-and-counts",
    build="ptecol.models.captures_and_counts.model:captures_and_counts",
    results="ptecol.models.captures_and_counts.model:CapturesAndCounts",
    simulate="ptecol.models.captures_and_counts.simulate:captures_and_counts",
    references=[references.FRAMEWORK],
    order=80,
    flags=RATES | {"detection": CHOICE},
    priors={
        **RATE_RANGES,
        "detection_range": probability_range("detection", "counting an animal that is present"),
        "size_range": SIZE_RANGE,
    },
    suits=can_be_joined,
)
