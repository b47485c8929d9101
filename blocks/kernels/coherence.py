"""Sliding cyclic coherence. With X_t the FFT of segment t, and a cycle frequency d bins wide:

    S_b[k] = sum over the segments of block b of X_t*[k] X_t[k + d] exp(-j 2 pi alpha t step)
    c[k] = |sum_b S_b[k]|^2 / sum_b |S_b[k]|^2             over the B blocks of a window

For each cycle, the kernel gives the sum over k of -(B - 1) ln(1 - c[k] / B), and each term is a
unit exponential in noise. As in the CAF kernel, a window depends on nothing but its own samples.
"""

import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.tails import Tails, log10_tail
from rxpipe.blocks.kernels.toolkit.consecutive import Cursor
from rxpipe.blocks.kernels.toolkit.fft import Segments, transform
from rxpipe.blocks.kernels.toolkit.jit import helper, inline, kernel, short_kernel
from rxpipe.blocks.kernels.toolkit.lanes import (
    MIN_LOAD,
    Geometry,
    Lanes,
    LaneSplit,
    block_place,
    load_block,
)
from rxpipe.blocks.kernels.toolkit.pool import Pool
from rxpipe.blocks.kernels.toolkit.reference import by_reference
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    add_norm,
    add_product,
    any_above,
    at,
    broadcast,
    complexes,
    conj,
    floats,
    join,
    maximum,
    minimum,
    norm,
    real,
    reals,
    scalars,
    sqrt,
    vectors,
    where_above,
)
from rxpipe.blocks.samples import Complexes, Floats, Indices, Samples

HOT = 3.0
"""A bin with this many times the median power holds an interferer."""
POWER_EVERY = 8
"""Bin powers only decide which bins to use, so one segment in this many will do."""
ENERGY, LEVEL, ROUGHNESS = -3, -2, -1
"""The columns of a window's results that follow the cycles' sums."""
IMPULSIVE = 1.25
"""How far the variance at lag 0 may pass its value in Gaussian noise before it is held to that."""


class Plan(NamedTuple):
    segments: Segments
    low: int
    bins: int
    """The band is `bins` bins from index `low` of a spectrum whose middle is 0 Hz."""
    leakage: Floats
    """The most of a bin's power that shows this many bins away, for twice round the FFT."""
    widths: Indices
    """d, for each cycle."""
    trims: Complexes
    """(trim, segment, bin): phases that make up for a cycle that is no whole number of bins."""
    trim_before: Indices
    """For each cycle, the trim to apply first, or -1. They accumulate."""
    turns: Complexes
    """(cycle, block)"""
    run_blocks: int
    """Every window starts and ends on a run of this many blocks, so runs are summed only once."""
    common_variances: Floats
    """For each cycle, the variance in noise of the sum over bins, for each bin."""
    tests: Floats
    """(test, cycle): 1 where the test sums that cycle."""
    gates: Floats
    """A window is checked for clicks only if some test passes its gate."""
    tails: Tails
    """Each test's law."""
    block_samples: int


class _Work(NamedTuple):
    tile: Floats
    scratch: Floats
    spectra: Floats
    """(segment, bin)"""
    products: Floats
    """(cycle, bin, slot): S_b. Block b goes to slot b % B, and slot B is spare."""
    runs: Floats
    """(slot of a run, cycle, bin): the sum of S_b, and of |S_b|^2."""
    powers: Floats
    """(slot, bin), and then the block's energy."""
    slots: Indices
    """The slots of the current window, in order."""
    level: Floats
    usable: Floats
    weights: Floats
    """(cycle, bin): 1 / sqrt(sum |S_b|^2), or 0 for a pair that is not used."""


@inline
def _products(
    y: Pointer, width: int, pairs: int, segments: int, size: int, out: Pointer, slots: int
) -> None:
    """S_b for one cycle, four bins at a time."""
    for first in range(0, pairs, 4):
        a = b = c = d = broadcast(0j)
        low = at(y, first)
        for _ in range(segments):
            high = at(low, width)
            a, b = add_product(a, conj(low[0]), high[0]), add_product(b, conj(low[1]), high[1])
            c, d = add_product(c, conj(low[2]), high[2]), add_product(d, conj(low[3]), high[3])
            low = at(low, size)
        s = at(out, first * slots)
        s[0], s[slots], s[2 * slots], s[3 * slots] = a, b, c, d


