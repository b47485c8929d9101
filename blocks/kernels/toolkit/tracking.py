"""Reading samples on a transmitter's own clock and carrier, and following both as they drift.

A track says where step u of the transmitter's grid lies in the samples, and at what phase. Each of
the two is a straight line under a Kalman filter: a value, a slope and their three covariances.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import (
    fetch_ahead,
    load,
    load_int16,
    load_samples,
    store,
    sum_pairs,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    add_product,
    at,
    complexes,
    imag,
    join,
    real,
    reals,
    scalars,
    spread,
)
from rxpipe.blocks.samples import Floats, Samples

TIME, PHASE, STEP, MICROSECONDS = 0, 5, 10, 11
"""Places in a track: its two lines, the step that they are stated at, and a step's length."""
PHASES = 128
"""Of the interpolator. A time is rounded to this fraction of a sample."""
SHARED_PHASE = 0.03
"""A vector of steps that slips less than this many samples shares one phase of the interpolator.
That is twice as fast near 998.4 MS/s, and its error lies 40 dB down and averages to zero."""
WANDER = (1e-6, 1e-11, 1e-4, 1e-8)
"""The variance that a microsecond adds: to time in steps, and its slope a microsecond; to phase in
radians, and its slope."""


class Stream(NamedTuple):
    x: Samples
    """The bytes of cs16 or cf32."""
    sample_bytes: int
    origin: float
    """The time of its first sample."""
    taps: Floats
    """(phase, tap): each twice, for I and Q."""
    scratch: Floats
    y: Floats
    """(2, step): what `resample` read last, as real and imaginary parts."""


def new_track(
    time: float, step: float, turn: float, deviations: tuple[float, float], microseconds: float
) -> Floats:
    """At step 0. `step` is in samples and `turn` in radians a step, with these deviations."""
    lines = (
        (time, step, 0.1 * step**2, 0, deviations[0] ** 2),
        (0, turn, 0.1, 0, deviations[1] ** 2),
    )
    return np.array([*lines[0], *lines[1], 0, microseconds])


def time_at(track: Floats, step: float) -> float:
    return float(track[TIME] + track[TIME + 1] * (step - track[STEP]))


@lru_cache(16)
def interpolator(count: int, cutoff: float) -> Floats:
    """Kaiser-windowed sincs of `count` taps, a multiple of 8. `cutoff` is in cycles a sample."""
    times = np.arange(count) - (count // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    window = np.i0(5 * np.sqrt(np.maximum(0, 1 - (2 * times / count) ** 2)))
    taps = np.sinc(2 * cutoff * times) * window
    return np.asarray((taps / taps.sum(1, keepdims=True)).repeat(2, axis=1), np.float32)


@helper
def advance(track: Pointer, step: float) -> None:
    """State the track at another step, earlier or later."""
    apart, each = step - track[STEP], track[MICROSECONDS]
    track[STEP], elapsed = step, abs(apart) * each
    for which in range(2):
        line, unit = at(track, 5 * which), 1.0 if which else track[TIME + 1] ** 2
        line[0] += apart * line[1]
        line[2] += apart * (2 * line[3] + apart * line[4]) + WANDER[2 * which] * elapsed * unit
        line[3] += apart * line[4]
        line[4] += WANDER[2 * which + 1] * elapsed * unit * each**2


@helper
def correct(line: Pointer, error: float, variance: float) -> None:
    """Take a measurement of one of a track's lines."""
    value_gain, slope_gain = line[2] / (line[2] + variance), line[3] / (line[2] + variance)
    line[0] += value_gain * error
    line[1] += slope_gain * error
    line[4] -= slope_gain * line[3]
    line[3] *= 1 - value_gain
    line[2] *= 1 - value_gain


@helper
def resample(stream: Stream, track: Pointer, first: float, count: int) -> None:
    """Fill `stream.y` from step `first` on. What the samples do not reach is zero."""
    width, plane, scratch = stream.taps.shape[1], stream.y.shape[1], reals(stream.scratch)
    x, taps, y = scalars(stream.x), scalars(stream.taps), scalars(stream.y)
    size = stream.sample_bytes
    step, turn, apart = track[TIME + 1], track[PHASE + 1], first - track[STEP]
    time = track[TIME] + apart * step - stream.origin - (width // 4 - 1) + 0.5 / PHASES
    if not (step > 0 and 1 <= time < len(stream.x) / size - width / 2 - (count + LANES) * step):
        for n in range(0, count, LANES):
            store(y, n, spread(0.0))
            store(y, plane + n, spread(0.0))
        return
    for byte in range(int(time) * size, int(time + count * step) * size, 64):
        fetch_ahead(x, byte)
    wave, each = cmath.exp(-1j * (track[PHASE] + apart * turn)), cmath.exp(-1j * turn)
    for lane in range(LANES):
        scalars(stream.scratch)[lane], scalars(stream.scratch)[LANES + lane] = wave.real, wave.imag
        wave *= each
    waves = complexes(stream.scratch)[0]
    onward = spread(complex(math.cos(LANES * turn), -math.sin(LANES * turn)))
    place, stride = int(time * 2.0**32), int(step * 2.0**32)
    if size == 4 and abs(step - 1) * LANES < SHARED_PHASE:
        for n in range(0, count, LANES):
            middle = place + (LANES - 1) * (stride - 2**32) // 2
            weights, value = at(taps, (middle >> 25 & PHASES - 1) * width), spread(0j)
            for tap in range(width // 2):
                value = add_product(
                    value, load_samples(x, 2, (middle >> 32) + tap), weights[2 * tap]
                )
            value, waves, place = value * waves, waves * onward, place + LANES * stride
            store(y, n, real(value))
            store(y, plane + n, imag(value))
        return
    for n in range(0, count, LANES):
        if width == LANES and size == 4:  # The usual case, which compiles to straight code.
            for lane in range(LANES):
                weights = load(taps, (place >> 25 & PHASES - 1) * LANES)
                scratch[lane], place = load_int16(x, 4 * (place >> 32)) * weights, place + stride
        else:
            for lane in range(LANES):
                weights, part = at(taps, (place >> 25 & PHASES - 1) * width), spread(0.0)
                near = at(x, size * (place >> 32))
                for tap in range(0, width, LANES):
                    numbers = load_int16(near, 2 * tap) if size == 4 else load(near, 4 * tap)
                    part = add_product(part, numbers, load(weights, tap))
                scratch[lane], place = part, place + stride
        value, waves = sum_pairs(scratch) * waves, waves * onward
        store(y, n, real(value))
        store(y, plane + n, imag(value))


@inline
def steps_at(stream: Stream, first: int) -> Vector:
    """Consecutive steps of what `resample` read."""
    y = scalars(stream.y)
    return join(load(y, first), load(y, stream.y.shape[1] + first))
