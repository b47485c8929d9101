"""The frame receiver's kernels, each against a few lines of NumPy."""

import numpy as np
import pytest
from scipy.stats import beta
from support import RATE, noise, scene

from rxpipe.blocks.detectors.preamble_search import PreambleSearch
from rxpipe.blocks.frames import channel, sync
from rxpipe.blocks.frames.event_samples import EventSamples
from rxpipe.blocks.frames.first_path import first_path
from rxpipe.blocks.kernels import comb, despread, pulse_grid, rake
from rxpipe.blocks.kernels.fourier import fft, ifft
from rxpipe.blocks.kernels.toolkit.lanes import raw
from rxpipe.blocks.kernels.toolkit.tracking import new_track
from rxpipe.blocks.kernels.toolkit.vector import LANES, as_vectors
from rxpipe.blocks.phy import bursts
from rxpipe.blocks.phy.modes import HPRF_MODES, MODES
from rxpipe.blocks.phy.preambles import FAMILIES, preamble_code
from rxpipe.blocks.samples import NATIVE, from_complex, full_scale, to_complex
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Hints


@pytest.mark.parametrize("size", [256, 768, 1280, 16384, 81920])
def test_the_long_fft(size):
    x = noise(2 * size).reshape(2, size)
    np.testing.assert_allclose(fft(x), np.fft.fft(x), atol=1e-5 * size**0.5)
    np.testing.assert_allclose(ifft(fft(x)), x, atol=1e-5)


@pytest.mark.parametrize("dtype", NATIVE)
def test_the_comb_and_the_code_test(dtype):
    search, family = PreambleSearch(RATE, None, 16e-6), FAMILIES[1]
    size, lines, spacing = search.size, search.lines[1], family.symbol_rate / search.bin_hz
    samples = from_complex(scene(snr=-14, start=0, noise_dbfs=-15).render(0, size), dtype)
    found, x = search(raw(samples), np.zeros(1, np.int64)), to_complex(samples)
    spectrum = np.fft.fft(x)
    levels = (abs(spectrum) ** 2).reshape(-1, 64).mean(1).repeat(64)
    w = abs(spectrum) ** 2 / levels
    w = np.minimum(w, 5 + comb.LEAK * (w - 5))
    width = 800e3 / search.bin_hz + 1
    harmonics, offsets = (
        np.arange(lines) - lines // 2,
        (np.arange(2 * np.ceil(width)) - width) / 2,
    )
    sums = w[np.rint(harmonics * spacing + offsets[:, None]).astype(int)].sum(1)
    assert found.combs[0, 1] == pytest.approx([sums.max(), offsets[sums.argmax()]], rel=2e-3)
    assert found.matches["energy"] / raw(samples).unit_power == pytest.approx(
        sum(abs(x) ** 2), rel=1e-4
    )
    match = found.matches[0]
    places = harmonics * spacing + match["offset"]
    values = np.exp(-2j * np.pi * np.outer(places, np.arange(size) / size - 0.5)) @ x
    values *= (
        np.fft.fft(preamble_code(9))[harmonics % 127].conj() / levels[places.astype(int)] ** 0.5
    )
    response = abs(np.fft.ifft(values)) ** 2
    share = np.convolve(np.tile(response, 2), np.ones(12), "valid").max() / response.sum()
    assert (match["column"], match["share"]) == (0, pytest.approx(share, rel=0.08))
    odds = np.log(20 * lines * 16)
    own = match["share"] - 1.5 * max(
        0, match["rival"] - (12 + (24 * odds) ** 0.5 + odds / 3) / lines
    )
    tries = (lines - 12 / own) * 16 * comb.CANDIDATES
    assert match["log10_p"] == pytest.approx(np.log10(tries * beta.sf(own, 12, lines - 12)))


def along_a_track(rate, dtype):
    """A stream, a track that nothing corrects, and the steps that should be read along it."""
    tones = np.random.default_rng(0).uniform(-0.2, 0.2, 20) * min(1, RATE / rate)

    def wave(times):
        return 0.04 * np.exp(2j * np.pi * np.outer(times, tones)).sum(1)

    source = ArraySource(from_complex(wave(np.arange(30_000)), dtype), Hints(rate))
    track = new_track(500.3, rate / RATE * (1 + 3e-5), 1e-3, (0, 0), 0.0)
    track[[2, 7]] = 0
    samples, steps = EventSamples(source, range(30_000), True, 0), np.arange(9000)
    stream = samples.stream(sync.taps_for(rate, False), track, 0, 9000)
    gain = full_scale(dtype) if dtype.kind != "f" else samples._gain
    return stream, track, gain * wave(500.3 + track[1] * steps) * np.exp(-1e-3j * steps)


