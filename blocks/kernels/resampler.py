"""Reading points along a track: y(u) = x(time(u)) exp(-j phase(u)), by windowed sincs."""

import cmath
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.band import STEP_RATE, Band
from rxpipe.blocks.kernels.frame_samples import FrameSamples, expect, new_frame_samples, read
from rxpipe.blocks.kernels.toolkit.consecutive import (
    from_pairs,
    from_pairs_in_turn,
    load,
    reduce_sum,
    store,
    sum_pairs,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    add_norm,
    add_product,
    at,
    broadcast,
    complexes,
    floats,
    imag,
    join,
    real,
    reals,
    vectors,
)
from rxpipe.blocks.kernels.tracking import time_at
from rxpipe.blocks.samples import Floats, Record

MOST_POINTS = 9216
"""So many points can be resampled at once: a symbol at 110 kb/s, and an impulse response."""
PHASES = 128
"""The interpolator has so many phases, so a time is rounded to that fraction of a sample."""
SHARING, SHARED_SLIP = 16, 0.03
"""So many points a sample apart share one phase of the interpolator, if they slip less than so many
samples. That is over twice as fast, near 998.4 and 499.2 MS/s. Its error lies over 35 dB down,
and averages to zero."""
MOST_AT_ONCE = 4 * LANES
LEVELS = np.dtype(
    [
        ("noise", "f8"),  # The power of a point in the SYNC, without the frame's own.
        ("pulse_energy", "f8"),  # Likewise the energy of one pulse's points.
        ("loudest", "f8"),  # The highest power that any stretch of points has had.
        ("noise_factor", "f8"),  # By how much the latest field was noisier than the SYNC.
        ("hidden", "?"),  # Whether a part of it was too noisy to be read.
    ],
    align=True,
)
USUAL_POWER, OWN_NOISE = 2.0, 0.05
"""Power up to the first multiple of what a frame and its noise explain is taken for theirs. The
frame's own echoes count as noise with the second share of its power."""
_ONE = 2**32
"""A sample, in the fixed point of places."""


class Resampler(NamedTuple):
    band: Band
    samples: FrameSamples
    taps: Floats
    """(phase, tap): each twice, for I and Q."""
    pairs: Floats
    rows: Floats
    y: Floats
    """(2, point): what `resample` read last, as real and imaginary parts."""
    levels: Record


