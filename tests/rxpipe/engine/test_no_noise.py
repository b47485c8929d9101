"""Float signals without noise: their silence is exact zeros, or the rounding errors of an FFT."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import fftconvolve, oaconvolve
from support import RATE, essence, noise, of, run, scene

from rxpipe.blocks.sources import rounding

TAPS = np.array([0.25, 0.5, 0.25])
SILENCES = {
    "zeros": lambda x: x,
    "double": lambda x: fftconvolve(x.astype(complex), TAPS, "same"),
    "single": lambda x: fftconvolve(x, TAPS.astype("f4"), "same"),
    "blocks": lambda x: oaconvolve(x.astype(complex), np.pad(TAPS, 2000), "same"),
}
START = 500_000


@cache
def signal(silence, length=2_000_000):
    x = np.zeros(length, np.complex64)
    x[START : START + 300_000] = scene(signal="dw3000", noise="none", start=0).render(0, 300_000)
    return SILENCES[silence](x)


def assert_only_the_frame(messages):
    (found,) = of("detection", messages)
    assert found.frame.fcs_ok and abs(found.start_sample - START) < 10_000
    assert not of("gap", messages)


@pytest.mark.parametrize("scale", [1e-12, 1e-4, 1])
@pytest.mark.parametrize("silence", SILENCES)
def test_a_frame_in_silence_is_one_detection(silence, scale):
    assert_only_the_frame(run((signal(silence) * scale).astype("c8"), RATE))


@pytest.mark.parametrize("chunk", [30_000, 501_000, 777_777])
@pytest.mark.parametrize("silence", SILENCES)
def test_results_in_silence_do_not_depend_on_the_chunks(silence, chunk):
    x = signal(silence).astype("c8")
    assert essence(run(x, RATE, chunk_samples=chunk)) == essence(run(x, RATE))


def test_a_frame_that_is_a_tiny_part_of_a_long_file(tmp_path):
    x = signal("double").astype("c8")
    np.concatenate([x, *[x[1_000_000:]] * 16]).tofile(tmp_path / "long.cf32")
    assert_only_the_frame(run(tmp_path / "long.cf32", RATE))


@pytest.mark.parametrize("bad", [np.nan, 1e30])
def test_a_bad_sample_in_silence_is_still_a_gap(bad):
    x = signal("double").astype("c8")
    x[1_500_000] = bad
    messages = run(x, RATE)
    assert [(gap.start_sample, gap.lost_samples) for gap in of("gap", messages)] == [(1_500_000, 1)]
    assert len(of("detection", messages)) == 1


@pytest.mark.parametrize(("count", "size"), [(5, 1e18), (300, 1e18), (50_000, 1e30)])
def test_wild_values_do_not_make_noise_pass_for_silence(count, size):
    x = scene(signal="dw3000", start="500us").render(0, 1_000_000)
    x[:count] = size * noise(count)
    messages = run(x, RATE)
    assert [(gap.start_sample, gap.lost_samples) for gap in of("gap", messages)] == [(0, count)]
    assert [found.frame.fcs_ok for found in of("detection", messages)] == [True]


def test_the_noise_under_a_very_strong_frame_is_kept():
    x = scene(signal="dw3000", snr=90).render(0, 1_000_000)
    assert not rounding.rounding_limit("it", [x.view("f4").reshape(-1, 2)], RATE, lambda _: None)
