"""Large arrays whose memory is used again, since new memory is slow to touch."""

import weakref
from collections import deque
from typing import Any

import numpy as np

from rxpipe.blocks.samples import Samples

POOLED_BYTES = range(2**22, 2**26)
"""The allocator reuses smaller arrays by itself, and larger ones are too rare to keep."""


class BufferPool:
    """Threads may share it. A buffer comes back once nothing refers to its array."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._dtype = dtype
        self._free: deque[Samples] = deque()

    def take(self, count: int) -> Samples:
        """Room for `count` samples, as (count, 2), aligned to a cache line."""
        size = 2 * self._dtype.itemsize * count + 64
        pooled = size in POOLED_BYTES
        try:
            buffer = self._free.pop() if pooled else np.empty(size, np.uint8)
        except IndexError:
            buffer = np.empty(POOLED_BYTES.stop, np.uint8)  # What is never touched costs nothing.
        array = np.frombuffer(buffer.data, self._dtype, 2 * count, -buffer.ctypes.data % 64)
        if pooled:
            weakref.finalize(array, self._free.append, buffer)
        return array.reshape(count, 2)
