"""The kernels that read a slice, each against a few lines of NumPy."""

import numpy as np
import pytest
from compiled import call
from support import RATE

from rxpipe.blocks.decode import channel, demodulate
from rxpipe.blocks.decode.sync import new_synchroniser
from rxpipe.blocks.kernels import despread, rake
from rxpipe.blocks.kernels.band import new_band, tune
from rxpipe.blocks.kernels.toolkit.lanes import raw
from rxpipe.blocks.kernels.toolkit.reference import by_reference
from rxpipe.blocks.phy import bursts
from rxpipe.blocks.phy.modes import HPRF_MODES, MODES

SLICE_HZ, START = -101e6, 300.3


class Tones:
    """A slice of tones, which NumPy can read at any step, and a synchroniser that holds it."""

    def __init__(self, rate):
        self._hertz = np.random.default_rng(0).uniform(-0.35, 0.35, 20) * rate
        self.band = band = new_band(rate, True)
        call(tune, by_reference(band), SLICE_HZ, 4e9)
        self.turn, self._rate = band.tuning["turn"], rate
        self.samples = self._wave(np.arange(8000)).astype(np.complex64).view("f4").reshape(-1, 2)
        self.sync, x = by_reference(new_synchroniser(rate, band)), raw(self.samples)
        held, self._gain = self.sync.reader.samples.held, x.unit_power**0.5
        held["address"], held["kind"], held["gain"] = self.samples.ctypes.data, x.kind, x.gain
        held["stop"], held["ended"] = len(self.samples), True
        self.sync.track["time"] = START, rate / RATE, 0, 0, 0
        self.sync.track["phase"] = 0, -self.turn, 0, 0, 0

    def _wave(self, times):
        return 0.04 * np.exp(2j * np.pi * times[..., None] * self._hertz / self._rate).sum(-1)

    def at(self, steps):
        """In the channel's own baseband."""
        return (
            self._gain
            * self._wave(START + steps * self._rate / RATE)
            * np.exp(1j * self.turn * steps)
        )


def assert_close(got, wanted):
    np.testing.assert_allclose(got, wanted, atol=0.03 * np.abs(wanted).max())


@pytest.mark.parametrize("rate", [10e6, 61.44e6, 250e6])
def test_despreading(rate):
    tones = Tones(rate)
    sync, band, code = tones.sync, tones.band, tones.sync.codes[1, 9]
    call(despread.set_code, sync.symbols, sync.reader.band, code)
    for k in range(2):
        call(despread.despread, sync.reader, sync.track, sync.symbols, k, k, 1)
    call(channel.average, sync.channel, sync.symbols, 0, 2)
    taps = np.arange(code["first_tap"], code["stop_tap"])
    steps = np.array([0, 1016])[:, None, None] + code["steps"][:, None] + band.stride * taps
    wanted = np.zeros(channel.TAPS, complex)
    wanted[taps] = (code["signs"] @ tones.at(steps)).mean(0) / np.exp(
        1j * tones.turn * band.stride * taps
    )
    assert_close(sync.channel.taps, wanted)


@pytest.mark.parametrize("mode", [MODES[6], MODES[10], MODES[11], HPRF_MODES[0]], ids=str)
@pytest.mark.parametrize("rate", [10e6, 61.44e6])
def test_the_rake_and_its_overlaps(rate, mode):
    tones, count = Tones(rate), 12
    sync, stride = tones.sync, tones.band.stride
    fields = by_reference(demodulate.new_demodulator(tones.band))

    def response(steps):
        return np.exp(-(((steps / stride - 16.3) / 2) ** 2) + 0.4j * steps / stride)

    sync.channel.taps[:32], sync.channel.estimate["symbols"] = response(stride * np.arange(32)), 1
    # In this much noise the level stays at 1, and nothing corrects the track.
    call(channel.fit_rakes, sync.channel, 1e12, 0.25, fields.rake, fields.short_rake)
    modulation = fields.modulations[demodulate.ALL_MODES.index(mode), 0]
    field = rake.Field(modulation, 0, int(fields.scrambler_starts[9]))
    call(rake.demodulate, sync.reader, sync.track, fields.rake, field, out := fields.trial[:count])

    places, pulses = bursts.bursts(mode, 9, count), np.arange(mode.n_cpb)
    signs = 1 - 2 * bursts.scrambler(9)[places.clocks[..., None] + pulses]
    times = 2 * (places.starts[..., None] + mode.pulse_spacing * pulses)
    steps = stride * np.arange(40 + times.max() // stride)
    delays = steps - times[..., None]
    waves = (signs[..., None] * response(delays) * np.exp(1j * tones.turn * delays)).sum(2)
    waves = bursts.amplitudes(mode) @ waves  # (symbol, pair, point)
    energy = np.sum(abs(sync.channel.taps) ** 2)
    matches = (waves.conj() @ tones.at(steps)).real / energy
    # Of a symbol's own energy, only the part that differs between its pairs matters.
    energies = (abs(waves) ** 2).sum(2) / energy
    assert_close(out[:, :4], matches - (energies - energies.mean(1, keepdims=True)) / 2)
    for age in (1, 2):
        overlaps = (waves[:-age].conj() @ waves[age:].transpose(0, 2, 1)).real / energy
        got = -out[age:, 16 * age - 12 : 16 * age + 4].reshape(-1, 4, 4)
        np.testing.assert_allclose(got, overlaps, atol=0.03 * energies.max())
