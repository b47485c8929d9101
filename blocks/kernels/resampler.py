"""Reading samples along a track: y[u] = x(time(u)) exp(-j phase(u)), by windowed sincs."""

import cmath
from math import ceil
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.frame_samples import FrameSamples, expect, new_frame_samples, read
from rxpipe.blocks.kernels.toolkit.consecutive import from_pairs, load, store, sum_pairs, total
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    add_norm,
    add_product,
    at,
    complexes,
    floats,
    imag,
    join,
    real,
    reals,
    spread,
    vectors,
)
from rxpipe.blocks.kernels.tracking import time_at
from rxpipe.blocks.samples import Floats, Record

MOST_STEPS = 9216
"""That are resampled at once: a symbol at 110 kb/s, and an impulse response."""
PHASES = 128
"""Of the interpolator. A time is rounded to this fraction of a sample."""
SHARED_PHASE = 0.03
"""A vector of steps that slips less than this many samples shares one phase of the interpolator.
That is twice as fast near 998.4 MS/s, and its error lies 40 dB down and averages to zero."""
_ONE = 2**32
"""A sample, in the fixed point of places."""


class Resampler(NamedTuple):
    samples: FrameSamples
    taps: Floats
    """(phase, tap): each twice, for I and Q."""
    pairs: Floats
    rows: Floats
    y: Floats
    """(2, step): what `resample` read last, as real and imaginary parts."""


def interpolator(count: int, cutoff: float) -> Floats:
    """Kaiser-windowed sincs of `count` taps, a multiple of 8. `cutoff` is in cycles a sample."""
    times = np.arange(count) - (count // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    window = np.i0(5 * np.sqrt(np.maximum(0, 1 - (2 * times / count) ** 2)))
    taps = np.sinc(2 * cutoff * times) * window
    return np.asarray(taps / taps.sum(1, keepdims=True), np.float32)


def new_resampler(taps: Floats, step_samples: float) -> Resampler:
    doubled = vectors(PHASES, 2 * taps.shape[1] // LANES).reshape(PHASES, -1)
    doubled[:] = taps.repeat(2, axis=1)
    most = ceil(1.01 * step_samples * (MOST_STEPS + LANES)) + taps.shape[1] + 2 * LANES
    y = vectors(2, MOST_STEPS // LANES + 1).reshape(2, -1)
    return Resampler(
        new_frame_samples(), doubled, vectors(2 * most // LANES).ravel(), vectors(LANES), y
    )


@inline
def _weights(taps: Pointer, width: int, place: int) -> Pointer:
    return at(taps, (place * PHASES >> 32 & PHASES - 1) * width)


@inline
def _with_one_phase(pairs: Pointer, weights: Pointer, width: int) -> Vector:
    low = high = spread(0.0)
    for tap in range(0, width, 2):
        low = add_product(low, load(pairs, tap), weights[tap])
        high = add_product(high, load(pairs, tap + LANES), weights[tap])
    return from_pairs(low, high)


@inline
def _with_each_phase(reader: Resampler, width: int, place: int, stride: int) -> Vector:
    rows, pairs, taps = reals(reader.rows), floats(reader.pairs), floats(reader.taps)
    for lane in range(LANES):
        weights, near = _weights(taps, width, place), at(pairs, 2 * (place >> 32))
        part = load(near, 0) * load(weights, 0)
        for tap in range(LANES, width, LANES):
            part = add_product(part, load(near, tap), load(weights, tap))
        rows[lane], place = part, place + stride
    return sum_pairs(rows)


@helper
def resample(reader: Resampler, track: Record, first: int, count: int) -> None:
    """Fill `y` from step `first` on."""
    width, plane, y, step = (
        reader.taps.shape[1],
        reader.y.shape[1],
        floats(reader.y),
        track.time.slope,
    )
    time = time_at(track, first) - (width // 4 - 1) + 0.5 / PHASES
    needed = (count + LANES) * step + width // 2 + 1
    if not (step > 0 and abs(time) < 1e15 and 2 * needed + LANES < len(reader.pairs)):
        for n in range(0, count, LANES):  # The track has run wild.
            store(y, n, spread(0.0))
            store(y, plane + n, spread(0.0))
        return
    start = int(np.floor(time))
    read(reader.samples, start, int(needed), floats(reader.pairs))
    wave = cmath.exp(-1j * (track.phase.value + (first - track.step) * track.phase.slope))
    each, onward, rows = cmath.exp(-1j * track.phase.slope), 1 + 0j, floats(reader.rows)
    for lane in range(LANES):
        rows[lane], rows[LANES + lane], onward = onward.real, onward.imag, onward * each
    waves = complexes(rows)[0] * wave
    place, stride = int((time - start) * _ONE), int(step * _ONE)
    shared = width == 16 and abs(step - 1) * LANES < SHARED_PHASE
    for n in range(0, count, LANES):
        if shared:
            middle = max(0, place + (LANES - 1) * (stride - _ONE) // 2)
            near = at(floats(reader.pairs), 2 * (middle >> 32))
            value = _with_one_phase(near, _weights(floats(reader.taps), 16, middle), 16)
        elif width == 16:  # The usual cases, compiled without their loops.
            value = _with_each_phase(reader, 16, place, stride)
        elif width == 32:
            value = _with_each_phase(reader, 32, place, stride)
        else:
            value = _with_each_phase(reader, width, place, stride)
        value, waves, place = value * waves, waves * onward, place + LANES * stride
        store(y, n, real(value))
        store(y, plane + n, imag(value))


@helper
def expect_steps(reader: Resampler, track: Record, first: int, count: int) -> None:
    """Fetch what will be resampled next."""
    expect(reader.samples, int(time_at(track, first)), min(int(count * track.time.slope), 2048))


@inline
def steps_at(reader: Resampler, first: int) -> Vector:
    """Consecutive steps of what `resample` read."""
    y = floats(reader.y)
    return join(load(y, first), load(y, reader.y.shape[1] + first))


@helper
def power_of(reader: Resampler, count: int) -> float:
    """The mean power of the first steps that `resample` read."""
    a = b = spread(0.0)
    for n in range(0, count - 2 * LANES + 1, 2 * LANES):
        a, b = add_norm(a, steps_at(reader, n)), add_norm(b, steps_at(reader, n + LANES))
    for n in range(count - count % (2 * LANES), count):
        a += spread((reader.y[0, n] ** 2 + reader.y[1, n] ** 2) / LANES)
    return float(total(a + b)) / count
