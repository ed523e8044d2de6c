"""The declaration of `long_series_counts`."""

from ptecol.families import references
from ptecol.families.family import CAPTURE_RANGE, CHOICE, SIZE_RANGE, Flag, list_of, whole_number
from ptecol.grid.family import SPREADS, GridFamily, spans_years

FAMILY = GridFamily(
    name="long_series_counts",
    about="timing and size from years of daily counts",
    survey="counts",
    build="ptecol.models.long_series_counts.model:long_series_counts",
    results="ptecol.models.long_series_counts.model:LongSeriesCounts",
    simulate="ptecol.models.long_series_counts.simulate:long_series_counts",
    references=[references.FRAMEWORK],
    order=70,
    section="ptecol.models.long_series_counts.plots:LongSeriesSection",
    flags={
        "capture": CHOICE,
        "centre": Flag(
            choices=["laplace", "normal", "flat"],
            help="the shape of the shared curve of arrival; default: laplace",
        ),
        **SPREADS,
        "periods": Flag(
            list_of(whole_number),
            "N1,N2",
            "the parts of the year, the parts of those, and so on; default: 13,4,7",
        ),
        "stop": Flag(float, "P", "the prior chance that a period is not split"),
        "year_start": Flag(str, "MM-DD", "when each year begins; default: 01-01"),
        "year_length": Flag(whole_number, "DAYS", "for counts without dates"),
        "length_scale": Flag(float, "PARTS", "how far parts are correlated"),
        "typical_stay": Flag(float, "DAYS", "one over the typical daily hazard"),
    },
    priors={"capture_range": CAPTURE_RANGE, "size_range": SIZE_RANGE},
    suits=lambda survey: spans_years(survey) and not survey.schedule.robust,
)
