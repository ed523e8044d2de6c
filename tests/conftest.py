import functools
import gc
import os
import signal
import tempfile
import warnings
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

from ptecol.core.garbage import SELDOM

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

gc.set_threshold(*SELDOM)
# PyTensor would walk the stack for each variable that it makes. Subprocesses read this too.
os.environ["PYTENSOR_FLAGS"] = "traceback__limit=0," + os.environ.get("PYTENSOR_FLAGS", "")
# A shell's background job starts deaf to Ctrl-C, which some tests press.
signal.signal(signal.SIGINT, signal.default_int_handler)

# These work on finished draws, on files or on the source, and would cost PyMC 5 minutes.
ONE_STACK = ("analysis/", "awkward/", "cli/", "data/", "mixtures/", "plots/", "reporting/")
ONE_STACK += ("replication/", "selection/test_ranking")
ONE_STACK += ("families/test_layout", "custom_steps/backend/test_boundary")
# These prove kernels and graphs that the fits of each family use on both stacks.
ONE_STACK += ("grid/", "individuals/", "models/", "trees/", "custom_steps/samplers/")
# But for those that meet ArviZ, a user's own variables or PyMC's own choice of steps.
BOTH_STACKS = ("analysis/test_comparison", "analysis/test_summaries", "cli/test_commands")
BOTH_STACKS += ("bare_sample",)
SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes each file, and one all that use `fits`, so that no fit is made twice."""
    for item in items:
        group = "fits" if "fits" in item.fixturenames else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
        path = item.nodeid.removeprefix("tests/")
        if path.startswith(ONE_STACK) and not any(part in path for part in BOTH_STACKS):
            item.add_marker(pytest.mark.one_stack)
        if item.get_closest_marker("posix"):
            item.add_marker(pytest.mark.skipif(os.name != "posix", reason="forks or sends signals"))


@pytest.fixture(scope="session", autouse=True)
def rescued_fits_go_with_the_tests_files(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("temporary")))
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets, which the project does not ship."""
    if not SHARED_DATA.is_dir():
        if os.environ.get("PTECOL_REQUIRE_DATA"):
            pytest.fail(f"PTECOL_REQUIRE_DATA is set, but {SHARED_DATA} is missing.")
        pytest.skip("the public data sets are not beside the checkout")
    return SHARED_DATA


@pytest.fixture(scope="session")
def fits():
    """Gives the default fit of a study in `examples`, by name. Tests must not change it."""

    @functools.cache
    def fitted(name):
        import ptecol
        from tests import examples

        model = getattr(examples, name)()
        if name not in examples.BRIEF:
            return ptecol.fit(model, random_seed=1, progressbar=False)
        with warnings.catch_warnings(action="ignore", category=ptecol.FitWarning):
            return ptecol.fit(
                model, draws=100, tune=100, chains=2, random_seed=1, progressbar=False
            )

    return fitted
