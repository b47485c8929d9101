"""What every detector must do."""

import numpy as np
import pytest
from support import assert_rate, detector, noise, scene, settled

from rxpipe import InputError
from rxpipe.blocks.detectors import DETECTORS
from rxpipe.blocks.samples import from_complex

CYCLIC = [name for name in DETECTORS if name != "energy"]
WITH_FEATURES = [name for name in DETECTORS if name not in ("auto", "preamble")]


@pytest.fixture(scope="module")
def white():
    return from_complex(0.1 * noise(30_000_000), np.dtype("i2"))


@pytest.mark.parametrize("name", WITH_FEATURES)
def test_false_alarm_rate_on_white_noise(name, white):
    test = detector(name, features="omega1", pfa=0.02, window="5us", hop="5us")
    values = settled(test, white)
    assert_rate(np.sum(values > test.threshold), len(values), 0.018, 0.022)


@pytest.mark.parametrize("name", ["prop1", "prop2"])
def test_false_alarm_rate_in_the_tail(name):
    """Short windows, so that there are many. The laws do not depend on the window's length."""
    test = detector(name, features="omega1", pfa=1e-4, window="1.6us", hop="1.6us")
    quiet, hits, windows = scene(signal="none", seed=1), 0, 0
    for piece in range(400):
        values = settled(test, from_complex(quiet.render(piece << 20, 1 << 20)))
        hits, windows = hits + np.sum(values > test.threshold), windows + len(values)
    assert_rate(hits, windows, 0.9e-4, 1.1e-4)


@pytest.mark.parametrize("rate", [500e6, 998.4e6, 1e9, 1.25e9, 2.048e9])
@pytest.mark.parametrize("name", [name for name in CYCLIC if name in WITH_FEATURES])
def test_the_papers_signal_is_found_at_any_rate(name, rate):
    test = detector(name, rate, features="omega1", pfa=1e-6)
    signal = scene(signal="bpm", rate=rate, snr=8).render(0, round(30e-6 * rate))
    assert np.all(settled(test, from_complex(signal)) > test.threshold)
    assert test.geometry.window_samples == pytest.approx(10e-6 * rate, rel=0.02)
    assert test.geometry.hop_samples == pytest.approx(5e-6 * rate, rel=0.02)


DEGENERATE = {
    "zero": np.zeros(200_000),
    "constant": np.full(200_000, 0.3 - 0.2j),
    "at the rail": np.full(200_000, 9 + 9j),
    "clipped noise": 50 * noise(200_000),
    "a clean tone": 0.5 * np.exp(0.37j * np.arange(200_000)),
}


@pytest.mark.parametrize("rate", [998.4e6, 1e9])
@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
@pytest.mark.parametrize("kind", DEGENERATE)
def test_degenerate_input_gives_no_hit(kind, dtype, rate):
    for name in DETECTORS:
        test = detector(name, rate)
        values = settled(test, from_complex(DEGENERATE[kind], np.dtype(dtype)))
        assert np.all(values < test.threshold), name


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**50])
@pytest.mark.parametrize("name", CYCLIC)
def test_the_level_of_floats_changes_nothing(name, scale):
    test, samples = detector(name), from_complex(noise(140_000))
    np.testing.assert_array_equal(settled(test, samples * scale), settled(test, samples))


@pytest.mark.parametrize("name", [name for name in CYCLIC if name != "auto"])
def test_a_stride_picks_the_same_windows(name, white):
    test = detector(name)
    every = settled(test, white[:400_000])
    np.testing.assert_array_equal(settled(test, white[:400_000], 5), every[::5])


@pytest.mark.parametrize("pfa", [0.3, 1e-4, 1e-12, 1e-100])
@pytest.mark.parametrize("name", DETECTORS)
def test_the_threshold_has_the_p_value_asked_for(name, pfa):
    test = detector(name, pfa=pfa)
    assert test.law.log10_p(test.threshold) == pytest.approx(np.log10(pfa), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cycles": "600M"}, "does not fit a rate of 1 GS/s"),
        ({"cycles": "0"}, "no cyclic feature"),
        ({"cycles": "100k"}, "too slow"),
        ({"lags": "2"}, "with a unit"),
        ({"cycles": "62.4M,124.8M,31.2M", "lags": "0/2ns"}, "2 sets for 3 cycles"),
        ({"window": "10"}, "past the limit"),
        ({"hop": "1ns"}, "whole blocks"),
    ],
)
def test_an_impossible_test_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        detector("prop1", **options)


def test_too_many_features_for_a_window_are_refused():
    with pytest.raises(InputError, match="too many features"):
        detector("dg", features="omega2", lags="1ns,2ns,3ns,4ns,5ns,6ns", window="1us")
