import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from custom_steps.backend.simd import LANES
from ptecol.models.batch_mark.last_captures import MARGIN, convolve, exponentiate


@numba.njit
def call_convolve(*arguments):
    convolve(*arguments)


@numba.njit
def call_exponentiate(logs, size):
    return exponentiate(logs, size)


def fenced(values, before=0, after=LANES):
    """A row with its zeros, amid NaN that shows any reading past them."""
    whole = np.pad(np.pad(values, (before, after)), 200, constant_values=np.nan)
    return whole[200:-200]


sizes, steps = st.integers(1, 40), st.sampled_from([1, 2, 4, 8])


@given(sizes, steps, sizes, steps, sizes, st.integers(-30, 90))
def test_convolution_is_the_plain_sum(outs, out_step, sources, source_step, size, origin):
    rng = np.random.default_rng(0)
    source, weights, out = rng.random(sources), rng.random(size), np.ones(outs + LANES)
    rows = (fenced(source), sources, source_step, fenced(weights, MARGIN, MARGIN), size)
    call_convolve(out, outs, out_step, *rows, origin)
    places = origin + out_step * np.arange(outs)[:, None] - source_step * np.arange(sources)
    table = np.where((places >= 0) & (places < size), weights[places % size], 0)
    assert_allclose(out, np.pad(table @ source, (0, LANES)), rtol=1e-13)


def test_exponentials_are_accurate_and_underflow_to_zero():
    logs = np.concatenate([np.linspace(-197, 3, 1001), [-1e3, -1e40, -np.inf]])
    row = fenced(logs)
    assert call_exponentiate(row, len(logs)) == 3
    assert_allclose(row, np.pad(np.exp(logs - 3), (0, LANES)), rtol=1e-12)
