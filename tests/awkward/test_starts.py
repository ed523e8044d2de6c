"""Each awkward survey is refused for a stated cause, or starts where its data are possible."""

import numpy as np
import pytest

import ptecol
from tests.awkward.surveys import CELLS, FACTORIES, LATENT, REFUSED, build
from tests.probing import MODE

# CI has room for the case that joins most features, with latent states wherever there are any.
STARTS = [(factory, "gaps", LATENT.get(factory, {})) for factory in FACTORIES] + [
    pytest.param(factory, case, LATENT[factory], marks=pytest.mark.slow)
    for factory, case in CELLS
    if factory in LATENT and case not in ("gaps", "500 occasions")
]


def log_density_at_start(model):
    return model.compile_logp(mode=MODE)(model.initial_point(1))


@pytest.mark.parametrize(("factory", "case"), REFUSED, ids=str)
def test_a_refusal_names_its_cause(factory, case):
    with pytest.raises((ptecol.DataError, ptecol.ModelError), match=REFUSED[factory, case]):
        build(factory, case)


@pytest.mark.one_stack
@pytest.mark.parametrize(("factory", "case", "keywords"), STARTS, ids=str)
def test_the_start_is_possible(factory, case, keywords):
    # A start of 10²³ animals has a finite density too, but no sampler should be left there.
    assert -1e6 < log_density_at_start(build(factory, case, **keywords)) < 1e6


@pytest.mark.one_stack
def test_many_sampled_series_start_at_a_finite_size():
    counts = ptecol.Counts(np.tile([5, 3, 0], (20, 1)))
    assert np.isfinite(log_density_at_start(ptecol.removal(counts, latents="sampled")))
