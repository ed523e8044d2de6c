"""The declaration of `open_counts`."""

from ptecol.families import references
from ptecol.grid.family import RANGES, RATES, TIMINGS, GridFamily, is_one_season

FAMILY = GridFamily(
    name="open_counts",
    about="population from repeated counts",
    survey="counts",
    build="ptecol.models.open_counts.model:open_counts",
    results="ptecol.models.open_counts.model:OpenCounts",
    simulate="ptecol.models.open_counts.simulate:open_counts",
    references=[references.FRAMEWORK],
    order=50,
    flags=RATES,
    priors=RANGES | TIMINGS,
    suits=is_one_season,
)
