"""Synchronising to a preamble: where its SYNC lies, its clock, carrier and channel, and its SFD."""

from functools import lru_cache
from itertools import groupby
from math import ceil, pi
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.decode import channel
from rxpipe.blocks.decode.channel import Channel
from rxpipe.blocks.decode.misfits import sfd_misfits
from rxpipe.blocks.decoded import NONE
from rxpipe.blocks.kernels.band import STEP_RATE, Band
from rxpipe.blocks.kernels.despread import (
    CODE,
    RING,
    SURE_VARIANCE,
    Symbols,
    despread,
    follow,
    new_symbols,
    set_code,
)
from rxpipe.blocks.kernels.frame_samples import holds
from rxpipe.blocks.kernels.resampler import Resampler, interpolator, new_resampler
from rxpipe.blocks.kernels.toolkit.consecutive import load, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.reference import copy_record, new_record
from rxpipe.blocks.kernels.toolkit.vector import LANES, add_product, broadcast, scalars
from rxpipe.blocks.kernels.tracking import TRACK, start_line, time_at
from rxpipe.blocks.phy.preambles import FAMILIES, SYNC_LENGTHS, preamble_code
from rxpipe.blocks.phy.sfds import SFDS
from rxpipe.blocks.samples import Floats, Record, Records

MOST_SYMBOLS = SYNC_LENGTHS[-1] + 128
AVERAGED = 128
"""The most symbols that make up the channel."""
STRONG_LOG10_P, STRONG_SYMBOLS, PROBE_SECONDS = -100, 6, 25e-6
"""For a probe's candidate this good, so few symbols make a template. A long test takes longer."""
FEWEST_SYMBOLS = 4
CLOCK_DEVIATION = 30e-6
SETTLING = 0.02
"""A real transmitter settles during its first symbols, which adds this variance to the track."""
LEVEL_STEP = 1.4
"""After the amplitude has stepped by more than this factor, only the symbols since make up the
channel."""
SFD_GAIN, SFD_LOG_ODDS = 0.45, 6.0
"""An SFD must explain this share of the energy that it should, and beat the noise by this much."""

_LONGEST_SFD = 64
_SFD_LENGTHS = np.array([len(pattern) for pattern in SFDS.values()])
_SFD_PATTERNS = np.array([np.pad(p, (0, _LONGEST_SFD - len(p))) for p in SFDS.values()], np.float32)
_SFD_PULSES = np.count_nonzero(_SFD_PATTERNS, axis=1)
_LONGEST_ROW = max(len(list(row)) for pattern in SFDS.values() for _, row in groupby(pattern))
"""No SFD has more equal symbols in a row."""
_SYNC_LENGTHS = np.array(SYNC_LENGTHS)
_STEPS = np.dtype(
    [("first", "i8"), ("sync_end", "i8"), ("end", "i8"), ("averaged", "i8"), ("noise", "f8")]
)
"""Where a preamble starts and ends, how much of its SYNC's end made up the channel, and the
variance of one point."""


class Synchroniser(NamedTuple):
    rate: float
    noise_gain: float
    """The interpolator passes all of the signal, but only this much of the noise."""
    periods: Floats
    """Each family's symbol, in samples."""
    codes: Records
    """(family, code)"""
    reader: Resampler
    symbols: Symbols
    channel: Channel
    track: Record
    """As of the preamble's end, once that is found."""
    steps: Record


