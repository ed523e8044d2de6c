"""The declaration of `ring_recovery`."""

from ptecol.families.family import (
    CHOICE,
    LATENTS,
    SURVIVAL_RANGE,
    Family,
    Flag,
    probability_range,
    whole_number,
)

FAMILY = Family(
    name="ring_recovery",
    about="survival by age from birds found dead",
    survey="recoveries",
    build="ptecol.models.ring_recovery.model:ring_recovery",
    results="ptecol.models.ring_recovery.results:RingRecovery",
    simulate="ptecol.models.ring_recovery.simulate:ring_recovery",
    order=100,
    flags={
        "survival": CHOICE,
        "recovery": CHOICE,
        "max_age": Flag(whole_number, "AGE", "the last age class; default: 18"),
        "latents": LATENTS,
    },
    priors={
        "survival_range": SURVIVAL_RANGE,
        "recovery_range": probability_range("recovery", "finding a bird that has died"),
    },
)
