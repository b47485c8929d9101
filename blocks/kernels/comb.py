"""The comb of a signal that repeats, and the code that made it.

A window's periodogram is divided by its own level in each part of 64 bins, and capped:

    w[k] = cap(|X[k]|^2 / level)          C(o) = sum over lines m of w[round(m R + o)]

for each family's repetition rate R and each offset o in half bins. The best cells are candidates.
For each, the lines X(m R + o) times a code's conjugate spectrum go back to an impulse response, and
the share of its energy that lies in its best few taps is the code test's statistic.
"""

import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import load, sample_bytes, store, total
from rxpipe.blocks.kernels.toolkit.jit import helper, inline, kernel
from rxpipe.blocks.kernels.toolkit.lanes import Raw
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, long_fft, vector_fft
from rxpipe.blocks.kernels.toolkit.peaks import cancel_tone, find_tones, lower_level
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    at,
    complexes,
    maximum,
    minimum,
    norm,
    reals,
    scalars,
    spread,
    vectors,
    where_above,
)
from rxpipe.blocks.samples import Complexes, Floats, Indices, Records

PART = 64
LEAK = 0.02
"""The slope above the cap, so that even a strong comb has one best cell."""
LINE_CAP = 10.0
"""Of a line's power over the level, so that a tone counts for little in the code test."""
BLOCK_LINES = 32
CANDIDATES = 2
FEW_SPURS = 4
CERTAIN_LOG10_P = -50.0
"""Such a match ends the search, so that of two frames the one with the higher comb wins."""
MOST_TONES, TONE_POWER = 8, 0.05
"""Tones above this share of the floor are listed, unless there are too many."""

FAMILY = np.dtype(
    [
        ("spacing", "f8"),  # R, in bins.
        ("lines", "i8"),
        ("cells", "i8"),  # Whole bins of offset,
        ("lowest", "f8"),  # from this one.
        ("first_start", "i8"),
        ("taps", "i8"),  # The best stretch of the response. 0 if there is no code test.
        ("code_length", "i8"),
        ("columns", "i8"),  # Codes times aliases of the offset. Each takes a lane.
        ("first_code", "i8"),
        ("first_radix", "i8"),
        ("first_twiddle", "i8"),
        ("first_order", "i8"),
    ]
)
MATCH = np.dtype(
    [
        ("log10_p", "f8"),  # Of the code test in noise, with its whole search.
        ("family", "i8"),
        ("column", "i8"),
        ("offset", "f8"),  # In bins.
        ("delay", "f8"),  # From the window's middle to the best taps, in symbols.
        ("share", "f8"),
        ("rival", "f8"),  # The best share of any other column.
        ("energy", "f8"),
        ("floor", "f8"),  # The band's level without interferers, as the power of white noise.
        ("tone_count", "i8"),
        ("tones", "f8", MOST_TONES),  # In cycles a point of the FFT.
    ]
)


class Plan(NamedTuple):
    fft: LongFft
    reach: int
    """The band is this many bins either side of 0 Hz: a whole number of parts."""
    band: Indices
    """The spectrum's vector for each of the band's."""
    cap: np.float32
    mean: float
    """Of w in noise."""
    gate: float
    """A cell is a candidate only if it passes the mean by this, over the root of its lines."""
    cancels_tones: bool
    """It saves the band around them, but then the levels no longer show them."""
    discounts_spurs: bool
    """For a comb that decides without the codes."""
    clock_per_bin: float
    """The clock error that goes with one bin of carrier offset."""
    families: Records
    starts: Indices
    """For each family, half bin and line: the place in the band of its first cell."""
    codes: Floats
    """For each family and vector of columns: one period of the conjugate spectrum."""
    radices: Indices
    twiddles: Complexes
    orders: Indices
    """The families' `VectorFft`s, end to end."""