@lru_cache(8)
def _codes(stride: int, taps: int, lead: int) -> Records:
    codes = np.zeros((len(FAMILIES), FAMILIES[2].codes.stop), CODE)
    for row, family in zip(codes, FAMILIES, strict=True):
        row["symbol_steps"] = steps = 2 * family.symbol_chips
        period = steps // stride
        row["first_tap"] = first = max(0, lead - period * 2 // 5)
        row["stop_tap"] = min(taps, first + period)
        for index in family.codes:
            elements, code = np.array(preamble_code(index)), row[index]
            code["pulses"] = len(sent := np.flatnonzero(elements))
            code["steps"][: len(sent)] = 2 * family.spacing * sent
            code["signs"][: len(sent)] = elements[sent] / len(sent)
    return codes


def _interpolator_for(rate: float, band: Band) -> tuple[Floats, float]:
    """And the share of the noise that it passes, beyond what it passes of the signal."""
    if band.is_slice:  # The signal fills the band as the noise does.
        return interpolator(16, 0.5), 1.0
    # Near the chip rate the interpolator needs a steep edge, and far above, a low cut-off.
    ratio = rate / STEP_RATE
    taps = interpolator(16 if ratio < 0.75 else 8 * ceil(ratio - 0.3), min(0.5, 0.52 / ratio))
    return taps, float(np.vdot(taps, taps)) / len(taps)


def new_synchroniser(rate: float, band: Band) -> Synchroniser:
    taps, noise_gain = _interpolator_for(rate, band)
    codes = _codes(band.stride, band.taps, band.lead_taps)
    return Synchroniser(
        rate,
        noise_gain,
        np.array([rate / family.symbol_rate for family in FAMILIES]),
        codes,
        new_resampler(band, taps, rate),
        new_symbols(band, int(codes["symbol_steps"].max()), MOST_SYMBOLS + _LONGEST_SFD),
        channel.new_channel(band),
        new_record(TRACK),
        new_record(_STEPS),
    )


@helper
def _first_track(sync: Synchroniser, found: Record, first: int, most: int) -> int:
    """Its step 0 starts the symbols in the middle of the candidate's test. Returns how many."""
    band, track = sync.reader.band, sync.track
    period = sync.periods[found.family] / (1 + found.offset_hz / band.tuning.carrier_hz)
    step = period / sync.symbols.code.symbol_steps
    lead = band.lead_taps * band.stride * step
    start = first + (found.symbol_start - lead) % period
    count = max(2, min(AVERAGED, int((first + found.test_samples - start) / period + 0.25)))
    start, count = start + max(0, count - most) // 2 * period, min(count, most)
    turn = 2 * pi * step / sync.rate
    start_line(track.time, start, step, step, CLOCK_DEVIATION * step)
    slope = turn * (found.offset_hz - band.tuning.offset_hz)
    start_line(track.phase, 0.0, slope, 1.0, turn * sync.rate / found.test_samples / 3)
    track.step, track.microseconds = 0.0, 1e6 * step / sync.rate
    return count


@helper
def _first_template(sync: Synchroniser, found: Record, first: int) -> int:
    """Returns one of the symbols that it was made of.

    A strong probe needs only its middle ones, unless those turn out to lie beyond the SYNC.
    """
    strong = found.log10_p < STRONG_LOG10_P and found.test_samples < PROBE_SECONDS * sync.rate
    # A slice's test does not tell how strong a SYNC is, so a few symbols are always tried first.
    most = STRONG_SYMBOLS if strong or sync.reader.band.is_slice else AVERAGED
    while True:
        count = _first_track(sync, found, first, most)
        for n in range(count):
            despread(sync.reader, sync.track, sync.symbols, n, n, 1)
        run = channel.fit_template(sync.channel, sync.symbols, count)
        if most == AVERAGED or sync.symbols.fit.phase_variance < SURE_VARIANCE:
            return (run[0] + run[1]) // 2
        most = AVERAGED


@helper
def _go_back(sync: Synchroniser, anchor: int, most: int) -> int:
    """From a symbol of the preamble to its first, which is returned.

    The template may be from an SFD, and so upside down. The first long row of one sign is SYNC.
    """
    symbols, first, upright = sync.symbols, anchor, True
    running, best, row, before, sync_sign = 0.0, -np.inf, 0, 0.0, 0.0
    for n in range(follow(sync.reader, sync.track, symbols, anchor, -1, min(MOST_SYMBOLS, most))):
        match = float(symbols.matches[n])
        row = row + 1 if abs(match) > 0.5 and match * before > 0 else 1
        running, before = running + match - 0.5, match
        is_long_row = row > _LONGEST_ROW and symbols.fit.phase_variance < SURE_VARIANCE
        if is_long_row and not sync_sign:
            sync_sign = match
        if running > best:
            best, first, upright = running, anchor - n, True
        elif is_long_row and match * sync_sign > 0:
            first, upright = anchor - n, match > 0
    sync.track.phase.value += 0.0 if upright else pi
    return first


@inline
def _sfd_match(matches: Floats, place: int, which: int) -> float:
    products, pattern = broadcast(0.0), scalars(_SFD_PATTERNS[which])
    for n in range(0, _SFD_LENGTHS[which], LANES):
        products = add_product(products, load(scalars(matches), place + n), load(pattern, n))
    return float(reduce_sum(products))


@helper
def _best_sfd(matches: Floats, count: int) -> tuple[int, int, float]:
    """The least-squares fit of SYNC, an SFD and silence to the first `count` matches.

    Returns the length of SYNC, which SFD, and how much more of the energy that explains than SYNC
    and silence alone.
    """
    ones, alone, level = 0.0, 0.0, 1.0
    for n in range(count):  # A template that holds noise makes every match smaller.
        ones += matches[n] - 0.4
        if ones > alone:
            alone, level = ones, min(1.0, ones / (n + 1) + 0.4)
    for n in range(count, count + _LONGEST_SFD):
        matches[n] = 0
    ones, alone, best, length, sfd = 0.0, 0.0, -1e30, 0, 0
    for place in range(count + 1):
        alone = max(alone, ones)
        if count - place < 2 * _LONGEST_SFD:  # An SFD lies near the preamble's end.
            for which in range(len(_SFD_LENGTHS)):
                fit = ones + 2 * _sfd_match(matches, place, which) / level - _SFD_PULSES[which]
                if fit > best:
                    best, length, sfd = fit, place, which
        ones += 2 * matches[place] / level - 1
    return length, sfd, best - alone


@helper
def _level_run(symbols: Symbols, first: int, stop: int) -> int:
    """Where the last of these symbols that share one level begin, if enough of them do."""
    level, count, start = symbols.gains[(stop - 1) % RING], 0, stop
    while start > first and symbols.fit.phase_variance < SURE_VARIANCE:
        if symbols.measured[(start - 1) % RING]:
            if not level / LEVEL_STEP < symbols.gains[(start - 1) % RING] < level * LEVEL_STEP:
                break
            count += 1
        start -= 1
    return start if count >= FEWEST_SYMBOLS else first


@helper
def _measure_channel(sync: Synchroniser, length: int, count: int, out: Record) -> bool:
    response, code, stride = sync.channel, sync.symbols.code, sync.reader.band.stride
    first = max(1 + length // 16, length - AVERAGED, count - RING)
    # A slice measures the noise on all taps, and the last symbol's late ones reach into the SFD.
    stop = length - 1 if sync.reader.band.is_slice else length
    first = _level_run(sync.symbols, first, stop)
    channel.average(response, sync.symbols, first, stop)
    sync.steps.averaged = (length - first) * code.symbol_steps
    variance, taps = response.estimate.variance, code.stop_tap - code.first_tap
    energy = channel.energy_of(response.taps) - taps * variance / response.estimate.symbols
    signal = energy * stride * code.pulses / code.symbol_steps
    sync.steps.noise, levels = variance * code.pulses, sync.reader.levels
    levels.noise, levels.pulse_energy = max(0.0, response.estimate.power - signal), energy
    out.snr, out.signal = signal * sync.noise_gain / (sync.steps.noise + 1e-10 * signal), signal
    return bool(variance > 0 or signal > 0)


@helper
def _carrier_offset(band: Band, track: Record) -> float:
    """The track turns by steps of the transmitter's clock, whose crystal also makes its carrier."""
    turning_hz, carrier_hz = track.phase.slope * STEP_RATE / (2 * pi), band.tuning.carrier_hz
    return float((turning_hz + band.tuning.offset_hz) * carrier_hz / (carrier_hz - turning_hz))


@helper
def _nearest_usual(length: int) -> int:
    nearest = _SYNC_LENGTHS[0]
    for usual in _SYNC_LENGTHS:
        if abs(usual - length) < abs(nearest - length):
            nearest = usual
    return int(nearest)


@helper
def _follow_preamble(sync: Synchroniser, found: Record, first_sample: int, out: Record) -> bool:
    reader, symbols, track = sync.reader, sync.symbols, sync.track
    set_code(symbols, reader.band, sync.codes[found.family, found.code])
    steps, period = symbols.code.symbol_steps, sync.periods[found.family]
    earliest = reader.samples.held.earliest
    anchor = _first_template(sync, found, first_sample)
    first = _go_back(sync, anchor, int((time_at(track, 0) - earliest) / period) + anchor + 3)
    track.time.variance += SETTLING
    track.phase.variance += SETTLING
    count = follow(reader, track, symbols, first, 1, MOST_SYMBOLS)
    length, sfd, gain = _best_sfd(symbols.matches, count)
    if length < FEWEST_SYMBOLS or count - length > RING - FEWEST_SYMBOLS:
        return False
    end, variance = length + _SFD_LENGTHS[sfd], symbols.fit.phase_variance
    copy_record(track, symbols.tracks[(min(end, count) - 1) % RING])
    sure = gain > max(SFD_GAIN * _SFD_PULSES[sfd], 2 * variance * SFD_LOG_ODDS)
    # Cut short, one SFD can look like another.
    sure = sure and holds(reader.samples, time_at(track, (first + end + 4) * steps))
    if not _measure_channel(sync, length, count, out):
        return False
    noise, pattern = variance + symbols.fit.chance_variance, _SFD_PATTERNS[sfd, : _SFD_LENGTHS[sfd]]
    out.sfd_misfit = sure and sfd_misfits(symbols.matches, count, length, pattern, noise)
    sync.steps.sync_end = (first + length) * steps
    sync.steps.end = (first + (end if sure else length)) * steps
    standard = _nearest_usual(length)
    slack = 0 if variance < SURE_VARIANCE else 1 + standard // 32
    snapped = abs(standard - length) <= slack and count < MOST_SYMBOLS
    if snapped:
        first, length = first + length - standard, standard
    cut = time_at(track, first * steps) < earliest + period and not snapped
    sync.steps.first, out.sfd = first * steps, sfd if sure else NONE
    out.sync_symbols = length if sure and not cut else NONE
    out.offset_hz = _carrier_offset(reader.band, track)
    out.chip_samples = 2 * track.time.slope
    out.clock_error = period / steps / track.time.slope - 1
    return True


@helper
def synchronise(sync: Synchroniser, found: Record, first_sample: int, out: Record) -> bool:
    """Follow a candidate whose test began at `first_sample`. Returns False if it is no SYNC."""
    is_sync, tested_hz = _follow_preamble(sync, found, first_sample, out), found.offset_hz
    resolution_hz = sync.rate / found.test_samples / 2
    # A test that lay on the SFD gives a wrong offset, and a short SYNC does not forget that.
    if is_sync and out.sfd != NONE and abs(out.offset_hz - tested_hz) > resolution_hz:
        beyond = first_sample + found.test_samples - time_at(sync.track, sync.steps.sync_end)
        before = first_sample - time_at(sync.track, sync.steps.first)
        period = sync.periods[found.family]
        first_sample -= round(max(0.0, min(beyond, before)) // period * period)
        found.offset_hz = out.offset_hz
        is_sync, found.offset_hz = _follow_preamble(sync, found, first_sample, out), tested_hz
    return is_sync
