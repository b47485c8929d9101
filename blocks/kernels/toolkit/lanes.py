"""Splitting a run of windows among the vector lanes, and loading each lane's samples.

Every lane slides along its own stretch of the run, so a kernel reads like scalar code for one
stream. Neighbouring lanes both read the part of a window that straddles their border.
"""

import math
from dataclasses import dataclass
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from rxpipe.blocks.kernels.toolkit.jit import inline, kernel
from rxpipe.blocks.kernels.toolkit.unpack import to_floats
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    REAL,
    VECTOR,
    Pointer,
    Term,
    Vector,
    intrinsic,
    norm,
    scalars,
    shuffle,
)
from rxpipe.blocks.samples import CF32, CS8, CS16, CU8, NATIVE, Floats, Indices, Samples, full_scale

LOAD_BYTES = 16
"""So much is loaded from each lane at once."""
MIN_LOAD = LOAD_BYTES // 2
"""The fewest samples that can be loaded: one load of the narrowest type."""
AHEAD_BYTES = 512
"""Processors do not fetch far enough ahead by themselves for this many streams."""


@dataclass(frozen=True)
class Geometry:
    """How windows are cut into blocks."""

    block_samples: int
    window_blocks: int
    hop_blocks: int
    reach_samples: int = 0
    """How far past its end a window reads, for lags and FFT segments."""

    @property
    def window_samples(self) -> int:
        return self.block_samples * self.window_blocks

    @property
    def hop_samples(self) -> int:
        return self.block_samples * self.hop_blocks

    @property
    def span_samples(self) -> int:
        return self.window_samples + self.reach_samples

    def windows_in(self, samples: int, stride: int = 1) -> int:
        """How many windows fit, taking every `stride`th."""
        return max(0, (samples - self.span_samples) // (self.hop_samples * stride) + 1)


class Lanes(NamedTuple):
    """The samples of a run as kernels take them."""

    data: Samples | Pointer
    kind: int
    starts: Indices
    gain: np.float32
    windows: int
    hop_blocks: int


class Raw(NamedTuple):
    """Contiguous native samples as bytes, so that one compiled kernel serves every type."""

    data: Samples
    kind: int
    gain: np.float32

    @property
    def unit_power(self) -> float:
        """The power that the kernels see for 0 dBFS."""
        return (float(self.gain) * full_scale(NATIVE[self.kind])) ** 2


_KINDS, _NO_GAIN = {dtype: kind for kind, dtype in enumerate(NATIVE)}, np.float32(1)


def as_bytes(samples: Samples) -> Samples:
    data = samples.reshape(-1).view(np.uint8)
    data.setflags(write=False)  # One compiled form serves files and rings.
    return data


def raw(samples: Samples) -> Raw:
    kind = _KINDS[samples.dtype]
    gain = np.float32(float_gain(samples)) if kind == CF32 else _NO_GAIN
    return Raw(as_bytes(samples), kind, gain)


class LaneSplit:
    """Which lane computes which window. Where they do not divide evenly, some are done twice."""

    def __init__(self, samples: Samples, geometry: Geometry, stride: int) -> None:
        self.count = geometry.windows_in(len(samples), stride)
        if not self.count or samples.dtype not in NATIVE or not samples.flags.c_contiguous:
            raise ValueError("kernels take at least one window of contiguous, native samples")
        each = -(-self.count // LANES)
        each |= each > LANES  # An even spacing would put the lanes into the same few cache sets.
        self._first = np.minimum(np.arange(LANES) * each, self.count - each)
        data, kind, gain = x = raw(samples)
        starts = self._first * (geometry.hop_samples * stride)
        self.lanes = Lanes(data, kind, starts, gain, each, geometry.hop_blocks * stride)
        self.unit_power = x.unit_power

    def gather(self, values: Floats) -> Floats:
        """Turn (window in lane, ..., lane) into (window, ...)."""
        each = self.lanes.windows
        out = np.empty((self.count, values[0].size // LANES), np.float32)
        _gather(values.reshape(each, -1, LANES), self._first, out)
        return out.reshape(self.count, *values.shape[1:-1])


@kernel
def _gather(values: Floats, first: Indices, out: Floats) -> None:
    for window in range(values.shape[0]):
        for lane in range(LANES):
            for column in range(values.shape[1]):
                out[first[lane] + window, column] = values[window, column, lane]


def float_gain(samples: Samples) -> float:
    """A gain that keeps fourth powers inside float32. As a power of two, it changes no result."""
    probe = np.abs(samples[:: len(samples) // 97 + 1].ravel())
    probe = np.sort(probe[(probe > 0) & (probe < np.inf)])
    exponent = math.frexp(probe[3 * len(probe) // 4])[1] if len(probe) else 0
    return 2.0 ** -max(-120, min(120, exponent))


def _transposed_words(builder: Any, addresses: list[Any]) -> list[Any]:
    """Read 16 bytes from each lane's address. Result i holds every lane's i-th 32-bit word."""
    four_words = ir.VectorType(ir.IntType(32), 4).as_pointer()
    loaded = [builder.load(builder.bitcast(address, four_words), align=1) for address in addresses]

    def joined(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        low, high = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
        return shuffle(builder, low, high, list(range(4 * len(parts))))

    def mixed(left: Any, right: Any, order: tuple[int, ...]) -> Any:
        """Within each group of four: 0 to 3 come from `left`, and 4 to 7 from `right`."""
        places = [group + i % 4 + i // 4 * LANES for group in range(0, LANES, 4) for i in order]
        return shuffle(builder, left, right, places)

    a, b, c, d = (joined(loaded[i::4]) for i in range(4))
    words = []
    for singles in (0, 4, 1, 5), (2, 6, 3, 7):
        ab, cd = mixed(a, b, singles), mixed(c, d, singles)
        words += [mixed(ab, cd, pairs) for pairs in ((0, 1, 4, 5), (2, 3, 6, 7))]
    return words


def _numbers(builder: Any, words: Any, dtype: np.dtype[Any], gain: Term) -> list[Term]:
    """Unpack a vector of 32-bit words into the numbers they hold. Only floats take the gain."""
    if dtype.kind == "f":
        return [Term(builder, builder.bitcast(words, VECTOR)) * gain]
    return [to_floats(builder, words, dtype, place) for place in range(4 // dtype.itemsize)]


def prefetch(builder: Any, address: Any) -> None:
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # Data to read, into the second cache.
    builder.call(function, [address, word(0), word(2), word(1)])


def _loader(dtype: np.dtype[Any]) -> Any:
    size = 2 * dtype.itemsize

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, starts, position, count, gain, out = values
        index, scale = count.type, Term.of(builder, gain)

        def address(lane: Any, place: Any) -> Any:
            start = builder.add(builder.load(builder.gep(starts, [lane])), place)
            return builder.gep(data, [builder.mul(start, index(size))])

        lanes = [address(index(lane), position) for lane in range(LANES)]

        def look_ahead(first: Any) -> None:
            """Four loads make a cache line, so a quarter of the lanes take turns."""
            turn = builder.and_(builder.udiv(first, index(LOAD_BYTES // size)), index(3))
            place = builder.add(builder.add(position, first), index(AHEAD_BYTES // size))
            for lane in range(0, LANES, 4):
                prefetch(builder, address(builder.add(turn, index(lane)), place))

        def load_once(first: Any) -> list[Term]:
            offset = builder.mul(first, index(size))
            words = _transposed_words(builder, [builder.gep(lane, [offset]) for lane in lanes])
            numbers = [number for word in words for number in _numbers(builder, word, dtype, scale)]
            for i in range(len(numbers) // 2):
                target = builder.gep(out, [builder.add(first, index(i))])
                builder.store(numbers[2 * i].join(numbers[2 * i + 1]).value, target)
            return numbers

        # Several sums, since one long chain of dependent additions would stall the processor.
        sums = [cgutils.alloca_once_value(builder, VECTOR(None)) for _ in range(4)]
        step, whole = index(LOAD_BYTES // size), builder.and_(count, index(-MIN_LOAD))
        with cgutils.for_range_slice(builder, index(0), whole, step) as (first, _):
            look_ahead(first)
            for number, total in zip(load_once(first), cycle(sums), strict=False):
                builder.store(
                    Term(builder, builder.load(total)).add_product(number, number).value, total
                )
        # The last load overlaps the one before, so that nothing is read past the end.
        last = builder.sub(count, step)
        with cgutils.for_range_slice(builder, whole, count, step) as (first, _):
            load_once(builder.select(builder.icmp_signed("<", first, last), first, last))
        a, b, c, d = (Term(builder, builder.load(total)) for total in sums)
        return ((a + b) + (c + d)).value

    def typed(
        context: Any, data: Any, starts: Any, position: Any, n: Any, gain: Any, out: Any
    ) -> Any:
        return REAL(data, starts, types.intp, types.intp, gain, out), emit

    return intrinsic(typed)


_load_cs8, _load_cu8, _load_cs16, _load_cf32 = map(_loader, NATIVE)


@inline
def _load(lanes: Lanes, position: int, count: int, out: Pointer) -> Vector:
    """Put `count` samples from `position` of every lane into `out`, as complex vectors.

    Returns the energy of the first `count - count % MIN_LOAD` of them, which comes almost free.
    """
    data, starts = scalars(lanes.data), scalars(lanes.starts)
    if lanes.kind == CS8:
        return _load_cs8(data, starts, position, count, lanes.gain, out)
    if lanes.kind == CU8:
        return _load_cu8(data, starts, position, count, lanes.gain, out)
    if lanes.kind == CS16:
        return _load_cs16(data, starts, position, count, lanes.gain, out)
    return _load_cf32(data, starts, position, count, lanes.gain, out)


@inline
def load_block(lanes: Lanes, position: int, size: int, count: int, out: Pointer) -> Vector:
    """Load a block of `size` samples, and on to `count`. Returns the block's own energy."""
    energy, counted = _load(lanes, position, count, out), count - count % MIN_LOAD
    for n in range(counted, size):
        energy += norm(out[n])
    for n in range(size, counted):
        energy -= norm(out[n])
    return energy


@inline
def block_place(lanes: Lanes, block: int, window_blocks: int) -> int:
    """Where the n-th needed block lies, in blocks. Those between windows are passed over."""
    if lanes.hop_blocks <= window_blocks:
        return block
    return block // window_blocks * lanes.hop_blocks + block % window_blocks
