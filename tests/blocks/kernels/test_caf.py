import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import noise

from rxpipe.blocks.kernels.caf import BlockEstimator, Feature, block_waves
from rxpipe.blocks.kernels.mixer import mix
from rxpipe.blocks.kernels.toolkit.lanes import Geometry
from rxpipe.blocks.samples import NATIVE, from_complex, to_complex


def twin(x, features, geometry, conjugate, start):
    """One window's blocks v_b in float64, as (component, block)."""
    size, count = geometry.block_samples, geometry.window_blocks
    n = start + np.arange(size * count).reshape(count, size)
    waves = block_waves([abs(cycle) for cycle, _ in features], size)
    rows = []
    for (cycle, lag), wave in zip(features, waves, strict=True):
        product = x[n] * (x[n + lag] if conjugate else x[n + lag].conj())
        z = product @ np.resize(wave if cycle > 0 else wave.conj(), size)
        z *= np.exp(-2j * np.pi * cycle * size * np.arange(count))
        rows += [z.real, z.imag]
    return np.array(rows)


cycles = st.sampled_from([0.0624, -0.0624, 0.125, -0.1872]) | st.floats(0.07, 0.49)


@settings(max_examples=80)
@given(
    features=st.lists(st.builds(Feature, cycles, st.integers(0, 11)), min_size=1, max_size=5),
    shape=st.tuples(st.integers(16, 170), st.integers(4, 20), st.integers(1, 25)),
    dtype=st.sampled_from(NATIVE),
    conjugate=st.booleans(),
    windows=st.integers(1, 50),
    stride=st.integers(1, 3),
)
def test_moments_match_numpy(features, shape, dtype, conjugate, windows, stride):
    geometry = Geometry(*shape, reach_samples=max(2, *(lag for _, lag in features)))
    step, size = geometry.hop_samples * stride, geometry.window_samples
    samples = from_complex(0.3 * noise((windows - 1) * step + geometry.span_samples), dtype)
    (got,) = BlockEstimator(features, geometry, conjugate, noise_lags=2).moments(samples, stride)
    x = to_complex(samples).astype(complex) * np.sqrt(got.unit_power)
    assert len(got.sums) == windows
    for window, start in enumerate(range(0, windows * step, step)):
        v = twin(x, features, geometry, conjugate, start)
        scale = np.abs(v).max()
        np.testing.assert_allclose(got.sums[window], v.sum(1), atol=1e-4 * scale)
        np.testing.assert_allclose(
            np.tril(got.gram[window]), np.tril(v @ v.T), atol=1e-4 * scale**2
        )
        plain = [np.vdot(x[start + lag :][:size], x[start:][:size]) / size for lag in range(3)]
        np.testing.assert_allclose(got.autocorrelation[window], plain, atol=1e-5 * plain[0].real)


@pytest.mark.parametrize("rate", [500e6, 998.4e6, 1e9, 1.25e9, 2.048e9])
def test_block_waves_are_the_cycle_without_a_mean(rate):
    cycles, size = np.array([62.4e6, 187.2e6]) / rate, round(rate * 156e-9)
    for cycle, wave in zip(cycles, block_waves(cycles, size), strict=True):
        wave, ideal = (
            np.resize(wave, size),
            np.exp(-2j * np.pi * cycle * (np.arange(size) - (size - 1) / 2)),
        )
        assert abs(wave.mean()) < 1e-6
        assert np.vdot(ideal, wave).real / size > 0.995


@given(start=st.integers(0, 2**60), count=st.integers(1, 3000), numerator=st.integers(-511, 511))
def test_mixer_keeps_its_phase_at_any_index(start, count, numerator):
    signal = np.ones(count, np.complex64)
    mix(signal, start, numerator / 1024)
    turns = (start % 1024 + np.arange(count)) * numerator / 1024
    np.testing.assert_allclose(signal, np.exp(2j * np.pi * turns), atol=1e-5)