class Work(NamedTuple):
    spectrum: Floats
    whitened: Floats
    levels: Floats
    """For each part."""
    sums: Floats
    """(family, half bin, cell)"""
    lines: Complexes
    response: Floats
    power: Floats
    best: Floats
    """Each lane's best energy, where that lies, and the lane's number."""


def new_work(plan: Plan) -> Work:
    families = plan.families
    lines, cells = int(families["lines"].max()), int(families["cells"].max())
    work = Work(
        vectors(len(plan.fft.rest.order), 2),
        vectors(2 * plan.reach // LANES + 1).ravel(),
        np.empty(2 * plan.reach // PART, np.float32),
        vectors(len(families), 2, -(-cells // LANES)).reshape(len(families), 2, -1),
        np.empty(lines, np.complex64),
        vectors(lines, 2),
        vectors(lines),
        vectors(3).ravel(),
    )
    work.whitened.fill(0)
    work.best[2 * LANES :] = np.arange(LANES)
    return work


@inline
def _place(plan: Plan, place: int) -> int:
    """The vector of the spectrum that holds this place in the band."""
    return int(scalars(plan.band)[place // LANES])


@inline
def _energy(work: Work) -> float:
    even = odd = spread(0.0)
    x = complexes(work.spectrum)
    for i in range(0, len(work.spectrum), 2):
        even, odd = even + norm(x[i]), odd + norm(x[i + 1])
    return float(total(even + odd))


@helper
def _whiten(plan: Plan, work: Work) -> None:
    x, w, each = complexes(work.spectrum), reals(work.whitened), PART // LANES
    for part in range(len(work.levels)):
        level = spread(0.0)
        for i in range(part * each, (part + 1) * each):
            w[i] = power = norm(x[_place(plan, i * LANES)])
            level += power
        work.levels[part] = mean = total(level) * np.float32(1 / PART) + np.float32(1e-30)
        inverse = np.float32(1) / mean
        for i in range(part * each, (part + 1) * each):
            value = w[i] * inverse
            w[i] = minimum(value, value * LEAK + plan.cap * (1 - LEAK))


@helper
def _fold(w: Pointer, starts: Pointer, lines: int, cells: int, row: int, out: Pointer) -> None:
    """C(o) for both half bins, a few lines at a time so that their bins stay in the first cache."""
    for first in range(0, lines, BLOCK_LINES):
        for cell in range(0, cells, LANES):
            whole = load(out, cell) if first else spread(0.0)
            half = load(out, row + cell) if first else spread(0.0)
            stop = min(lines, first + BLOCK_LINES)
            for line in range(first, stop - 1, 2):
                whole += load(w, starts[line] + cell) + load(w, starts[line + 1] + cell)
                half += load(w, starts[lines + line] + cell) + load(
                    w, starts[lines + line + 1] + cell
                )
            if stop % 2:
                whole += load(w, starts[stop - 1] + cell)
                half += load(w, starts[lines + stop - 1] + cell)
            store(out, cell, whole)
            store(out, row + cell, half)


@inline
def _peak_level(plan: Plan) -> float:
    """Of w. Noise passes it in about one window in ten."""
    level = math.log(20 * plan.reach)
    return float(min(level, level * LEAK + float(plan.cap) * (1 - LEAK)))


@helper
def _count_peaks(plan: Plan, work: Work) -> int:
    w, least, count = work.whitened, _peak_level(plan), 0
    for k in range(1, 2 * plan.reach - 1):
        count += w[k] > least and w[k - 1] < w[k] >= w[k + 1]
    return count


@helper
def _owed_to_spurs(plan: Plan, work: Work, index: int, cell: int, peaks: int) -> float:
    """Many peaks off a comb are spurs, and others like them must lie on it: its highest lines."""
    family, w = plan.families[index], work.whitened
    starts = at(scalars(plan.starts), family.first_start + (cell & 1) * family.lines)
    for line in range(family.lines if peaks > FEW_SPURS else 0):
        place = starts[line] + (cell >> 1)
        peaks -= max(w[place - 1], w[place], w[place + 1]) > _peak_level(plan)
    owed, below = 0.0, np.inf
    for _ in range(min(2 * (peaks - FEW_SPURS), family.lines // 2)):
        highest = 0.0
        for line in range(family.lines):
            value = w[starts[line] + (cell >> 1)]
            highest = value if highest < value < below else highest
        owed, below = owed + max(0.0, highest - 1), highest
    return owed


@helper
def _take_lines(plan: Plan, work: Work, spacing: float, count: int, offset: float) -> float:
    """Each line's value, from its four nearest bins, with time zero in the window's middle."""
    x, energy, step = scalars(work.spectrum), 0.0, spacing * (1 + offset * plan.clock_per_bin)
    for line in range(count):
        place = plan.reach + offset + (line - count // 2) * step
        below = int(place)
        part = np.float32(min(max(place - below, 1e-3), 0.999))
        # 1 / (part - k) for k from -1 to 2, over a parabola that stands in for the sine.
        rest = np.float32(1) - part
        outer = part * rest / ((np.float32(1) + part) * (np.float32(1) + rest))
        re = im = np.float32(0)
        for k, weight in enumerate(
            (outer * (np.float32(1) + rest), rest, -part, -outer * (np.float32(1) + part))
        ):
            first = 2 * LANES * _place(plan, below + k - 1) + ((below + k - 1) & LANES - 1)
            re, im = re + x[first] * weight, im + x[first + LANES] * weight
        gain = np.float32(-1.2 if below & 1 else 1.2) / np.sqrt(scalars(work.levels)[below // PART])
        value = np.complex64(complex(re * gain, im * gain))
        power = value.real * value.real + value.imag * value.imag
        if power > np.float32(LINE_CAP):
            value, power = value * np.float32(math.sqrt(LINE_CAP / power)), np.float32(LINE_CAP)
        work.lines[line], energy = value.conjugate(), energy + float(power)
    return energy


@helper
def _log10_scan_tail(share: float, taps: int, count: int) -> float:
    """That some `taps` in a row, of `count` on a circle, hold this share of the energy in noise.

    One place's share is Beta(taps, count - taps). Neighbouring places pass together, in runs whose
    mean length is 1 / (1 - taps / (count share)).
    """
    share = min(max(share, 1.5 * taps / count), 1 - 1e-6)
    term = terms = 1.0
    for i in range(1, taps):
        term *= (count - i) / i * share / (1 - share)
        terms += term
    return math.log10(terms * (count - taps / share)) + (count - 1) * math.log10(1 - share)


@helper
def _test_codes(plan: Plan, work: Work, index: int, offset: float, match: Records) -> None:
    """Replace the match if this candidate is better."""
    family, y, best = plan.families[index], complexes(work.response), work.best
    count, length, taps = family.lines, family.code_length, family.taps
    energy = count * _take_lines(plan, work, family.spacing, count, offset) + 1e-30
    order, share, rival, column, tap = at(scalars(plan.orders), family.first_order), 0.0, 0.0, 0, 0
    for first in range(0, family.columns, LANES):
        code, n = at(complexes(plan.codes), family.first_code + first // LANES * length), 0
        for line in range(count):
            y[line], n = code[n] * scalars(work.lines)[line], n + 1 if n + 1 < length else 0
        radices = at(scalars(plan.radices), family.first_radix)
        vector_fft(
            radices,
            at(scalars(plan.twiddles), family.first_twiddle),
            count,
            y,
            scalars(plan.band),
            0,
        )
        running = most = where = spread(0.0)
        power = reals(work.power)
        for n in range(count):
            power[n] = norm(y[order[n]])
        for n in range(count - taps, count):
            running += power[n]
        for n in range(count):
            running += power[n] - power[n - taps if n >= taps else n - taps + count]
            where, most = where_above(running, most, n, where), maximum(running, most)
        reals(best)[0], reals(best)[1] = most, where
        for lane in range(min(LANES, family.columns - first)):
            rival = max(rival, min(share, best[lane] / energy))
            if best[lane] / energy > share:
                share, column, tap = best[lane] / energy, first + lane, int(best[LANES + lane])
    # A click suits every code alike. What the runner-up has beyond the most of noise is taken off.
    odds = math.log(20 * count * family.columns)
    common = max(0.0, rival - (taps + math.sqrt(2 * taps * odds) + odds / 3) / count)
    log10_p = _log10_scan_tail(share - 1.5 * common, taps, count) + math.log10(
        family.columns * CANDIDATES
    )
    found = match[0]
    if log10_p < found.log10_p:
        found.log10_p, found.family, found.column, found.offset = log10_p, index, column, offset
        found.delay, found.share, found.rival = (tap - taps + 1) / count, share, rival


@kernel
def search(
    plan: Plan, x: Raw, firsts: Indices, work: Work, combs: Floats, matches: Records
) -> None:
    """For the window at each of `firsts`: each family's best C and offset, and the best match."""
    size, sums = sample_bytes(x.kind), work.sums
    length = LANES * len(plan.fft.rest.order) * (1 + plan.fft.paired)
    for window, first in enumerate(firsts):
        data = at(scalars(x.data), first * size)
        apart = firsts[min(window + 1, len(firsts) - 1)] - first
        unread = max(apart, length) * size, (apart + length) * size
        long_fft(plan.fft, data, x.kind, x.gain, complexes(work.spectrum), unread)
        matches[window].log10_p = 1e9
        _whiten(plan, work)
        found, level = matches[window], lower_level(scalars(work.levels), len(work.levels))
        points = LANES * len(plan.fft.rest.order)
        found.floor, found.tone_count = level / points / (1 + plan.fft.paired), 0
        found.energy = _energy(work) / points
        if found.energy > level * (1 + 3 * TONE_POWER):
            least = TONE_POWER * level * points
            found.tone_count = find_tones(work.spectrum, plan.fft.rest.order, least, found.tones)
        if found.tone_count and plan.cancels_tones:
            for tone in range(found.tone_count):
                cancel_tone(
                    work.spectrum, plan.fft.rest.order, found.tones[tone], reals(work.best)[2]
                )
            _whiten(plan, work)
        for index, family in enumerate(plan.families):
            starts, out = at(scalars(plan.starts), family.first_start), scalars(sums[index])
            _fold(scalars(work.whitened), starts, family.lines, family.cells, sums.shape[2], out)
        peaks = _count_peaks(plan, work) if plan.discounts_spurs else 0
        for candidate in range(CANDIDATES):
            highest, chosen, chosen_cell = plan.gate, -1, 0
            for index, family in enumerate(plan.families):
                cell, best = 0, -np.inf
                row = scalars(sums[index])
                for other in range(2 * family.cells):
                    if row[(other & 1) * sums.shape[2] + (other >> 1)] > best:
                        cell, best = other, row[(other & 1) * sums.shape[2] + (other >> 1)]
                if not candidate:
                    combs[window, index, 0] = best
                    if plan.discounts_spurs:
                        combs[window, index, 0] -= _owed_to_spurs(plan, work, index, cell, peaks)
                    combs[window, index, 1] = family.lowest + cell / 2
                score = (best - family.lines * plan.mean) / math.sqrt(family.lines)
                if family.taps and score > highest:
                    highest, chosen, chosen_cell = score, index, cell
            if chosen >= 0 and found.log10_p > CERTAIN_LOG10_P:
                family = plan.families[chosen]
                offset = family.lowest + chosen_cell / 2
                _test_codes(plan, work, chosen, offset, matches[window:])
                for other in range(max(0, chosen_cell - 3), min(2 * family.cells, chosen_cell + 4)):
                    sums[chosen, other & 1, other >> 1] = 0
            else:
                break
