"""The declaration of `ring_recovery`."""

from ptecol.families import flags
from ptecol.families.family import Family

FAMILY = Family(
    name="ring_recovery",
    about="survival by age from birds found dead",
    survey="recoveries",
    build="ptecol.models.ring_recovery.model:ring_recovery",
    results="ptecol.models.ring_recovery.results:RingRecovery",
    simulate="ptecol.models.ring_recovery.simulate:ring_recovery",
    order=100,
    flags={
        "survival": flags.CHOICE,
        "recovery": flags.CHOICE,
        "max_age": flags.Flag(flags.whole_number, "AGE", "the last age class; default: 18"),
        "latents": flags.LATENTS,
    },
    priors={
        "survival_range": flags.SURVIVAL_RANGE,
        "recovery_range": flags.probability_range("recovery", "finding a bird that has died"),
    },
)
