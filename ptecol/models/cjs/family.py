"""The declaration of `cjs`."""

from ptecol.families import references
from ptecol.families.family import CHOICE, LATENTS
from ptecol.grid.family import RATE_RANGES, GridFamily

FAMILY = GridFamily(
    name="cjs",
    about="survival from capture histories",
    survey="histories",
    build="ptecol.models.cjs.model:cjs",
    results="ptecol.models.cjs.model:CJS",
    simulate="ptecol.models.cjs.simulate:cjs",
    references=[references.CORMACK, references.JOLLY, references.SEBER],
    order=10,
    flags={"survival": CHOICE, "capture": CHOICE, "latents": LATENTS},
    priors=RATE_RANGES,
    suits=lambda survey: survey.schedule.n_periods > 1,
)
