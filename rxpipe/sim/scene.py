"""A scene: parts that each add to the signal or change it, in order."""

from collections.abc import Iterator
from functools import partial
from typing import Protocol

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.phy.sts import StsKey
from rxpipe.blocks.samples import Complexes
from rxpipe.blocks.units import si
from rxpipe.sim.channels import DIRECT, MODELS
from rxpipe.sim.frames import PRESETS
from rxpipe.sim.front_end import (
    SKEW_MARGIN,
    Clipper,
    GainStep,
    GainSteps,
    IqImbalance,
    PhaseNoise,
    Quantiser,
    skewed,
)
from rxpipe.sim.interference import Bursts, Ofdm, Tone
from rxpipe.sim.neighbours import Lines, Radar, Wifi
from rxpipe.sim.noise import COLOURED, Noise
from rxpipe.sim.pulses import SHAPES, faulty
from rxpipe.sim.senders import sender_of
from rxpipe.sim.settings import SceneSettings
from rxpipe.sim.transmitters import FrameTransmitter, Link, Transmitter, next_channel_link

PAUSE_SECONDS = 100e-6
"""The least quiet between one transmitter's turn and the next, unless --period says otherwise."""


class Part(Protocol):
    def apply(self, signal: Complexes, start: int) -> None:
        """Work in place on the samples from index `start`. Any range may be asked for."""


class Scene:
    def __init__(self, settings: SceneSettings, usual_period: float = 1e-3) -> None:
        self.settings, self._usual_period = settings, usual_period
        self._noise_power = 10 ** (settings.noise_dbfs / 10)
        # One seed for each place, so that adding a part leaves the others as they were.
        self._seeds = np.random.SeedSequence(settings.seed).generate_state(12, np.uint64).tolist()
        self.transmitters = list(self._transmitters())
        """Each with a description of what it sends."""
        self.parts: list[Part] = [part for part, _ in self.transmitters]
        self.parts += self._surroundings()

    def render(self, start: int, count: int) -> Complexes:
        """The truth of frames after lost samples is that of the scene without the loss."""
        settings, stop = self.settings, start + count
        loss = round(settings.loss_at * settings.rate)
        if settings.lose and start < loss < stop:
            return np.concatenate(
                [self.render(start, loss - start), self.render(loss, stop - loss)]
            )
        margin = SKEW_MARGIN * bool(settings.iq_skew)
        first = start + settings.lose * (start >= loss)
        lead = min(margin, first)
        signal = np.zeros(lead + count + margin, np.complex64)
        for part in self.parts:
            part.apply(signal, first - lead)
        if settings.iq_skew:
            signal = skewed(signal, settings.iq_skew * settings.rate)[lead : lead + count]
        signal[max(0, loss - start) : max(0, loss + settings.zero - start)] = 0
        return signal

    def _power(self, decibels: float) -> float:
        return float(self._noise_power * 10 ** (decibels / 10))

    def _transmitters(self) -> Iterator[tuple[Transmitter, str]]:
        settings = self.settings
        names = [name.strip() for name in settings.signal if name.strip() != "none"]
        if not names:
            return
        if len(settings.snr) not in (1, len(names)):
            raise InputError(f"--snr has {len(settings.snr)} values for {len(names)} transmitters")
        if abs(settings.carrier_offset) > settings.rate / 2 + 200e6:
            raise InputError("--carrier-offset puts the signal outside the band that --rate holds")
        senders = [sender_of(name) for name in names]
        needed = sum(sender.seconds + PAUSE_SECONDS for sender in senders if sender.seconds)
        every, turn = settings.period or max(self._usual_period, needed), 0.0
        for index, (sender, snr) in enumerate(
            zip(senders, settings.snr * len(names), strict=False)
        ):
            own = sender.every(settings.period) or every
            if sender.seconds and sender.seconds > own:
                raise InputError(
                    f"{'--period' if own == every else 'its block'} is shorter than {sender.name}, "
                    "which lasts "
                    f"{si(sender.seconds, 's', 3)}"
                )
            rng = np.random.default_rng([self._seeds[0], index])
            start = settings.start
            if sender.seconds:
                start = (PAUSE_SECONDS if start is None else start) + turn
                share = every * (sender.seconds + PAUSE_SECONDS) / needed
                turn += share if settings.gap is None else max(0, sender.seconds + settings.gap)
            links = partial(self._link, snr, rng)
            for transmitter, what in sender.build(links, rng, start or 0.0, own):
                yield transmitter, f"{what}, SNR {snr:g} dB"

    def _link(self, snr: float, rng: np.random.Generator, ppm: float) -> Link:
        """A new channel, from a device whose crystal is `ppm` off the scene's."""
        settings = self.settings
        rays = DIRECT if settings.multipath == "none" else MODELS[settings.multipath].draw(rng)
        offset = settings.carrier_offset - settings.tuning_error + 1e-6 * ppm * settings.freq
        errors = offset, settings.clock_ppm + ppm
        shape = faulty(SHAPES[settings.pulse], settings.pulse_width, settings.precursor)
        own = settings.amplitude_noise, StsKey.parse(settings.sts_key, settings.sts_iv)
        return Link(settings.rate, self._power(snr), shape, rays, *errors, *own)

    def _surroundings(self) -> Iterator[Part]:
        settings, seeds = self.settings, self._seeds
        if settings.noise != "none":
            yield Noise(
                self._noise_power, seeds[1], COLOURED if settings.noise == "coloured" else [1]
            )
        if settings.ofdm is not None:
            yield Ofdm(self._power(settings.ofdm), settings.rate, seeds[2], settings.ofdm_offset)
        if settings.tone is not None:
            anywhere = np.random.default_rng(seeds[3]).uniform(-0.3, 0.3)
            place = (
                anywhere if settings.tone_offset is None else settings.tone_offset / settings.rate
            )
            yield Tone(self._power(settings.tone), place)
        if settings.clicks is not None:
            yield Bursts(self._power(settings.clicks), 1 / 5000, seeds[4])
        if settings.noise_bursts is not None:
            yield Bursts(self._power(settings.noise_bursts), 1 / 20_000, seeds[5], 20_000)
        if settings.wifi is not None:
            band = int(settings.wifi_width), settings.wifi_offset
            yield Wifi(self._power(settings.wifi), settings.rate, seeds[7], *band)
        if settings.next_channel is not None:
            power, rate = self._power(settings.next_channel), settings.rate
            link = next_channel_link(Link(rate, power))
            yield FrameTransmitter(PRESETS["fira"], link, seeds[2], 500e-6 * rate, 1e-3 * rate)
        if settings.radar is not None:
            yield Radar(self._power(settings.radar), settings.rate, seeds[8])
        if settings.spurs is not None:
            power = self._power(settings.spurs)
            yield Lines.spur_comb(power, settings.rate, seeds[9], settings.spur_spacing)
        if settings.interleaving is not None:
            yield Lines.interleaving(self._power(settings.interleaving), seeds[10])
        if settings.gain_steps:
            yield GainSteps(settings.gain_steps, 1 / 10_000, seeds[6])
        if settings.gain_step:
            yield GainStep(settings.gain_step, round(settings.gain_step_at * settings.rate))
        if settings.phase_noise:
            yield PhaseNoise(settings.phase_noise, settings.rate, seeds[11])
        if settings.iq_gain or settings.iq_phase:
            yield IqImbalance(settings.iq_gain, settings.iq_phase)
        if settings.dc is not None:
            yield Tone(self._power(settings.dc))
        if settings.clip is not None:
            yield Clipper(10 ** (settings.clip / 20))
        if settings.bits:
            yield Quantiser(settings.bits)
