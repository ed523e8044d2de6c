"""The declaration of `ring_recovery`."""

from ptecol.families import family, references
from ptecol.families.family import Family, Flag

FAMILY = Family(
    name="ring_recovery",
    about="survival by age from birds found dead",
    survey="recoveries",
    build="ptecol.models.ring_recovery.model:ring_recovery",
    results="ptecol.models.ring_recovery.results:RingRecovery",
    simulate="ptecol.models.ring_recovery.simulate:ring_recovery",
    references=[references.FRAMEWORK],
    order=100,
    flags={
        "survival": family.CHOICE,
        "recovery": family.CHOICE,
        "max_age": Flag(family.whole_number, "AGE", "the last age class; default: 18"),
        "latents": family.LATENTS,
    },
    priors={
        "survival_range": family.SURVIVAL_RANGE,
        "recovery_range": family.probability_range("recovery", "finding a bird that has died"),
    },
)
