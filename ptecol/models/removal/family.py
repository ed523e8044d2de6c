"""The declaration of `removal`."""

from ptecol.families import references
from ptecol.families.family import LATENTS
from ptecol.grid.family import RANGES, RATES, GridFamily, is_one_season

FAMILY = GridFamily(
    name="removal",
    about="population from removal counts",
    survey="counts",
    build="ptecol.models.removal.model:removal",
    results="ptecol.models.removal.model:Removal",
    simulate="ptecol.models.removal.simulate:removal",
    references=[references.FRAMEWORK],
    order=40,
    advice_order=55,  # Few counts are of animals removed.
    flags=RATES | {"latents": LATENTS},
    priors=RANGES,
    suits=is_one_season,
)