@inline
def _block(lanes: Lanes, plan: Plan, work: _Work, start: int, slot: int) -> None:
    size, count, row = len(plan.segments.taper), len(work.spectra), work.spectra.shape[1]
    spectra, power = complexes(work.spectra), at(reals(work.powers), slot * (size + 1))
    wide = 4 * plan.low < size or 4 * (plan.low + plan.bins) > 3 * size
    x, step, energy = complexes(work.tile), plan.segments.step, broadcast(0.0)
    overlap = size - step
    load_block(lanes, start, 0, max(overlap, MIN_LOAD), x)
    for segment in range(
        count
    ):  # Loading a segment at a time keeps the work within the first cache.
        if segment:
            for n in range(overlap):
                x[n] = x[n + step]
        energy += load_block(lanes, start + segment * step + overlap, step, step, at(x, overlap))
        whole = wide or segment % POWER_EVERY == 0
        transform(
            plan.segments, segment, x, complexes(work.scratch), at(spectra, segment * row), whole
        )
    power[size] = energy
    for k in range(size):
        power[k] = norm(spectra[k])
    for segment in range(POWER_EVERY, count, POWER_EVERY):
        for k in range(size):
            power[k] = add_norm(power[k], spectra[segment * row + k])
    y, (_, rows, slots, _, _) = at(spectra, plan.low), work.products.shape
    for cycle, width in enumerate(plan.widths):
        if plan.trim_before[cycle] >= 0:
            trim = at(scalars(plan.trims), plan.trim_before[cycle] * count * plan.bins)
            for segment in range(1, count):
                for k in range(plan.bins):
                    y[segment * row + k] = y[segment * row + k] * trim[segment * plan.bins + k]
        out = at(complexes(work.products), cycle * rows * slots + slot)
        _products(y, width, plan.bins - width, count, row, out, slots)


@inline
def _sum_run(plan: Plan, work: _Work, run: int) -> None:
    (cycles, rows, slots, _, _), count = work.products.shape, plan.run_blocks
    for cycle, width in enumerate(plan.widths):
        turn = at(scalars(plan.turns), cycle * len(work.slots))
        out = at(complexes(work.runs), 2 * (run * cycles + cycle) * rows)
        for k in range(0, plan.bins - width, 2):
            s = at(complexes(work.products), (cycle * rows + k) * slots + run * count)
            a = b = broadcast(0j)
            c = d = broadcast(0.0)
            for j in range(count):
                a, b = add_product(a, s[j], turn[j]), add_product(b, s[slots + j], turn[j])
                c, d = add_norm(c, s[j]), add_norm(d, s[slots + j])
            out[2 * k], out[2 * k + 1] = a, join(c, 0.0)
            out[2 * k + 2], out[2 * k + 3] = b, join(d, 0.0)


