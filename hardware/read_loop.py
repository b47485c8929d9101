"""The loop around readStream. A packet lasts microseconds, so it must not wait for the GIL."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.kernels.toolkit.vector import intrinsic
from rxpipe.blocks.samples import Indices

HAS_TIME, END_ABRUPT = 4, 8
TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4
MOST_EMPTY_READS = 1000


class Port(NamedTuple):
    """Addresses and sizes for `read_packets`."""

    function: int
    device: int
    stream: int
    sample_bytes: int
    mtu: int
    """Every request is for a multiple of so many samples."""
    timeout_us: int
    samples_per_ns: float


@intrinsic
def _read_stream(
    context: Any, function: Any, device: Any, stream: Any, buffer: Any, count: Any, timeout: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function, device, stream, buffer, count, timeout = values
        word, wide = ir.IntType(32), ir.IntType(64)
        cells = [cgutils.alloca_once_value(builder, value) for value in (buffer, word(0), wide(0))]
        arguments = [device, stream, cells[0], count, cells[1], cells[2], timeout]
        kind = ir.FunctionType(word, [argument.type for argument in arguments])
        result = builder.call(builder.inttoptr(function, kind.as_pointer()), arguments)
        results = (
            builder.sext(result, wide),
            builder.sext(builder.load(cells[1]), wide),
            builder.load(cells[2]),
        )
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(types.int64, 3)(*[types.intp] * 6), emit


@kernel
def samples_late(port: Port, last: Indices, time_ns: int) -> int:
    """How many samples late a packet is stamped. `last` is the one before: its time and count."""
    late = (time_ns - last[0]) * port.samples_per_ns - last[1]
    # Each of two stamps is rounded to a nanosecond.
    return (
        round(min(max(late, -(2.0**62)), 2.0**62)) if abs(late) > port.samples_per_ns + 0.5 else 0
    )


@kernel
def read_packets(
    port: Port, address: int, wanted: int, last: Indices, wary: bool, trusts_stamps: bool
) -> tuple[int, int, int, int]:
    """Read up to `wanted` samples to `address`, while an MTU fits, and stop early at anything
    unusual.

    Returns the count of ordinary samples, then the result, flags and time of the read that it
    stopped at, whose samples lie after them. While `wary`, every packet is unusual.
    """
    count = empty = 0
    while wanted - count >= port.mtu and empty < MOST_EMPTY_READS:
        place = address + count * port.sample_bytes
        request = (wanted - count) // port.mtu * port.mtu
        got, flags, time_ns = _read_stream(
            port.function, port.device, port.stream, place, request, port.timeout_us
        )
        if got < 0 or flags & END_ABRUPT or (got and wary):
            return count, got, flags, time_ns
        if got and flags & HAS_TIME and trusts_stamps:
            if last[1] < 0 or samples_late(port, last, time_ns):
                return count, got, flags, time_ns
            last[0], last[1] = time_ns, np.int64(0)
        if last[1] >= 0:
            last[1] += got
        count, empty = count + got, empty + (got == 0)
    return count, 0, 0, 0
