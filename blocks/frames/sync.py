"""Synchronising to a preamble: where its SYNC lies, its clock, carrier and channel, and its SFD."""

import threading
from functools import cache
from math import ceil, pi
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.preamble_search import Candidate, PreambleSearch
from rxpipe.blocks.frames import channel
from rxpipe.blocks.frames.event_samples import EventSamples
from rxpipe.blocks.kernels import despread
from rxpipe.blocks.kernels.despread import Code, Symbols, Template
from rxpipe.blocks.kernels.toolkit.jit import short_kernel
from rxpipe.blocks.kernels.toolkit.tracking import PHASE, interpolator, new_track, time_at
from rxpipe.blocks.kernels.toolkit.vector import LANES, vectors
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.phy.preambles import SYNC_LENGTHS, Family, preamble_code
from rxpipe.blocks.phy.sfds import SFDS
from rxpipe.blocks.samples import Floats, Indices

MOST_SYMBOLS = SYNC_LENGTHS[-1] + 128
RING, AVERAGED = 256, 128
"""Symbols whose responses are kept, and the most that make up the channel."""
BATCH = 96
STRONG_LOG10_P, STRONG_SYMBOLS = -100, 6
"""For a candidate this good, so few symbols make a template."""
FEWEST_SYMBOLS = 4
CLOCK_DEVIATION = 30e-6
SFD_GAIN, SFD_LOG_ODDS = 0.45, 6.0
"""An SFD must explain this share of the energy that it should, and beat the noise by this much."""

_SFD_NAMES = list(SFDS)
_SFD_LENGTHS = np.array([len(pattern) for pattern in SFDS.values()])
_SFD_PATTERNS = np.array([np.pad(pattern, (0, 64 - len(pattern))) for pattern in SFDS.values()])
_local = threading.local()


class Sync(NamedTuple):
    """Steps are those of the track: two a chip, or in a narrow band about one a sample."""

    track: Floats
    """As of the preamble's end."""
    first_step: int
    sync_end_step: int
    sync_symbols: int | None
    sfd: str | None
    end_step: int
    """After the SFD."""
    response: channel.Response
    noise: float
    """The variance of one step."""
    snr: float
    offset_hz: float
    clock_error: float


@cache
def taps_for(rate: float, narrow: bool) -> Floats:
    """The interpolator. Near the chip rate it needs a steep edge, and far above, a low cut-off."""
    ratio = rate / (2 * CHIP_RATE)
    if narrow:
        return interpolator(32, 0.43)
    return interpolator(16 if ratio < 0.75 else 8 * ceil(ratio - 0.3), min(0.5, 0.65 / ratio))


@cache
def _noise_gain(rate: float) -> float:
    taps = taps_for(rate, False)
    return float(np.vdot(taps, taps)) / 2 / len(taps)


@cache
def _code(family: Family, index: int) -> Code:
    elements = np.array(preamble_code(index), np.float32)
    sent = np.flatnonzero(elements)
    return Code(2 * family.symbol_chips, 2 * family.spacing * sent, elements[sent] / len(sent))


