"""Any survey, in any layout, reads back equal."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ptecol
from tests.data.writers import strategies

SCHEDULE = {"times", "secondaries", "time_unit", "occasion_covariates"}
SPATIAL = ("spatial_captures", strategies.spatial_captures())
# The kind of survey, a strategy, the layout, and the keywords that the reader may need.
CASES = [
    ("histories", strategies.histories(text=False), "inp", SCHEDULE),
    ("histories", strategies.histories(), "ch", {*SCHEDULE, "groups"}),
    ("histories", strategies.histories(), "wide", {*SCHEDULE, "groups"}),
    (
        "histories",
        strategies.histories(methods=True),
        "long",
        {"times", "time_unit", "occasion_covariates", "groups", "method_column"},
    ),
    ("batch_marks", strategies.batch_marks(), None, {"times", "time_unit"}),
    ("counts", strategies.counts(), "long", {"time_unit", "series"}),
    ("counts", strategies.counts(), "wide", {*SCHEDULE, "series"}),
    ("recoveries", strategies.recoveries(), "table", {"occasion_covariates"}),
    ("recoveries", strategies.recoveries(), "inp", SCHEDULE),
    ("site_captures", strategies.site_captures(), None, {"time_unit", "year_covariates"}),
    (*SPATIAL, "table", {"detector"}),
    (*SPATIAL, "secr", {"detector"}),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trips")


@pytest.mark.parametrize(
    ("kind", "surveys", "layout", "allowed"), CASES, ids=[f"{c[0]}-{c[2]}" for c in CASES]
)
def test_a_survey_reads_back_equal(folder, kind, surveys, layout, allowed):
    has_two_files = kind.endswith("captures")

    @settings(max_examples=8 if has_two_files else 20)
    @given(surveys, st.sampled_from([".csv", ".txt"]))
    def check(survey, suffix):
        paths = [folder / f"{number}{suffix}" for number in range(1 + has_two_files)]
        options = {"layout": layout} if layout else {}
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            keywords = getattr(ptecol, f"write_{kind}")(survey, *paths, overwrite=True, **options)
        with warnings.catch_warnings(action="ignore", category=ptecol.DataWarning):
            found = getattr(ptecol, f"read_{kind}")(*paths, **keywords)
        assert found == survey
        assert set(keywords) <= allowed, paths[0].read_text()
        message = "".join(str(warning.message) for warning in said)
        assert "does not keep" not in message
        assert all(f"{keyword}=" in message for keyword in keywords)
        if getattr(survey, "ids", None) is not None:
            np.testing.assert_array_equal(found.ids, survey.ids)

    check()
