"""The declaration of `jolly_seber`."""

from ptecol.families import references
from ptecol.families.family import CHOICE, LATENTS
from ptecol.grid.family import RANGES, RATES, GridFamily, sampled_alike

FAMILY = GridFamily(
    name="jolly_seber",
    about="population from capture histories",
    survey="histories",
    build="ptecol.models.jolly_seber.model:jolly_seber",
    results="ptecol.models.jolly_seber.model:JollySeber",
    simulate="ptecol.models.jolly_seber.simulate:jolly_seber",
    references=[references.JOLLY, references.SEBER, references.SCHWARZ],
    order=20,
    flags=RATES | {"recruitment": CHOICE, "latents": LATENTS},
    priors=RANGES,
    suits=lambda survey: survey.n_occasions > 1 and sampled_alike(survey, by_group=True),
)
