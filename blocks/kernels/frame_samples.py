"""The samples around a frame, as floats: from any native type, and if need be through a filter.

Time counts in samples from some origin. A job holds a *view* of the stream, and reads zeros beyond
it. Where the stream itself goes on there, that is noted, and the job must run again with more.
"""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import (
    Cursor,
    cursor_at,
    cursor_of,
    fetch_ahead,
    load,
    load_numbers,
    sample_bytes,
    store,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, inverse_fft, long_fft, plan_long_fft
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    at,
    complexes,
    floats,
    octets_at,
    reals,
    vectors,
    where_above,
)
from rxpipe.blocks.samples import CF32, CS16, Floats, Indices, Record

ABSURD = 1e6
"""A float this many times the usual size counts as zero, like a NaN."""
FILTER_SAMPLES, MARGIN, KEPT_BLOCKS = 2**14, 1024, 4
BLOCK = FILTER_SAMPLES - 2 * MARGIN

HELD = np.dtype(
    [
        ("address", "i8"),
        ("kind", "i8"),
        ("gain", "f4"),
        ("start", "i8"),  # The times that the view holds.
        ("stop", "i8"),
        ("earliest", "i8"),  # The stream, or as much of it as may be read, begins here.
        ("ended", "?"),  # Whether it ends with the view.
        ("needs_start", "i8"),  # What was asked for, if that is more than the view.
        ("needs_stop", "i8"),
        ("filtered", "?"),
        ("dc", "f4", LANES),  # What is taken off every sample, as I, Q, I, Q ...
    ],
    align=True,
)


class FrameSamples(NamedTuple):
    held: Record
    fft: LongFft
    spectrum: Floats
    gains: Floats
    """The filter's gain in each bin, from 0 Hz on."""
    blocks: Floats
    """The latest that were filtered, with their margins,"""
    numbers: Indices
    """and which those are."""


def new_frame_samples() -> FrameSamples:
    count = FILTER_SAMPLES // LANES
    kept = vectors(KEPT_BLOCKS, count, 2), np.zeros(KEPT_BLOCKS, np.int64)
    fft = plan_long_fft(FILTER_SAMPLES)
    return FrameSamples(new_record(HELD), fft, vectors(count, 2), vectors(count), *kept)


@helper
def holds(samples: FrameSamples, time: float) -> bool:
    """Whether the stream reaches this time."""
    held = samples.held
    if time > held.stop and not held.ended:
        held.needs_stop = max(held.needs_stop, int(time) + 1)
    return bool(time <= held.stop)


@helper
def set_filter(samples: FrameSamples, filtered: bool) -> None:
    """From now on, read through `gains` or not."""
    samples.held.filtered = filtered
    for n in range(KEPT_BLOCKS):
        samples.numbers[n] = -(2**62)


@inline
def _convert(x: Cursor, kind: int, numbers: int, dc: Vector, out: Pointer) -> None:
    for first in range(0, numbers, LANES):
        n = min(first, numbers - LANES)
        value = load_numbers(x.data, kind, n)
        if kind == CF32:
            value *= x.gain
            value = where_above(ABSURD**2, value * value, value, 0.0)
        store(out, n, value - dc)


@helper
def _read_plain(samples: FrameSamples, start: int, count: int, out: Pointer) -> None:
    held = samples.held
    holds(samples, float(start + count))
    held.needs_start = min(held.needs_start, max(start, held.earliest))
    low, high = max(start, held.start), min(start + count, held.stop)
    if high - low < count or count < LANES:
        for n in range(2 * count):
            out[n] = 0
    if 2 * (high - low) >= LANES:
        x = cursor_at(Cursor(octets_at(held.address), held.kind, held.gain), low - held.start)
        for byte in range(0, (high - low) * sample_bytes(x.kind), 64):
            fetch_ahead(x.data, byte)
        dc = load(floats(held.dc), 0)
        if x.kind == CS16:  # The usual case, compiled without its branches.
            _convert(x, CS16, 2 * (high - low), dc, at(out, 2 * (low - start)))
        else:
            _convert(x, x.kind, 2 * (high - low), dc, at(out, 2 * (low - start)))


@helper
def remove_dc(samples: FrameSamples, start: int, count: int) -> None:
    """From now on, take off the mean of these samples. It spoils one of the `blocks`."""
    held, pairs, summed = samples.held, floats(samples.blocks), 0j
    for lane in range(LANES):
        held.dc[lane] = 0
    _read_plain(samples, start, count, pairs)
    for n in range(count):
        summed += complex(pairs[2 * n], pairs[2 * n + 1])
    mean = summed / max(1, min(start + count, held.stop) - max(start, held.start))
    for lane in range(0, LANES, 2):
        held.dc[lane], held.dc[lane + 1] = mean.real, mean.imag


@helper
def expect(samples: FrameSamples, start: int, count: int) -> None:
    """Fetch samples that will be read soon."""
    width = sample_bytes(samples.held.kind)
    for byte in range(0, count * width, 64):
        fetch_ahead(octets_at(samples.held.address), (start - samples.held.start) * width + byte)


@helper
def transform(samples: FrameSamples, fft: LongFft, start: int, slot: int) -> None:
    """Fill `spectrum` from the unfiltered samples at `start`. It spoils one of the `blocks`."""
    pairs = at(floats(samples.blocks), 2 * FILTER_SAMPLES * slot)
    _read_plain(samples, start, LANES * len(fft.rest.order), pairs)
    long_fft(fft, cursor_of(pairs), complexes(samples.spectrum), 0)


@helper
def read(samples: FrameSamples, start: int, count: int, out: Pointer) -> None:
    """As pairs of finite floats. A few more may be written."""
    if not samples.held.filtered:
        _read_plain(samples, start, count, out)
        return
    spectrum, order = complexes(samples.spectrum), samples.fft.rest.order
    for block in range(start // BLOCK, (start + count - 1) // BLOCK + 1):
        slot, origin = block % KEPT_BLOCKS, block * BLOCK - MARGIN
        pairs = at(floats(samples.blocks), 2 * FILTER_SAMPLES * slot)
        if samples.numbers[slot] != block:
            samples.numbers[slot] = block
            transform(samples, samples.fft, origin, slot)
            for i in range(len(order)):
                spectrum[order[i]] = spectrum[order[i]] * reals(samples.gains)[i]
            inverse_fft(samples.fft, spectrum, pairs)
        low, high = max(start, block * BLOCK), min(start + count, (block + 1) * BLOCK)
        for n in range(2 * low, 2 * high, LANES):
            store(out, n - 2 * start, load(pairs, n - 2 * origin))
