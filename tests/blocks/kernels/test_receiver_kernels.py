"""The frame receiver's kernels, each against a few lines of NumPy."""

import numpy as np
import pytest
from compiled import call
from support import RATE, noise

from rxpipe.blocks.decode import channel, demodulate, notches, sts
from rxpipe.blocks.decode.first_path import first_path, new_path_finder
from rxpipe.blocks.decode.sync import new_synchroniser
from rxpipe.blocks.kernels import (
    despread,
    excision,
    frame_samples,
    interference,
    pulse_grid,
    rake,
    resampler,
)
from rxpipe.blocks.kernels.band import new_band
from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.kernels.toolkit.lanes import raw
from rxpipe.blocks.kernels.toolkit.reference import by_reference
from rxpipe.blocks.kernels.toolkit.vector import LANES, as_vectors, floats
from rxpipe.blocks.phy import bursts
from rxpipe.blocks.phy.modes import HPRF_MODES, MODES
from rxpipe.blocks.samples import NATIVE, from_complex, to_complex

KEPT, WIDE = [], new_band(1e9, False)


def holding(samples, rate):
    """A synchroniser that reads these samples."""
    sync, x = by_reference(new_synchroniser(rate, new_band(rate, rate < 260e6))), raw(samples)
    sync.reader.band.tuning.base[0] = 0, 8e9, 0
    held, KEPT[:] = sync.reader.samples.held, [samples]
    held["address"], held["kind"], held["gain"] = samples.ctypes.data, x.kind, x.gain
    held["stop"], held["ended"] = len(samples), True
    sync.reader.levels["noise"] = 1e30  # So nothing counts as interference.
    return sync, x.unit_power**0.5


def along_a_track(rate, dtype):
    """With a track that nothing corrects, and the steps that should be read along it."""
    tones = np.random.default_rng(0).uniform(-0.2, 0.2, 20) * min(1, RATE / rate)

    def wave(times):
        return 0.04 * np.exp(2j * np.pi * np.outer(times, tones)).sum(1)

    sync, gain = holding(from_complex(wave(np.arange(30_000)), dtype), rate)
    step, steps = rate / RATE * (1 + 3e-5), np.arange(9000)
    sync.track["time"], sync.track["phase"] = (500.3, step, 0, 0, 0), (0, 1e-3, 0, 0, 0)
    return sync, gain * wave(500.3 + step * steps) * np.exp(-1e-3j * steps)


def assert_close(got, wanted):
    np.testing.assert_allclose(got, wanted, atol=0.015 * np.abs(wanted).max())


@pytest.mark.parametrize("rate", [491.52e6, 500e6, 1e9, 1.024e9, 2.5e9, 3.1e9])
@pytest.mark.parametrize("dtype", NATIVE[2:])
def test_despreading_and_the_mean_response(rate, dtype):
    sync, y = along_a_track(rate, dtype)
    sync.symbols.code.base[0] = code = sync.codes[1, 9]
    for k in range(4):
        call(despread.despread, sync.reader, sync.track, sync.symbols, k, k, 1)
    places = code["steps"][:, None] + np.arange(256)
    wanted = np.array([code["signs"] @ y[1016 * k + places] for k in range(4)])
    call(channel.average, sync.channel, sync.symbols, 0, 4)
    assert_close(sync.channel.taps, wanted.mean(0))
    variance = wanted[:, :32].var(0, ddof=1).mean()
    assert sync.channel.estimate["variance"] == pytest.approx(variance, rel=0.05)


@kernel
def read(samples, start, out):
    frame_samples.read(samples, start, len(out) - LANES, floats(out))


@pytest.mark.parametrize("dtype", NATIVE)
def test_reading_any_type_with_zeros_beyond_and_noting_what_was_needed(dtype):
    (sync, gain), out = (
        holding(x := from_complex(0.2 * noise(101), dtype), 1e9),
        np.ones(137 + LANES, "c8"),
    )
    held = sync.reader.samples.held
    held["ended"], held["earliest"] = False, -5
    read(sync.reader.samples, -7, out)
    np.testing.assert_allclose(out[:137] / gain, np.pad(to_complex(x), (7, 29)), atol=1e-6)
    assert (held["needs_start"], held["needs_stop"]) == (-5, 131)


