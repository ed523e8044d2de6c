import inspect

import numpy as np
import nutpie
import pytensor
import pytensor.tensor as pt
import pytest

from custom_steps.backend.graphs import COMPILED, CompiledGraph
from custom_steps.backend.nutpie_model import LOW_RANK, c_density, nutpie_model
from tests.custom_steps.backend.names import relies_on

MEAN, DRAWS = np.array([5.0, -3.0]), 2000


@relies_on("numba.types.uint64", "nutpie.compile_pymc.CompiledPyMCModel")
@pytest.mark.parametrize("options", [{}, LOW_RANK])
def test_nutpie_samples_a_graph_with_its_data_and_takes_no_density_for_a_divergence(options):
    x, mean = pt.dvectors("x", "mean")
    logp = pt.where(x[0] < mean[0] - 3, -np.inf, -((x - mean) ** 2).sum() / 2)
    function = pytensor.function([x, mean], [logp, mean - x], mode=COMPILED)
    model = nutpie_model(c_density(CompiledGraph(function, [MEAN])), MEAN)
    trace = nutpie.sample(model, draws=DRAWS, chains=1, seed=1, progress_bar=False, **options)
    (draws,) = trace.posterior["position"].to_numpy()
    # At least a quarter of the draws are effective.
    assert draws.mean(axis=0) == pytest.approx(MEAN, abs=4 / np.sqrt(DRAWS / 4))
    assert draws[:, 0].min() >= MEAN[0] - 3
    assert trace.sample_stats["diverging"].any()


def test_nutpie_names_the_keyword_for_a_low_rank_matrix():
    assert set(LOW_RANK) <= set(inspect.signature(nutpie.sample).parameters)