@lru_cache(8)
def interpolator(count: int, cutoff: float) -> Floats:
    """Kaiser-windowed sincs of `count` taps, a multiple of 8. `cutoff` is in cycles a sample."""
    times = np.arange(count) - (count // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    window = np.i0(5 * np.sqrt(np.maximum(0, 1 - (2 * times / count) ** 2)))
    taps = np.sinc(2 * cutoff * times) * window
    return np.asarray(taps / taps.sum(1, keepdims=True), np.float32)


def new_resampler(band: Band, taps: Floats, rate: float) -> Resampler:
    point_samples = rate / STEP_RATE * band.stride
    doubled = vectors(PHASES, 2 * taps.shape[1] // LANES).reshape(PHASES, -1)
    doubled[:] = taps.repeat(2, axis=1)
    most = ceil(1.01 * point_samples * (MOST_POINTS + MOST_AT_ONCE)) + taps.shape[1] + 2 * LANES
    y = vectors(2, (MOST_POINTS + MOST_AT_ONCE) // LANES).reshape(2, -1)
    pairs = vectors(2 * most // LANES).ravel()
    return Resampler(
        band,
        new_frame_samples(rate, band.is_slice),
        doubled,
        pairs,
        vectors(LANES),
        y,
        new_record(LEVELS),
    )


@inline
def _weights(taps: Pointer, width: int, place: int) -> Pointer:
    return at(taps, (place * PHASES >> 32 & PHASES - 1) * width)


@inline
def _with_shared_phase(
    reader: Resampler, width: int, place: int, slip: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """Two vectors of points that lie a sample and `slip` apart, as I, Q, I, Q ..."""
    middle, taps = max(0, place + (SHARING - 1) * slip // 2), floats(reader.taps)
    near, weights = at(floats(reader.pairs), 2 * (middle >> 32)), _weights(taps, width, middle)
    far, others = at(near, 2 * LANES), weights
    if LANES == SHARING:
        middle += LANES * (_ONE + slip)
        far, others = at(floats(reader.pairs), 2 * (middle >> 32)), _weights(taps, width, middle)
    a = b = c = d = broadcast(0.0)
    for tap in range(0, width, 2):
        a = add_product(a, load(near, tap), weights[tap])
        b = add_product(b, load(near, tap + LANES), weights[tap])
        c = add_product(c, load(far, tap), others[tap])
        d = add_product(d, load(far, tap + LANES), others[tap])
    return a, b, c, d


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


@inline
def _put(reader: Resampler, n: int, value: Vector, waves: Vector, onward: complex) -> Vector:
    """Store the points from `n` on, turned by `waves`. Returns the waves for the next."""
    store(floats(reader.y), n, real(value * waves))
    store(floats(reader.y), reader.y.shape[1] + n, imag(value * waves))
    return waves * onward


@helper
def resample(reader: Resampler, track: Record, first: int, count: int) -> None:
    """Fill `y` with `count` points, from step `first` on."""
    width, step = reader.taps.shape[1], track.time.slope * reader.band.stride
    time = time_at(track, first) - (width // 4 - 1) + 0.5 / PHASES
    needed = (count + MOST_AT_ONCE) * step + width // 2 + 1
    if not (step > 0 and abs(time) < 1e15 and 2 * needed + LANES < len(reader.pairs)):
        for n in range(0, count, LANES):  # The track has run wild.
            _put(reader, n, broadcast(0j), broadcast(0j), 0j)
        return
    start = int(np.floor(time))
    read(reader.samples, start, int(needed), floats(reader.pairs))
    wave = cmath.exp(-1j * (track.phase.value + (first - track.step) * track.phase.slope))
    each = cmath.exp(-1j * track.phase.slope * reader.band.stride)
    onward, rows = 1 + 0j, floats(reader.rows)
    for lane in range(LANES):
        rows[lane], rows[LANES + lane], onward = onward.real, onward.imag, onward * each
    waves = complexes(rows)[0] * wave
    place, stride = int((time - start) * _ONE), int(step * _ONE)
    if width == 16 and abs(step - 1) * SHARING < SHARED_SLIP:
        for n in range(0, count, 2 * LANES):
            a, b, c, d = _with_shared_phase(reader, 16, place + n * stride, stride - _ONE)
            waves = _put(reader, n, from_pairs(a, b), waves, onward)
            waves = _put(reader, n + LANES, from_pairs(c, d), waves, onward)
    elif width == 32 and abs(2 * step - 1) * SHARING < SHARED_SLIP:
        for n in range(0, count, 4 * LANES):
            first_place, slip = place + n * stride, 2 * stride - _ONE
            a, b, c, d = _with_shared_phase(reader, 32, first_place, slip)
            e, f, g, h = _with_shared_phase(reader, 32, first_place + stride, slip)
            waves = _put(reader, n, from_pairs_in_turn(a, e), waves, onward)
            waves = _put(reader, n + LANES, from_pairs_in_turn(b, f), waves, onward)
            waves = _put(reader, n + 2 * LANES, from_pairs_in_turn(c, g), waves, onward)
            waves = _put(reader, n + 3 * LANES, from_pairs_in_turn(d, h), waves, onward)
    else:
        for n in range(0, count, LANES):
            if width == 16:  # The usual cases, compiled without their loops.
                value = _with_each_phase(reader, 16, place + n * stride, stride)
            elif width == 32:
                value = _with_each_phase(reader, 32, place + n * stride, stride)
            else:
                value = _with_each_phase(reader, width, place + n * stride, stride)
            waves = _put(reader, n, value, waves, onward)


@helper
def expect_points(reader: Resampler, track: Record, first: int, count: int) -> None:
    """Fetch what will be resampled next."""
    samples = int(count * reader.band.stride * track.time.slope)
    expect(reader.samples, int(time_at(track, first)), min(samples, 2048))


@inline
def points_at(reader: Resampler, first: int) -> Vector:
    """Consecutive points of what `resample` read."""
    y = floats(reader.y)
    return join(load(y, first), load(y, reader.y.shape[1] + first))


@helper
def power_of(reader: Resampler, count: int) -> float:
    """The mean power of the first points that `resample` read."""
    a = b = broadcast(0.0)
    for n in range(0, count - 2 * LANES + 1, 2 * LANES):
        a, b = add_norm(a, points_at(reader, n)), add_norm(b, points_at(reader, n + LANES))
    for n in range(count - count % (2 * LANES), count):
        a += broadcast((reader.y[0, n] ** 2 + reader.y[1, n] ** 2) / LANES)
    power = float(reduce_sum(a + b)) / count
    reader.levels.loudest = max(reader.levels.loudest, power)
    return power


@helper
def noise_factor(reader: Resampler, count: int, pulses: int, amplitude: float) -> float:
    """By how much these points are noisier than the SYNC, if they hold so many pulses of this size.

    Interference lies within the channel, where it does twice the harm that white noise would.
    """
    levels = reader.levels
    signal = 2 * max(1.0, amplitude**2) * levels.pulse_energy * pulses / count
    unexplained = power_of(reader, count) - USUAL_POWER * (levels.noise + signal)
    return float(1 + 2 * max(0.0, unexplained) / (levels.noise + OWN_NOISE * signal + 1e-30))