def plain_rake():
    own, weights = by_reference(demodulate.new_demodulator(WIDE)), noise(64).reshape(2, -1, LANES)
    own.rake.vectors[:, : 32 // LANES], own.rake.echoes[0] = as_vectors(weights), 1
    own.rake.shape.base[0] = 32 // LANES, 5, 1e9, 1e9, 0, 0
    return own, weights[0].ravel()


@pytest.mark.parametrize(
    ("mode", "rule"),
    [(MODES[6], 0), (MODES[6], 1), (MODES[6], 2), (MODES[10], 0), (HPRF_MODES[0], 0)],
    ids=str,
)
def test_the_rake(mode, rule):
    (sync, y), (own, g) = along_a_track(1e9, NATIVE[3]), plain_rake()
    places, signs = (
        bursts.bursts(mode, 9, 40, 7, bursts.HOP_RULES[rule]),
        1 - 2 * bursts.scrambler(9),
    )
    out, pulses = np.empty((40, 4), np.float32), np.arange(mode.n_cpb)
    modulation = own.modulations[demodulate.ALL_MODES.index(mode), rule]
    field = rake.Field(modulation, 10, int(own.scrambler_starts[9]) + 7)
    call(rake.demodulate, sync.reader, sync.track, own.rake, field, out)
    raked = np.correlate(y, g).real[
        15 + 2 * (places.starts[..., None] + mode.pulse_spacing * pulses)
    ]
    wanted = (raked * signs[places.clocks[..., None] + pulses]).sum(2) @ bursts.amplitudes(mode).T
    assert_close(out, wanted)


def test_the_pulse_grid():
    (sync, y), (own, g), scores = along_a_track(1e9, NATIVE[3]), plain_rake(), np.zeros(7)
    call(pulse_grid.score_units, sync.reader, sync.track, own.rake, 0, 512, 8, 1.0, scores)
    power = (np.correlate(y, g).real[5:][: 6 * 1024] ** 2).reshape(6, 64, 16).mean(1)
    assert np.diff(scores) + pulse_grid.PRESENT == pytest.approx(
        power[:, 0] - power[:, 8], abs=0.01 * power.max()
    )


@pytest.mark.parametrize(("units", "usual"), [(66, True), (67, True), (131, True), (50, False)])
def test_only_a_standard_sts_length_ends_a_frame(units, usual):
    """Each segment has a silent unit before it, and the last has one after it."""
    assert call(sts.is_usual, units * sts.UNIT_STEPS) == usual


def test_the_equaliser_and_its_short_form():
    own, made = by_reference(channel.new_channel(WIDE)), plain_rake()[0]
    own.taps[100:120], own.estimate["symbols"] = noise(20), 1
    call(channel.fit_rakes, own, 0.5, 0.25, made.rake, made.short_rake)
    h = np.fft.fft(own.taps)
    wanted = np.fft.ifft(h / (0.5 + 0.125 * (abs(h) ** 2 + np.roll(abs(h) ** 2, 128))))
    for each in made.rake, made.short_rake:
        size, first, *_, echo_variance, _ = each.shape.tolist()
        used = slice(first, first + size * LANES)
        got = (each.vectors[0, :size, 0] + 1j * each.vectors[0, :size, 1]).ravel()
        gain = np.vdot(wanted[used], own.taps[used]).real
        assert gain > channel.SHORT_SHARE * np.vdot(wanted, own.taps).real
        assert_close(got, wanted[used] / gain)
        echoes = [np.vdot(got, np.roll(own.taps, -2 * chip)[used]).real for chip in range(128)]
        assert_close(each.echoes, echoes)
        assert echo_variance == pytest.approx(np.sum(np.square(echoes[1:])), rel=0.01)
    assert made.short_rake.shape["size"] * LANES <= 32 < made.rake.shape["size"] * LANES


@pytest.mark.parametrize("place", [70.0, 70.31, 95.77])
def test_the_first_path(place):
    times = (np.arange(256) - place) / 2
    taps = sum(
        gain * np.sinc(times - late) * np.exp(-((times - late) ** 2) / 8)
        for gain, late in ((0.3, 0), (1j, 9))
    )
    found = call(first_path, new_path_finder(1e9, WIDE), taps.astype(np.complex64), 1e-6, 0.0)
    assert found == pytest.approx(place, abs=0.02)


def band_of_noise(count, low, high, seed=1):
    """Of unit density between two frequencies, in cycles a sample."""
    cycles = np.fft.fftfreq(count)
    return np.fft.ifft(np.fft.fft(noise(count, seed)) * ((low < cycles) & (cycles < high)))


def cleaned(x, middle, must_notch=False):
    (sync, gain), out = holding(from_complex(x), 1e9), np.empty(len(x) + LANES, np.complex64)
    call(frame_samples.choose_cleaning, sync.reader.samples, middle, must_notch)
    read(sync.reader.samples, 0, out)
    return out[: len(x)] / gain, sync.reader.samples


@pytest.mark.parametrize("tone", [0, 10])
def test_a_tone_is_subtracted_and_bad_samples_count_as_zero(tone):
    wave = tone * np.exp(2j * np.pi * (400.5 / 4096) * np.arange(60_000))
    x, bad = noise(60_000) + wave, [3000, 3001]
    spoilt = x.copy()
    spoilt[bad], x[bad] = [complex(np.nan, np.nan), 1e30 + 1e30j], 0
    got, samples = cleaned(spoilt, 20_000)
    assert samples.excision.state["tones"] == bool(tone) and not samples.excision.state["notches"]
    inner = slice(frame_samples.BLOCK, 3 * frame_samples.BLOCK)
    assert np.mean(abs(got - (x - wave))[inner] ** 2) < 0.023  # That costs 0.1 dB.
    np.testing.assert_allclose(got[bad], -wave[bad], atol=1.5)


def test_a_band_is_cut_only_from_the_blocks_that_it_occupies():
    x, block = noise(4 * frame_samples.BLOCK), frame_samples.BLOCK
    neighbour = 30 * band_of_noise(len(x), 0.05, 0.13) * (np.arange(len(x)) > 1.5 * block)
    got, samples = cleaned(x + neighbour, block // 2, must_notch=True)
    np.testing.assert_allclose(got[:block], x[:block], atol=1e-4)
    gains, third = samples.gains[2], slice(2 * block, 3 * block)
    cycles = np.fft.fftfreq(len(gains))
    assert not gains[(cycles > 0.05) & (cycles < 0.125)].any()
    assert gains[(cycles < 0.02) | (cycles > 0.16)] == pytest.approx(0.53 / 0.44, rel=0.05)
    each = len(x) // len(gains)
    wanted = np.fft.ifft(np.fft.fft(x + neighbour) * gains.repeat(each))
    assert np.mean(abs(got - wanted)[third] ** 2) < 0.02


@kernel
def glance_at(plan, x):
    return excision.glance_at(plan, floats(x))


def test_the_levels_of_a_spectrums_parts():
    plan = by_reference(excision.new_excision(1e9, False))
    x = (noise(4096) + 10 * band_of_noise(4096, -0.2, -0.1)).astype(np.complex64)
    assert glance_at(plan, x)
    bands = plan.bands
    levels = (abs(np.fft.fft(x)) ** 2).reshape(len(bands.levels), -1).mean(1)
    median = np.sort(np.r_[levels[: bands.reach], levels[-bands.reach :]])[bands.reach]
    np.testing.assert_allclose(bands.levels, levels, rtol=1e-3)
    assert bands.summary.tolist() == pytest.approx((median, levels.mean()), rel=1e-3)
    assert bands.cut[levels > interference.HOT * median].all()
    assert not bands.cut[levels < median].any()


@pytest.mark.parametrize("cycles", [0.1, 0.35], ids=["within the channel", "beyond it"])
def test_the_glance_clears_no_frame_that_the_long_fft_would_notch(cycles):
    rng, notched = np.random.default_rng(0), 0
    for seed in range(200):
        band = band_of_noise(2**14, cycles, cycles + 0.03, 1000 + seed)
        x = noise(2**14, seed) + 10 ** rng.uniform(0.3, 1.2) * band
        wanted = cleaned(x, 7000, must_notch=True)[1].excision.usual_gains.min() == 0
        assert cleaned(x, 7000)[1].excision.state["notches"] == wanted
        notched += wanted
    assert 20 < notched < 180


@pytest.mark.parametrize("louder", [1, 30])
def test_the_noise_factor(louder):
    sync, y = along_a_track(1e9, NATIVE[3])
    power, levels = np.mean(abs(y[:1024]) ** 2), sync.reader.levels
    levels["noise"], levels["pulse_energy"] = power / louder, 0
    call(resampler.resample, sync.reader, sync.track, 0, 1024)
    wanted = 1 + 2 * max(0, louder - resampler.USUAL_POWER)
    assert call(resampler.noise_factor, sync.reader, 1024, 8, 1.0) == pytest.approx(wanted, 0.03)


def test_filling_a_notch_takes_its_sidelobes_away():
    response, times = by_reference(channel.new_channel(WIDE)), (np.arange(256) - 100.3) / 2
    true, gains = np.sinc(times) * np.exp(-(times**2) / 8), np.ones(256, np.float32)
    gains[10:45] = 0
    response.taps[:] = wanted = measured = np.fft.ifft(np.fft.fft(true) * gains)
    response.estimate["variance"], response.estimate["symbols"] = 1e-8, 1
    got, threshold = response.taps.copy(), abs(measured).max()
    call(notches.fill_notches, response, gains, 1.0, got)
    for _ in range(notches.ROUNDS):
        threshold *= notches.FALL
        sparse = wanted * np.maximum(0, 1 - threshold**2 / (abs(wanted) ** 2 + 1e-30))
        wanted = measured + np.fft.ifft(np.fft.fft(sparse) * (1 - gains))
    assert_close(got, wanted)
    assert abs(got - true).max() < 0.1 * abs(measured - true).max()