def assert_close(got, wanted):
    np.testing.assert_allclose(got, wanted, atol=0.015 * np.abs(wanted).max())


@pytest.mark.parametrize("rate", [491.52e6, 1e9, 2.5e9])
@pytest.mark.parametrize("dtype", NATIVE[2:])
def test_despreading_and_the_mean_response(rate, dtype):
    stream, track, y = along_a_track(rate, dtype)
    code, (symbols, template) = sync._code(FAMILIES[1], 9), sync._work_space(256)
    template.variances[:] = 0
    assert despread.follow(stream, track, code, template, symbols, 0, 1, (0, 4)) == 4
    wanted = np.array(
        [code.signs @ y[1016 * k + code.steps[:, None] + np.arange(256)] for k in range(4)]
    )
    response = channel.response_of(symbols, range(4), False)
    assert_close(response.taps, wanted.mean(0))
    assert response.variance == pytest.approx(wanted[:, :32].var(0, ddof=1).mean(), rel=0.05)


def plain_rake():
    weights = noise(64).reshape(2, -1, LANES)
    echoes = np.eye(1, 128, dtype=np.float32)[0]
    return rake.Rake(as_vectors(weights), 32 // LANES, 5, 1e9, 1e9, echoes), weights[
        0
    ].ravel().conj()


@pytest.mark.parametrize("mode", [MODES[6], MODES[10], HPRF_MODES[0]], ids=str)
def test_the_rake(mode):
    (stream, track, y), (filters, g) = along_a_track(1e9, NATIVE[3]), plain_rake()
    places, signs = bursts.bursts(mode, 9, 40, 7), (1 - 2 * bursts.scrambler(9)).astype(np.float32)
    shape, amplitudes = (mode.symbol_chips, mode.n_cpb, mode.pulse_spacing), bursts.amplitudes(mode)
    out, pulses = np.empty((40, 4), np.float32), np.arange(mode.n_cpb)
    rake.demodulate(
        stream, track, filters, rake.Field(10, *shape, *places, signs, amplitudes), (0, 40), out
    )
    raked = np.correlate(y, g.conj()).real[
        15 + 2 * (places.starts[..., None] + mode.pulse_spacing * pulses)
    ]
    assert_close(out, (raked * signs[places.clocks[..., None] + pulses]).sum(2) @ amplitudes.T)


def test_the_pulse_grid():
    (stream, track, y), (filters, g) = along_a_track(1e9, NATIVE[3]), plain_rake()
    scores = np.zeros(7)
    pulse_grid.score_units(stream, track, filters, 0, 512, 8, (0, 6), scores)
    power = (np.correlate(y, g.conj()).real[5:][: 6 * 1024] ** 2).reshape(6, 64, 16).mean(1)
    assert np.diff(scores) + pulse_grid.PRESENT == pytest.approx(
        power[:, 0] - power[:, 4], abs=0.01 * power.max()
    )


def test_the_equaliser():
    taps = np.zeros(256, np.complex64)
    taps[100:120] = noise(20)
    made, h = channel.rake_of(channel.Response(taps, 0.0, 1), 3.0, 0.25), np.fft.fft(taps)
    wanted = np.fft.ifft(h / (3 + 0.125 * (abs(h) ** 2 + np.roll(abs(h) ** 2, 128))))
    used = slice(made.first, made.first + made.size * LANES)
    got = (made.vectors[0, : made.size, 0] + 1j * made.vectors[0, : made.size, 1]).ravel()
    assert_close(got, wanted[used] / np.vdot(wanted[used], taps[used]).real)


@pytest.mark.parametrize("place", [70.0, 70.31, 95.77])
def test_the_first_path(place):
    times = (np.arange(256) - place) / 2
    taps = sum(
        gain * np.sinc(times - late) * np.exp(-((times - late) ** 2) / 8)
        for gain, late in ((0.3, 0), (1j, 9))
    )
    assert first_path(taps.astype(np.complex64), 1e-6, 1.0, 0.0) == pytest.approx(place, abs=0.02)
