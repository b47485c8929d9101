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

from rxpipe.blocks.kernels.interference import MOST_TONES, cancel_tone, find_tones, lower_level
from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, load, reduce_sum, store
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, long_fft, vector_fft
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    at,
    broadcast,
    complexes,
    floats,
    lane_of,
    maximum,
    minimum,
    norm,
    octets,
    reals,
    scalars,
    vectors,
    where_above,
)
from rxpipe.blocks.samples import Complexes, Floats, Indices, Record, Records

PART = 64
LEAK = 0.02
"""The slope above the cap, so that even a strong comb has one best cell."""
LINE_CAP = 10.0
"""A line's power is capped at this multiple of the level, so that a tone counts for little in the
code test."""
BLOCK_LINES = 32
CANDIDATES = 2
FEW_SPURS = 4
SURE_LOG10_P = -4.0
"""Such a match is a candidate for the receiver."""
CERTAIN_LOG10_P = -50.0
"""Such a match ends the search, so that of two frames the one with the higher comb wins."""
TONE_POWER, TONE_PEAK = 0.025, 20.0
"""Tones are listed, unless there are too many, if they pass this share of the floor's power and
this multiple of its level in a bin."""
FAMILY_COUNT, SLOW, SLOWEST = 4, 0, 3
"""Every fourth line of the slowest family looks just like the family that shares its codes."""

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
        ("comb_sums", "f8", FAMILY_COUNT),  # Each family's best C,
        ("comb_offsets", "f8", FAMILY_COUNT),  # and its offset in bins.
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
    """The mean of w in noise."""
    gate: float
    """A cell is a candidate only if it passes the mean by this, over the root of its lines."""
    cancels_tones: bool
    """It saves the band around them, but then the levels no longer show them."""
    discounts_spurs: bool
    """A comb that decides without the codes must allow for spurs on its lines."""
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
    """The mean power of a bin in each part."""
    sums: Floats
    """(family, half bin, cell)"""
    lines: Complexes
    response: Floats
    power: Floats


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
    )
    work.whitened.fill(0)
    return work


