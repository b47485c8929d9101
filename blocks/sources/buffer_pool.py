"""Large arrays whose memory is used again, since new memory is slow to touch."""

import weakref
from collections import deque

import numpy as np

from rxpipe.blocks.samples import Floats, Samples

POOLED_BYTES = range(2**22, 2**26)
"""The allocator reuses smaller arrays by itself, and larger ones are too rare to keep."""


class BufferPool:
    """Threads may share it. A buffer comes back once nothing refers to its array."""

    def __init__(self) -> None:
        self._free: deque[Samples] = deque()

    def take(self, count: int) -> Floats:
        """Room for `count` cf32 samples, as (count, 2), aligned to a cache line."""
        size = 8 * count + 64
        if pooled := size in POOLED_BYTES:
            try:
                buffer = self._free.pop()
            except IndexError:
                buffer = np.empty(0, np.uint8)
        if not pooled or len(buffer) < size:
            buffer = np.empty(size + size // 4 * pooled, np.uint8)
        array = np.frombuffer(buffer.data, np.float32, 2 * count, -buffer.ctypes.data % 64)
        if pooled:
            weakref.finalize(array, self._free.append, buffer)
        return array.reshape(count, 2)
