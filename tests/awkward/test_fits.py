"""A short fit of every awkward survey gives finite results, and says what it cannot tell."""

import numpy as np
import pymc as pm
import pytest

import ptecol
from tests.awkward.surveys import CELLS, FACTORIES, LATENT, build, captures, histories
from tests.probing import quiet_fit

pytestmark = pytest.mark.slow
LONG = "500 occasions"
# Each of these takes minutes.
COSTLY = [("hddp_mixture", LONG), ("hierarchical_counts", LONG)]
COSTLY += [cell for cell in CELLS if cell[0] == "long_series_counts" and cell[1] != "zeros"]
# Words that the warnings must hold, in every factory but the exceptions.
SAID = {
    "zeros": ("No animal was seen", []),
    "two occasions": (
        "cannot separate",
        # Two catches settle a closed population, and young and adults a recovery.
        # The others warn that the prior decides.
        ["removal", "ring_recovery", "open_counts", "hierarchical_counts", "softcore_scr"],
    ),
}


def assert_sound(idata, factory, case):
    table = ptecol.summary(idata)
    assert np.isfinite(table[["mean", "sd", "median", "lower", "upper"]]).all(axis=None)
    assert np.isfinite(ptecol.waic(idata).elpd)
    assert np.isfinite(
        ptecol.check(idata, max_draws=50)[["observed", "replicated"]].astype(float)
    ).all(axis=None)
    if "superpopulation" in idata.posterior:
        rows, sizes = captures(case), idata.posterior["superpopulation"]
        known = len(rows) if histories in FACTORIES[factory][0] else 0
        totals = sizes.sum([dim for dim in sizes.dims if dim not in ("chain", "draw")])
        assert totals.min() >= max(known, (rows.cumsum(axis=1) * rows == 1).sum(axis=0).max())


@pytest.mark.parametrize(("factory", "case"), [x for x in CELLS if x not in COSTLY], ids=str)
def test_a_short_fit(factory, case, tmp_path):
    draws = 20 if case == LONG or factory == "long_series_counts" else 40
    idata = quiet_fit(build(factory, case), chains=2, cores=1, draws=draws, tune=draws)
    assert_sound(idata, factory, case)
    if case in SAID and factory not in SAID[case][1]:
        assert SAID[case][0] in " ".join(ptecol.diagnose(idata))
    if case in ("gaps", "zeros"):
        ptecol.report(idata, tmp_path / "report.html")
        assert ">nan<" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("factory", [name for name in FACTORIES if name != "long_series_counts"])
def test_a_bare_pm_sample_needs_no_start(factory):
    with build(factory, "gaps", **LATENT.get(factory, {})) as model:
        idata = pm.sample(
            20,
            tune=20,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    assert_sound(ptecol.complete(idata, model), factory, "gaps")
