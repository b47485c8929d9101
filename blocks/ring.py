"""The ring buffer between a source that copies its samples and the analysis."""

import threading
from typing import Any

import numpy as np

from rxpipe.blocks.samples import Samples

LINE_BYTES = 64
"""The buffer begins on a cache line, so that no vector of samples lies across two."""


class Ring:
    """A preallocated buffer with one writer. A position counts the samples ever written to it.

    Up to `lead` of its last samples can be repeated before its start. So a job that begins with
    what the one before left over needs no new array, whose page faults could stall it.
    """

    def __init__(self, capacity: int, dtype: np.dtype[Any], lead: int) -> None:
        self.capacity, self._lead, size = capacity, lead, 2 * dtype.itemsize
        room = np.empty(size * (lead + capacity) + LINE_BYTES, np.uint8)
        skip = -(room.ctypes.data + size * lead) % LINE_BYTES
        self._whole = room[skip : skip - LINE_BYTES].view(dtype).reshape(-1, 2)
        self._buffer = self._whole[lead:]
        self._whole.fill(0)  # Take the page faults now, not while samples arrive.
        self._written = self._reserved = self._released = 0
        self._freed, self._repeating = threading.Event(), threading.Lock()

    @property
    def fill(self) -> float:
        """The share that still waits for analysis."""
        return (self._written - self._released) / self.capacity

    def reserve(self, count: int) -> Samples:
        """Room for up to `count` samples: less at the buffer's end, and none when it is full."""
        at = self._written % self.capacity
        count = min(count, self.capacity - at, self._released + self.capacity - self._written)
        self._reserved = max(self._reserved, self._written + count)
        return self._buffer[at : at + count]

    def commit(self, count: int) -> None:
        self._written += count

    def release(self, position: int) -> None:
        """Let the writer reuse everything before `position`."""
        self._released = max(self._released, min(position, self._written))
        if not self._freed.is_set():  # Setting it takes a lock, and a live source never clears it.
            self._freed.set()

    def wait_for_release(self, timeout: float) -> None:
        self._freed.wait(timeout)
        self._freed.clear()

    def view(self, start: int, stop: int) -> Samples:
        """Samples that are not yet released, in a new array only if they wrap past the lead."""
        at = start % self.capacity
        if (before := self.capacity - at) <= self._lead and before < stop - start:
            joined = self._whole[self._lead - before :]
            with self._repeating:  # Else a copy that began a turn ago could spoil this one.
                joined[:before] = self._buffer[at:]
            return joined[: stop - start]
        head = self._buffer[at : at + stop - start]
        missing = stop - start - len(head)
        return np.concatenate([head, self._buffer[:missing]]) if missing else head

    def recall(self, start: int, stop: int) -> Samples | None:
        """A copy of earlier samples, or None if the writer has reached them."""
        if stop - start > self.capacity:
            return None
        copy = self.view(start, stop).copy()
        return copy if self.holds(start) else None

    def holds(self, position: int) -> bool:
        """Whether the writer has yet to reach what was stored there."""
        return position >= self._reserved - self.capacity