@inline
def _place(plan: Plan, place: int) -> int:
    """The vector of the spectrum that holds this place in the band."""
    return int(scalars(plan.band)[place // LANES])


@inline
def _energy(work: Work) -> float:
    even = odd = broadcast(0.0)
    x = complexes(work.spectrum)
    for i in range(0, len(work.spectrum), 2):
        even, odd = even + norm(x[i]), odd + norm(x[i + 1])
    return float(reduce_sum(even + odd))


@helper
def _whiten(plan: Plan, work: Work) -> None:
    x, w, each = complexes(work.spectrum), reals(work.whitened), PART // LANES
    for part in range(len(work.levels)):
        level = broadcast(0.0)
        for i in range(part * each, (part + 1) * each):
            w[i] = power = norm(x[_place(plan, i * LANES)])
            level += power
        work.levels[part] = mean = reduce_sum(level) * np.float32(1 / PART) + np.float32(1e-30)
        inverse = np.float32(1) / mean
        for i in range(part * each, (part + 1) * each):
            value = w[i] * inverse
            w[i] = minimum(value, value * LEAK + plan.cap * (1 - LEAK))


@helper
def _fold(w: Pointer, starts: Pointer, lines: int, cells: int, row: int, out: Pointer) -> None:
    """C(o) for both half bins, a few lines at a time so that their bins stay in the first cache."""
    for first in range(0, lines, BLOCK_LINES):
        for cell in range(0, cells, LANES):
            whole = load(out, cell) if first else broadcast(0.0)
            half = load(out, row + cell) if first else broadcast(0.0)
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
    """The level of w that noise passes in about one window in ten."""
    level = math.log(20 * plan.reach)
    return float(min(level, level * LEAK + float(plan.cap) * (1 - LEAK)))


@helper
def _count_peaks(plan: Plan, work: Work) -> int:
    w, least, count = scalars(work.whitened), _peak_level(plan), broadcast(0.0)
    for k in range(1, 2 * plan.reach - 1, LANES):
        rises = where_above(load(w, k), maximum(load(w, k - 1), least), 1.0, 0.0)
        count += where_above(load(w, k + 1), load(w, k), 0.0, rises)
    return int(reduce_sum(count))


@helper
def _owed_to_spurs(plan: Plan, work: Work, index: int, cell: int, peaks: int) -> float:
    """Many peaks off a comb are spurs, and others like them must lie on it: its highest lines."""
    family, w = plan.families[index], work.whitened
    starts = at(scalars(plan.starts), family.first_start + (cell & 1) * family.lines)
    if peaks <= FEW_SPURS:
        return 0.0
    for line in range(family.lines):
        place = starts[line] + (cell >> 1)
        peaks -= max(w[place - 1], w[place], w[place + 1]) > _peak_level(plan)
    count, values = min(2 * (peaks - FEW_SPURS), family.lines // 2), floats(work.power)
    if count <= 0:
        return 0.0
    for line in range(family.lines + LANES):
        values[line] = w[starts[line] + (cell >> 1)] if line < family.lines else 0.0
    low, high, owed = 1.0, float(PART), 0.0
    for _ in range(14):  # Find the level that just so many lines pass.
        level, above, excess = (low + high) / 2, broadcast(0.0), broadcast(0.0)
        for line in range(0, family.lines, LANES):
            above += where_above(load(values, line), level, 1.0, 0.0)
            excess += maximum(load(values, line) - level, 0.0)
        owed = reduce_sum(excess) + count * (level - 1)
        low, high = (level, high) if reduce_sum(above) > count else (low, level)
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
def _test_codes(plan: Plan, work: Work, index: int, offset: float, match: Record) -> None:
    """Replace the match if this candidate is better."""
    family, y = plan.families[index], complexes(work.response)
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
            octets(y),
            0,
        )
        running = most = where = broadcast(0.0)
        power = reals(work.power)
        for n in range(count):
            power[n] = norm(y[order[n]])
        for n in range(count - taps, count):
            running += power[n]
        for n in range(count):
            running += power[n] - power[n - taps if n >= taps else n - taps + count]
            where, most = where_above(running, most, n, where), maximum(running, most)
        for lane in range(min(LANES, family.columns - first)):
            code_share = lane_of(most, lane) / energy
            rival = max(rival, min(share, code_share))
            if code_share > share:
                share, column, tap = code_share, first + lane, int(lane_of(where, lane))
    # A click correlates equally with every code, so subtract what the second-best code scores
    # beyond the most that noise gives.
    odds = math.log(20 * count * family.columns)
    common = max(0.0, rival - (taps + math.sqrt(2 * taps * odds) + odds / 3) / count)
    log10_p = _log10_scan_tail(share - 1.5 * common, taps, count) + math.log10(
        family.columns * CANDIDATES
    )
    if log10_p < match.log10_p:
        match.log10_p, match.family, match.column, match.offset = log10_p, index, column, offset
        match.delay, match.share, match.rival = (tap - taps + 1) / count, share, rival


@helper
def _measure(plan: Plan, work: Work, match: Record) -> None:
    """The levels and the tones of the spectrum, which is whitened."""
    order = plan.fft.rest.order
    _whiten(plan, work)
    level, points = lower_level(scalars(work.levels), len(work.levels)), LANES * len(order)
    match.floor, match.tone_count = level / points / (1 + plan.fft.paired), 0
    match.energy = _energy(work) / points
    if match.energy > level * (1 + 3 * TONE_POWER):
        least = max(TONE_PEAK, TONE_POWER * points) * level
        match.tone_count = find_tones(work.spectrum, order, least, match.tones)
    if match.tone_count and plan.cancels_tones:
        for tone in range(match.tone_count):
            cancel_tone(work.spectrum, order, match.tones[tone])
        _whiten(plan, work)


@inline
def _best_cell(work: Work, index: int, cells: int) -> tuple[int, float]:
    """Cells count in half bins."""
    cell, best = 0, -np.inf
    for other in range(2 * cells):
        if work.sums[index, other & 1, other >> 1] > best:
            cell, best = other, work.sums[index, other & 1, other >> 1]
    return cell, best


@helper
def _has_lines_between(plan: Plan, work: Work, cell: int) -> bool:
    """Whether a comb of the slow family is nearly as high halfway between its lines."""
    family, on, between = plan.families[SLOW], 0.0, 0.0
    for line in range(family.lines - 1):
        place = plan.reach + family.lowest + cell / 2 + (line - family.lines // 2) * family.spacing
        on += work.whitened[int(place + 0.5)] - plan.mean
        between += work.whitened[int(place + family.spacing / 2 + 0.5)] - plan.mean
    return between > 0.6 * on


@helper
def search(plan: Plan, work: Work, x: Cursor, fetched: int, match: Record) -> None:
    """Fill `match` for the window at `x`, and fetch so many of the samples after it."""
    long_fft(plan.fft, x, complexes(work.spectrum), fetched)
    _measure(plan, work, match)
    match.log10_p, row = 1e9, work.sums.shape[2]
    peaks = _count_peaks(plan, work) if plan.discounts_spurs else 0
    for index in range(FAMILY_COUNT):
        family, out = plan.families[index], at(scalars(work.sums), 2 * row * index)
        starts = at(scalars(plan.starts), family.first_start)
        _fold(scalars(work.whitened), starts, family.lines, family.cells, row, out)
        cell, best = _best_cell(work, index, family.cells)
        if plan.discounts_spurs:
            best -= _owed_to_spurs(plan, work, index, cell, peaks)
        match.comb_sums[index], match.comb_offsets[index] = best, family.lowest + cell / 2
    for _ in range(CANDIDATES):
        highest, chosen, chosen_cell = plan.gate, -1, 0
        for index in range(FAMILY_COUNT):
            family = plan.families[index]
            cell, best = _best_cell(work, index, family.cells)
            score = (best - family.lines * plan.mean) / math.sqrt(family.lines)
            if family.taps and score > highest:
                highest, chosen, chosen_cell = score, index, cell
        if chosen < 0 or match.log10_p <= CERTAIN_LOG10_P:
            return
        family, slowest = plan.families[chosen], plan.families[SLOWEST]
        offset = family.lowest + chosen_cell / 2
        if chosen == SLOW and _has_lines_between(plan, work, chosen_cell):
            offset = (offset - slowest.lowest) % slowest.spacing + slowest.lowest
            _test_codes(plan, work, SLOWEST, offset, match)
        elif not (chosen == SLOWEST and match.family == SLOW and match.log10_p < SURE_LOG10_P):
            _test_codes(plan, work, chosen, offset, match)
        for other in range(max(0, chosen_cell - 3), min(2 * family.cells, chosen_cell + 4)):
            work.sums[chosen, other & 1, other >> 1] = 0
