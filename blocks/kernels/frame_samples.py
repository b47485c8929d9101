"""The samples around a frame, as floats: from any native type, and if need be cleaned.

Time counts in samples from some origin. A job holds a *view* of the stream, and reads zeros beyond
it. Where the stream itself goes on there, that is noted, and the job must run again with more.
"""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.excision import (
    FILTER_SAMPLES,
    GLANCE_SAMPLES,
    Excision,
    excise,
    glance_at,
    new_excision,
)
from rxpipe.blocks.kernels.toolkit.consecutive import (
    Cursor,
    cursor_at,
    fetch_ahead,
    load,
    load_numbers,
    sample_bytes,
    store,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    at,
    floats,
    octets_at,
    vectors,
    where_above,
)
from rxpipe.blocks.samples import CF32, CS16, Floats, Indices, Record

ABSURD = 1e6
"""A float this many times the usual size counts as zero, like a NaN."""
MARGIN, KEPT_BLOCKS = 1024, 16
"""Each block is cleaned with so many samples on either side. So many are kept, which covers a
ranging frame, since its SYNC is read both ways."""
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
        ("filtered", "?"),  # Whether it is read through the excision.
        ("is_residual", "?"),  # Whether frames have been taken out of it.
        ("dc", "f4", LANES),  # What is taken off every sample, as I, Q, I, Q ...
    ],
    align=True,
)


class FrameSamples(NamedTuple):
    held: Record
    excision: Excision
    blocks: Floats
    """The latest that were cleaned, with their margins."""
    numbers: Indices
    """Which blocks those are."""
    gains: Floats
    """(block, part): what the excision multiplied each part of their spectra by."""


def new_frame_samples(rate: float, is_slice: bool) -> FrameSamples:
    excision, blocks = (
        new_excision(rate, is_slice),
        vectors(KEPT_BLOCKS, FILTER_SAMPLES // LANES, 2),
    )
    gains = np.ones((KEPT_BLOCKS, len(excision.usual_gains)), np.float32)
    return FrameSamples(new_record(HELD), excision, blocks, np.zeros(KEPT_BLOCKS, np.int64), gains)


@helper
def holds(samples: FrameSamples, time: float) -> bool:
    """Whether the stream reaches this time."""
    held = samples.held
    if time > held.stop and not held.ended:
        held.needs_stop = max(held.needs_stop, int(time) + 1)
    return bool(time <= held.stop)


@helper
def set_filter(samples: FrameSamples, filtered: bool) -> None:
    """From now on, read through the excision or not."""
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
def _cleaned_block(samples: FrameSamples, block: int) -> Pointer:
    """It begins a margin before the block's own samples."""
    slot = block % KEPT_BLOCKS
    pairs = at(floats(samples.blocks), 2 * FILTER_SAMPLES * slot)
    if samples.numbers[slot] != block:
        samples.numbers[slot] = block
        _read_plain(samples, block * BLOCK - MARGIN, FILTER_SAMPLES, pairs)
        excise(samples.excision, pairs, samples.gains[slot])
    return pairs


@helper
def choose_cleaning(samples: FrameSamples, middle: int, must_notch: bool) -> None:
    """By the samples around the time at which a frame was found, unless it `must_notch` anyway."""
    excision, pairs, state = samples.excision, floats(samples.blocks), samples.excision.state
    _read_plain(samples, middle - GLANCE_SAMPLES // 2, GLANCE_SAMPLES, pairs)
    state.notches = glance_at(excision, pairs) or must_notch
    set_filter(samples, True)
    if state.notches:
        _cleaned_block(samples, middle // BLOCK)
        gains, has_notch = samples.gains[middle // BLOCK % KEPT_BLOCKS], False
        for part in range(len(gains)):
            excision.usual_gains[part] = gains[part] > 0
            has_notch |= gains[part] == 0
        state.notches = has_notch or must_notch
    set_filter(samples, state.notches or state.tones > 0)


@helper
def mean_gains(samples: FrameSamples, start: float, stop: float, out: Floats) -> float:
    """Fill in each part's gain between two times, over the highest.

    Returns the share of the channel that was cut.
    """
    for part in range(len(out)):
        out[part] = 1e-9
    for slot in range(KEPT_BLOCKS):
        first = float(samples.numbers[slot]) * BLOCK
        shared = max(0.0, min(stop, first + BLOCK) - max(start, first))
        for part in range(len(out)):
            out[part] += shared * samples.gains[slot, part]
    highest, cut, reach = 0.0, 0.0, samples.excision.bands.reach
    for part in range(len(out)):
        highest = max(highest, out[part])
    for part in range(len(out)):
        out[part] /= highest
    for part in range(-reach, reach):
        cut += (1 - out[part]) / (2 * reach)
    return cut


@helper
def read(samples: FrameSamples, start: int, count: int, out: Pointer) -> None:
    """As pairs of finite floats. A few more may be written."""
    if not samples.held.filtered:
        _read_plain(samples, start, count, out)
        return
    for block in range(start // BLOCK, (start + count - 1) // BLOCK + 1):
        pairs, origin = _cleaned_block(samples, block), block * BLOCK - MARGIN
        low, high = max(start, block * BLOCK), min(start + count, (block + 1) * BLOCK)
        for n in range(2 * low, 2 * high, LANES):
            store(out, n - 2 * start, load(pairs, n - 2 * origin))