def _work_space(taps: int) -> tuple[Symbols, Template]:
    """Each thread keeps its own, since new memory is slow to touch."""
    kept: dict[int, tuple[Symbols, Template]] = vars(_local).setdefault("kept", {})
    if taps not in kept:
        rings = np.empty((RING, 12)), np.empty(RING, bool)
        symbols = Symbols(vectors(RING, taps // LANES, 2), np.empty(MOST_SYMBOLS), *rings)
        kept[taps] = symbols, Template(vectors(2, taps // LANES, 2), np.empty(2))
    return kept[taps]


class Synchroniser:
    """For one candidate. In a narrow band a whole symbol, as it comes, stands in for the code."""

    def __init__(self, samples: EventSamples, search: PreambleSearch, found: Candidate) -> None:
        self._samples, self._search, self._found = samples, search, found
        self._period = search.rate / found.family.symbol_rate
        self._taps = taps_for(search.rate, search.narrow)
        if search.narrow:
            self._size = ceil(self._period / 32) * 32
            self._code = Code(self._size, np.zeros(1, np.int64), np.ones(1, np.float32))
        else:
            assert found.code
            self._size = channel.TAPS
            self._code = _code(found.family, found.code)
        self._symbols, self._template = _work_space(self._size)

    def __call__(self, window: range) -> Sync | None:
        """`window` is where the candidate was found."""
        track, count = self._first_track(window)
        template = self._template
        template.variances[:] = 0
        self._follow(track, template, 0, 1, count)
        run = channel.fit_template(self._symbols, count, self._search.narrow, template)
        anchor = (run.start + run.stop) // 2
        reach = int((time_at(track, 0) - self._samples.first) / self._period) + anchor + 3
        back = self._follow(track, template, anchor, -1, min(MOST_SYMBOLS, reach))
        first = anchor - int(np.argmax(np.cumsum(self._symbols.matches[:back] - 0.5)))
        # What the first symbols of a real transmitter showed, while it settled, may be off.
        track[2] += 0.02
        track[PHASE + 2] += 0.02
        count = self._follow(track, template, first, 1, MOST_SYMBOLS)
        return self._result(first, count, float(template.variances[0]))

    def _first_track(self, window: range) -> tuple[Floats, int]:
        """Its step 0 starts the first symbol within the window. Also how many of them there are."""
        search, found, steps = self._search, self._found, self._code.symbol_steps
        period = self._period / (1 + found.offset_hz * search.clock_per_hz)
        step, start = period / steps, found.symbol_start
        start = window.start + (start - (0 if search.narrow else channel.LEAD_TAPS * step)) % period
        count = max(2, min(AVERAGED, int((window.stop - start) / period + 0.25)))
        if found.log10_p < STRONG_LOG10_P and count > STRONG_SYMBOLS and len(window) < 20 * period:
            start, count = start + (count - STRONG_SYMBOLS) // 2 * period, STRONG_SYMBOLS
        turn = 2 * pi * step / search.rate
        deviations = CLOCK_DEVIATION * step, turn * search.bin_hz / 3
        track = new_track(start, step, turn * found.offset_hz, deviations, 1e6 * step / search.rate)
        return track, count

    def _follow(self, track: Floats, template: Template, origin: int, way: int, most: int) -> int:
        """Returns how many symbols were measured."""
        steps = self._code.symbol_steps
        for start in range(0, most, batch := BATCH if way > 0 else BATCH // 4):
            stop = min(most, start + batch)
            ends = max(0, start - despread.REWIND), stop - 1
            low, high = sorted([origin + way * end for end in ends])
            stream = self._samples.stream(
                self._taps, track, low * steps, (high + 1) * steps + self._size
            )
            reached = despread.follow(
                stream, track, self._code, template, self._symbols, origin, way, (start, stop)
            )
            if reached < stop:
                return reached + 1
        return most

    def _result(self, first: int, count: int, match_variance: float) -> Sync | None:
        steps, samples = self._code.symbol_steps, self._samples
        length, which, gain = _best_sfd(self._symbols.matches[:count], _SFD_PATTERNS, _SFD_LENGTHS)
        if length < FEWEST_SYMBOLS or count - length > RING - FEWEST_SYMBOLS:
            return None
        end = length + int(_SFD_LENGTHS[which])
        track = self._symbols.tracks[(min(end, count) - 1) % RING].copy()
        sure = (
            gain
            > max(
                SFD_GAIN * np.count_nonzero(_SFD_PATTERNS[which]), 2 * match_variance * SFD_LOG_ODDS
            )
            and not self._search.narrow
            # Cut short, one SFD can look like another.
            and samples.holds(time_at(track, (first + end + 4) * steps))
        )
        # In a narrow band symbols are cut anywhere, so the last ones may hold part of the SFD.
        last = length - 2 * self._search.narrow
        run = range(max(1 + length // 16, length - AVERAGED, count - RING), last)
        taps, variance, used = response = channel.response_of(
            self._symbols, run, self._search.narrow
        )
        pulses = len(self._code.steps)
        signal = (float(np.vdot(taps, taps).real) - len(taps) * variance / used) * pulses / steps
        # In a wide band the interpolator passes all of the signal, but not all of the noise.
        passed = 1.0 if self._search.narrow else _noise_gain(self._search.rate)
        if not (variance > 0 or signal > 0):
            return None
        standard = min(SYNC_LENGTHS, key=lambda each: abs(each - length))
        if snapped := abs(standard - length) <= (
            0 if match_variance < 0.01 else 1 + standard // 32
        ):
            first, end, length = first + length - standard, end + standard - length, standard
        cut = time_at(track, first * steps) < samples.first + self._period and not snapped
        return Sync(
            track,
            first * steps,
            (first + length) * steps,
            length if sure and not cut else None,
            _SFD_NAMES[which] if sure else None,
            (first + (end if sure else length)) * steps,
            response,
            variance * pulses,
            signal * passed / (variance * pulses + 1e-10 * signal),
            float(track[PHASE + 1] / track[1] * self._search.rate / (2 * pi)),
            self._period / steps / float(track[1]) - 1,
        )


@short_kernel
def _best_sfd(matches: Floats, patterns: Indices, lengths: Indices) -> tuple[int, int, float]:
    """The least-squares fit of SYNC, an SFD and silence: the length of SYNC, which SFD, and how
    much more of the energy that explains than SYNC and silence alone."""
    # A template that holds noise makes every match smaller.
    ones, alone, level = 0.0, 0.0, 1.0
    for n, match in enumerate(matches):
        ones += match - 0.4
        if ones > alone:
            alone, level = ones, min(1.0, ones / (n + 1) + 0.4)
    ones, alone, best, found = 0.0, 0.0, -1e30, (0, 0)
    for place in range(len(matches) + 1):
        alone = max(alone, ones)
        for which in range(len(patterns) if len(matches) - place < 128 else 0):
            fit = ones
            for n in range(lengths[which]):
                match = matches[place + n] / level if place + n < len(matches) else 0.0
                fit += (2 * match - patterns[which, n]) * patterns[which, n]
            if fit > best:
                best, found = fit, (place, which)
        ones += 2 * matches[place] / level - 1 if place < len(matches) else 0.0
    return found[0], found[1], best - alone
