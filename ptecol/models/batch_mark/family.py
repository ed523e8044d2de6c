"""The declaration of `batch_mark`."""

from ptecol.families import references
from ptecol.families.family import LATENTS
from ptecol.grid.family import RANGES, RATES, GridFamily

FAMILY = GridFamily(
    name="batch_mark",
    about="population from batch marks",
    survey="batch-marks",
    build="ptecol.models.batch_mark.model:batch_mark",
    results="ptecol.models.batch_mark.model:BatchMark",
    simulate="ptecol.models.batch_mark.simulate:batch_mark",
    references=[references.BATCH_MARKS],
    order=30,
    flags=RATES | {"latents": LATENTS},
    priors=RANGES,
    suits=lambda survey: survey.n_occasions > 1,
)