@helper
def _choose_bins(plan: Plan, work: _Work) -> Vector:
    """Leave out bins that hold an interferer or mostly leakage. Returns the others' mean power."""
    size, level, leakage = len(plan.segments.taper), reals(work.level), scalars(plan.leakage)
    for k in range(size + 1):
        level[k] = broadcast(0.0)
    for slot in work.slots:
        power = at(reals(work.powers), slot * (size + 1))
        for k in range(size + 1):
            level[k] += power[k]
    band, median = at(level, plan.low), broadcast(0.0)
    for k in range(plan.bins):
        below = broadcast(0.0)
        for other in range(plan.bins):
            below += where_above(band[k], band[other], 1.0, 0.0)
        median = maximum(median, where_above(below, plan.bins // 2, 0.0, band[k]))
    total, count = broadcast(0.0), broadcast(1e-9)
    for k in range(plan.bins):
        leaked, share = broadcast(0.0), at(leakage, size - k - plan.low)
        for other in range(0, size, 2):
            leaked += level[other] * share[other] + level[other + 1] * share[other + 1]
        clear = where_above(band[k], leaked, 1.0, 0.0)
        reals(work.usable)[k] = usable = where_above(band[k], HOT * median, 0.0, clear)
        total, count = total + usable * band[k], count + usable
    return total / count


@inline
def _roughness(work: _Work, size: int) -> Vector:
    """The RMS change of energy from one block to the next, over the mean energy."""
    energy, blocks, total = at(reals(work.powers), size), len(work.slots), broadcast(0.0)
    for b in range(1, blocks):
        change = energy[work.slots[b] * (size + 1)] - energy[work.slots[b - 1] * (size + 1)]
        total += change * change
    return sqrt(total * blocks) / reals(work.level)[size]


@helper
def _coherence(plan: Plan, work: _Work, cycle: int) -> Vector:
    """One cycle's sum. A pair of bins that is not used counts as its mean in noise, 1."""
    (runs, cycles, rows, _, _, _), blocks, width = (
        work.runs.shape,
        len(work.slots),
        plan.widths[cycle],
    )
    first, turn = work.slots[0] // plan.run_blocks, at(scalars(plan.turns), cycle * blocks)
    usable, weights, result = (
        reals(work.usable),
        at(reals(work.weights), cycle * rows),
        broadcast(0.0),
    )
    for k in range(plan.bins - width):
        s = at(complexes(work.runs), 2 * (cycle * rows + k))
        total, energy = broadcast(0j), broadcast(0.0)
        for j in range(runs):
            run = at(s, 2 * cycles * rows * (first + j if first + j < runs else first + j - runs))
            total, energy = (
                add_product(total, run[0], turn[j * plan.run_blocks]),
                energy + real(run[1]),
            )
        inverse = where_above(usable[k] * usable[k + width] * energy, 1e-30, 1.0 / energy, 0.0)
        weights[k] = sqrt(inverse)
        x = norm(total) * inverse * (1 / blocks)
        # The logarithm's series, cut short: exact enough in noise, and finite for any signal.
        term = (blocks - 1) * x * (1 + x * (1 / 2 + x * (1 / 3 + x * (1 / 4 + x * (1 / 5)))))
        result += where_above(inverse, 0.0, term, 1.0) + 0.0 * energy  # Keeps a NaN.
    return result


@helper
def _owed_to_clicks(plan: Plan, work: _Work, cycle: int) -> Vector:
    """The part of a cycle's sum that impulsive noise explains.

    A click gives the same product in every bin, so it adds only to the sum over bins, which is the
    CAF at lag 0. That sum is weighed against its own variance from block to block.
    """
    (_, rows, slots, _, _), blocks = work.products.shape, len(work.slots)
    weights, pairs = at(reals(work.weights), cycle * rows), plan.bins - plan.widths[cycle]
    total, energy, used = broadcast(0j), broadcast(0.0), broadcast(1e-9)
    for k in range(pairs):
        used += where_above(weights[k], 0.0, 1.0, 0.0)
    for b in range(blocks):
        s, common = (
            at(complexes(work.products), cycle * rows * slots + work.slots[b]),
            broadcast(0j),
        )
        for k in range(pairs):
            common += s[k * slots] * weights[k]
        total += common * plan.turns[cycle, b]
        energy += norm(common)
    variance = maximum((energy - norm(total) * (1 / blocks)) / used, 1e-9)
    return (
        norm(total) / used * (1 - minimum(IMPULSIVE * plan.common_variances[cycle] / variance, 1.0))
    )


@helper
def _sum_window(plan: Plan, work: _Work, first: int, sums: Pointer) -> None:
    """Of the window from block `first` on: each cycle's sum, the energy, level and roughness."""
    blocks, cycles, size = len(work.slots), len(plan.widths), len(plan.segments.taper)
    for b in range(blocks):
        work.slots[b] = (first + b) % blocks
    end, passed = at(sums, cycles - ENERGY), broadcast(0.0)
    end[LEVEL] = _choose_bins(plan, work)
    end[ENERGY], end[ROUGHNESS] = reals(work.level)[size], _roughness(work, size)
    for cycle in range(cycles):
        sums[cycle] = _coherence(plan, work, cycle)
    for test, gate in enumerate(plan.gates):
        total = broadcast(0.0)
        for cycle in range(cycles):
            total += sums[cycle] * plan.tests[test, cycle]
        passed = where_above(total, gate, 1.0, passed)
    if any_above(passed, 0.0):
        for cycle in range(cycles):
            sums[cycle] = sums[cycle] - passed * _owed_to_clicks(plan, work, cycle)


@helper
def _decide(plan: Plan, results: Floats) -> float:
    """From one window's results: -log10 of the least p among the tests, times their number."""
    least, (tests, cycles), everything = 0.0, plan.tests.shape, float(results[ENERGY])
    for test in range(tests):
        total = 0.0
        for cycle in range(cycles):
            total += results[cycle] * plan.tests[test, cycle]
        least = min(least, log10_tail(plan.tails, test, total) + math.log10(tests))
        everything += total
    return 0.0 - least if math.isfinite(everything) else np.nan


@kernel
def _slide(lanes: Lanes, plan: Plan, work: _Work, out: Floats) -> None:
    """Fill `out` with the results of each window in each lane."""
    blocks, done = len(work.slots), 0
    for window in range(len(out)):
        first = window * min(lanes.hop_blocks, blocks)
        for block in range(done, first + blocks):
            start = block_place(lanes, block, blocks) * plan.block_samples
            _block(lanes, plan, work, start, block % blocks)
            if (block + 1) % plan.run_blocks == 0:
                _sum_run(plan, work, block % blocks // plan.run_blocks)
        done = first + blocks
        _sum_window(plan, work, first, at(reals(out), window * out.shape[1]))


@short_kernel
def _decide_run(plan: Plan, results: Floats, out: Floats) -> None:
    for window in range(len(out)):
        out[window] = _decide(plan, results[window])


class Batch(NamedTuple):
    """Windows at any places, one a lane."""

    plan: Plan
    work: _Work
    starts: Indices
    block_starts: Indices
    results: Floats
    """(1, column, lane)"""
    statistic: Floats


@inline
def _move_lane(plan: Plan, work: _Work, lane: int, block: int, window: int) -> None:
    """From one lane of the spare slot, to the slot of its block and the lane of its window."""
    (_, rows, slots, _, _), spare = work.products.shape, len(work.slots)
    for cycle, width in enumerate(plan.widths):
        products = floats(at(complexes(work.products), cycle * rows * slots))
        source, target = (
            at(products, 2 * LANES * spare + lane),
            at(products, 2 * LANES * block + window),
        )
        for _ in range(plan.bins - width):
            target[0], target[LANES] = source[0], source[LANES]
            source, target = at(source, 2 * LANES * slots), at(target, 2 * LANES * slots)
    source, target = floats(work.powers[spare]), floats(work.powers[block])
    for k in range(work.powers.shape[1]):
        target[k * LANES + window] = source[k * LANES + lane]


@helper
def score_batch(batch: Batch, x: Cursor, count: int) -> None:
    """Of the windows at the first `count` of its `starts`.

    Often they are too few to fill the lanes, so those first take several blocks of each window.
    """
    plan, work, blocks = batch.plan, batch.work, len(batch.work.slots)
    lanes, together = Lanes(x.data, x.kind, batch.block_starts, x.gain, 1, 1), LANES // count
    for first in range(0, blocks, together):
        used = count * min(together, blocks - first)
        for lane in range(LANES):
            block, window = divmod(min(lane, used - 1), count)
            lanes.starts[lane] = batch.starts[window] + (first + block) * plan.block_samples
        _block(lanes, plan, work, 0, blocks if together > 1 else first)
        if together > 1:
            for lane in range(used):
                _move_lane(plan, work, lane, first + lane // count, lane % count)
    for run in range(blocks // plan.run_blocks):
        _sum_run(plan, work, run)
    _sum_window(plan, work, 0, reals(batch.results))
    for lane in range(count):
        batch.statistic[lane] = _decide(batch.plan, batch.results[0, :, lane])


class CoherenceKernel:
    """Runs a plan, on any number of threads at once."""

    def __init__(self, plan: Plan, geometry: Geometry) -> None:
        self._plan, self._geometry, self._batches = plan, geometry, Pool[Batch]()

    def new_batch(self) -> Batch:
        results = vectors(1, len(self._plan.widths) - ENERGY)
        starts, block_starts = np.zeros((2, LANES), np.int64)
        return Batch(self._plan, self._new_work(), starts, block_starts, results, np.zeros(LANES))

    def _new_work(self) -> _Work:
        plan, blocks = self._plan, self._geometry.window_blocks
        size, cycles = len(plan.segments.taper), len(plan.widths)
        rows = plan.bins + 3  # Bins are taken in fours, which may overshoot.
        # Odd strides keep rows from falling into the same cache sets.
        work = _Work(
            tile=vectors(size + MIN_LOAD, 2),
            scratch=vectors(size, 2),
            spectra=vectors(len(plan.segments.twiddles), size + 5, 2),
            products=vectors(cycles, rows, blocks + 1 | 1, 2),
            runs=vectors(blocks // plan.run_blocks, cycles, rows, 2, 2),
            powers=vectors(blocks + 1, size + 1),
            slots=np.empty(blocks, np.int64),
            level=vectors(size + 1),
            usable=vectors(plan.bins),
            weights=vectors(cycles, rows),
        )
        for array in work:
            array.fill(0)
        return work

    def __call__(self, samples: Samples, stride: int) -> tuple[Floats, Floats, Floats, Floats]:
        """For every `stride`th window: the statistic, the power, each cycle's sum, the envelope."""
        split = LaneSplit(samples, self._geometry, stride)
        batch = self._batches.take(lambda: by_reference(self.new_batch()))
        out = vectors(split.lanes.windows, batch.results.shape[1])
        _slide(split.lanes, batch.plan, batch.work, out)
        results, statistic = split.gather(out).astype(float), np.empty(split.count)
        _decide_run(batch.plan, results, statistic)
        self._batches.give_back(batch)
        results[:, [ENERGY, LEVEL]] /= self._geometry.window_samples * split.unit_power
        return statistic, results[:, ENERGY], results[:, :ENERGY], results[:, LEVEL:]
