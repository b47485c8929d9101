"""Rebuilding a frame that has been received: its pulses, and the samples that they made."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.decode.demodulate import ALL_MODES
from rxpipe.blocks.decoded import NONE, DecodedFrame
from rxpipe.blocks.kernels.mixer import mix
from rxpipe.blocks.kernels.pulse_train import PHASES, PulseTable
from rxpipe.blocks.phy import packet, sts
from rxpipe.blocks.phy.bursts import HOP_RULES, Pulses
from rxpipe.blocks.phy.preambles import FAMILIES, preamble_code
from rxpipe.blocks.phy.sfds import SFDS
from rxpipe.blocks.samples import Complexes, Floats

FINE = 16
"""Points a tap, between which the impulse response is taken to be straight."""
KEPT_SHARE = 0.999
"""This share of the response's energy is kept. The taps that hold the rest cost time, and are
mostly noise."""
GAIN_SECONDS = 2e-6
"""The level and the phase are fitted anew this often, since each field has its own."""
STS_ROUNDS, STS_BLOCK = 3, 256


class Fields(NamedTuple):
    """A frame's pulses, in chips from RMARKER. A field that was not received is empty."""

    shr: Pulses
    sts: Pulses
    """Its signs come from a key, so they are 0. Only the first silent unit is left out."""
    phr: Pulses
    payload: Pulses


def fields_of(found: DecodedFrame, psdu: bytes) -> Fields:
    family, nothing = FAMILIES[found.family], Pulses(np.empty(0, int), np.empty(0, int))
    count = round((found.sync_end - found.start) / found.chip_samples / family.symbol_chips)
    symbols = [1] * count + ([] if found.sfd == NONE else [*list(SFDS.values())[found.sfd]])
    elements = np.outer(symbols, preamble_code(found.code)).ravel()
    sent = np.flatnonzero(elements)
    shr = Pulses((sent - len(elements)) * family.spacing, elements[sent])
    phr = payload = nothing
    sts_start = 0
    if psdu:
        header = packet.HeaderFormat(ALL_MODES[found.header_mode], HOP_RULES[found.hop_rule])
        mode, start = ALL_MODES[found.mode], found.sts_chips * (found.sts_packet == 1)
        chips, signs = packet.encode(header, mode, found.phr_word, psdu, found.code)
        phr, payload = (
            Pulses(chips[part] + start, signs[part])
            for part in (chips < header.chips, chips >= header.chips)
        )
        length = packet.payload_symbols(mode.constraint, mode.bits_per_symbol, len(psdu))
        sts_start = (header.chips + length * mode.symbol_chips) * (found.sts_packet == 2)
    grid = np.arange(sts.UNIT_CHIPS, found.sts_chips - sts.UNIT_CHIPS, sts.pulse_spacing(family))
    return Fields(shr, Pulses(grid + sts_start, 0 * grid), phr, payload)


def rebuild(found: DecodedFrame, signal: Complexes, start: int, rate: float) -> Complexes:
    """A frame's share of `signal`, which begins at position `start`."""
    table = pulse_table(found.taps, found.first_path, found.chip_samples / 2)
    preamble = found.sync_end - found.start if found.sfd == NONE else found.rmarker
    rmarker, cycles = found.start - start + preamble, found.offset_hz / rate
    model = np.zeros(len(signal), np.complex64)
    for name, (chips, signs) in fields_of(found, found.psdu)._asdict().items():
        times = rmarker + chips * found.chip_samples
        if len(times):
            sizes = _sts_signs(signal, cycles, times, table) if name == "sts" else signs
            table.add(model, times, sizes)
    mix(model, 0, cycles)
    _fit_gains(model, signal, round(GAIN_SECONDS * rate))
    return model


def pulse_table(taps: Complexes, first_path: float, tap_samples: float) -> PulseTable:
    """An impulse response, at the spacing of the samples. A pulse's time is its first path's."""
    half, energy = len(taps) // 2, np.cumsum(np.abs(taps) ** 2)
    spectrum = np.fft.fft(taps / np.sqrt(energy[-1] + 1e-30))
    fine = np.fft.ifft(np.insert(spectrum, half, np.zeros((FINE - 1) * len(taps))))
    first = max(0.0, first_path - 12)
    last = max(first, energy.searchsorted(KEPT_SHARE * energy[-1])) + 4
    places = first + np.arange(-(-(last - first) * tap_samples // 4) * 4 * PHASES) / (
        PHASES * tap_samples
    )
    response = np.interp(places * FINE, np.arange(len(fine)), fine, right=0)
    return PulseTable(FINE * response, (first_path - first) * tap_samples)


def _sts_signs(signal: Complexes, cycles: float, times: Floats, table: PulseTable) -> Floats:
    """Decided by the matched filter, and again once the neighbours' echoes are taken out."""
    low = max(0, int(times[0]) - table.taps)
    signal, times = signal[low : int(times[-1]) + table.taps].copy(), times - low
    mix(signal, low, -cycles)
    heard, edges = table.match(signal, times), np.arange(0, len(times), STS_BLOCK)
    # Squaring removes the signs, and leaves twice the phase.
    phases = np.unwrap(np.angle(np.add.reduceat(heard**2, edges))) / 2
    values = (heard * np.exp(-1j * phases).repeat(STS_BLOCK)[: len(times)]).real
    level = np.abs(values).mean() + 1e-30
    cleaned = values
    for _ in range(STS_ROUNDS - 1):
        signs, echoes = np.clip(1.5 * cleaned / level, -1, 1), np.zeros_like(signal)
        table.add(echoes, times, signs)
        cleaned = values - level * (table.match(echoes, times).real - signs)
    return np.asarray(np.clip(3 * cleaned / level, -1, 1))


def _fit_gains(model: Complexes, signal: Complexes, block: int) -> None:
    """Scale each block of the model to fit the signal by least squares."""
    count = len(model) // block * block
    for part, size in (slice(count), block), (slice(count, None), max(1, len(model) - count)):
        rows, heard = model[part].reshape(-1, size), signal[part].reshape(-1, size)
        rows *= (np.vecdot(rows, heard) / (np.vecdot(rows, rows).real + 1.0))[:, None]
