"""Sources that copy their samples into a ring as they come."""

import logging
import time
from abc import abstractmethod
from threading import Event

import numpy as np

from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.ring import Ring
from rxpipe.blocks.samples import NATIVE, Samples, to_native
from rxpipe.blocks.sources.base import Arrived, Break, Item, Items, Source
from rxpipe.blocks.sources.type_check import FEWEST, check_type
from rxpipe.blocks.units import si

log = logging.getLogger(__name__)

RING_BYTES = 192 * 2**20
LIVE_RING_BYTES = 512 * 2**20
"""More, since it decides how long the host may stall before samples are lost."""
RING_SECONDS = 2.0
LONGEST_CHUNKS, BEHIND_CHUNKS = 4, 6
"""A live source makes its chunks up to 4 times as long, one step for each 6 that wait."""
FEWEST_CHUNKS = 8
"""With fewer in the ring, its fill would jump too far for skipping to follow."""
POLL_SECONDS = 0.05
"""The longest that a `read` may block."""
QUIET_SECONDS = 0.25
BACK_OFF_SECONDS = (0.25, 8.0)


class Stream(Source):
    """Owns the ring, and what to do when it is full or when nothing comes."""

    stall_seconds = 2.0
    exit_on_stall = False
    type_known = True
    """False while the sample type is only the user's word, and has not been checked."""
    _ring: Ring | None = None

    @abstractmethod
    def read(self, out: Samples) -> list[Item]:
        """Fill `out` from its start, as far as samples have come, and say what happened.

        Raises EOFError at the end, and SourceError if the source must be reopened.
        """

    def start(self) -> None:
        """Begin streaming. The kernels are compiled and the ring is ready."""

    def reopen(self) -> None:
        """Try to get a stalled source back. Raises SourceError if it is still away."""

    def items(self, chunk_samples: int, span_samples: int, stop: Event) -> Items:
        scalar = self.sample_type.scalar
        dtype = scalar if scalar in NATIVE else NATIVE[-1]
        most_bytes = LIVE_RING_BYTES if self.live else RING_BYTES
        wanted = min(most_bytes // (2 * dtype.itemsize), int(RING_SECONDS * self.rate))
        self.capacity = capacity = max(wanted, 4 * (chunk_samples + span_samples))
        self._ring = ring = Ring(capacity, dtype, span_samples)
        spare = np.empty((2 * chunk_samples, 2), scalar)
        self.start()
        watch, dropped, unbroken = _Watch(self), 0, 0
        while not stop.is_set():
            # A source that can wait leaves half the ring as history, for events to look back on.
            if not self.live and ring.fill > 0.5:
                ring.wait_for_release(POLL_SECONDS)
                continue
            # Behind, longer jobs waste less on overhead. Otherwise short ones report sooner.
            longer = int(self.live * ring.fill * capacity / (BEHIND_CHUNKS * chunk_samples))
            # A chunk ends as a span does, which is when the analysis can go on.
            size = chunk_samples * min(1 + longer, LONGEST_CHUNKS)
            size = min(size - (unbroken - span_samples) % chunk_samples, capacity // FEWEST_CHUNKS)
            # Once the ring is full, let it drain a little rather than break at every read.
            room = ring.reserve(0 if dropped and ring.fill > 0.8 else size)
            direct = len(room) > 0 and dtype == scalar
            try:
                news = self.read(room if direct else spare[: len(room) or chunk_samples])
            except EOFError:
                break
            except SourceError as error:
                news = []
                watch.fail(error)
            count = sum(item.count for item in news if isinstance(item, Arrived))
            if not self.type_known and count >= FEWEST:
                check_type(self.name, self.sample_type, (room if direct else spare)[:count])
                self.type_known = True
            if not direct and len(room):
                room[:count] = to_native(spare[:count])
            ring.commit(count if len(room) else 0)
            for item in news:
                if isinstance(item, Arrived) and not len(room):
                    dropped += item.count
                elif item != Arrived(0):
                    if dropped:
                        yield Break("overload", 0, dropped)
                    unbroken *= not (dropped or isinstance(item, Break))
                    unbroken += item.count if isinstance(item, Arrived) else 0
                    dropped = 0
                    yield item
            if self.live:
                yield from watch.check(count, stop)
        if dropped:
            yield Break("overload", 0, dropped)

    def view(self, start: int, stop: int) -> Samples:
        assert self._ring
        return self._ring.view(start, stop)

    def recall(self, start: int, stop: int) -> Samples | None:
        assert self._ring
        return self._ring.recall(start, stop)

    def holds(self, position: int) -> bool:
        assert self._ring
        return self._ring.holds(position)

    def release(self, position: int) -> None:
        if self._ring:
            self._ring.release(position)

    @property
    def fill(self) -> float:
        return self._ring.fill if self._ring else 0.0


class _Watch:
    """Notices a live source that has stalled or failed, and reopens it with back-off."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._heard = time.monotonic()
        self._error: SourceError | None = None
        self._delay = 0.0
        self._quiet = self._failed = False

    def fail(self, error: SourceError) -> None:
        self._error, self._failed = error, True

    def check(self, count: int, stop: Event) -> Items:
        stream, now = self._stream, time.monotonic()
        if count:
            if self._delay:
                log.warning("%s is back", stream.name)
            self._heard, self._delay, self._quiet = now, 0.0, False
        if not self._quiet and (self._error or now - self._heard > QUIET_SECONDS):
            self._quiet = True
            yield Arrived(0)
        if not self._error and now - self._heard > stream.stall_seconds + self._delay:
            self._error = SourceError(f"no samples for {si(stream.stall_seconds, 's')}")
        while self._error:
            if stream.exit_on_stall:
                raise SourceError(f"{stream.name}: {self._error}")
            self._delay = min(max(2 * self._delay, BACK_OFF_SECONDS[0]), BACK_OFF_SECONDS[1])
            log.warning("%s: %s; trying again", stream.name, self._error)
            if self._failed and stop.wait(self._delay):
                return
            try:
                stream.reopen()
                self._error, self._failed, self._heard = None, False, time.monotonic()
            except (SourceError, InputError) as error:
                self.fail(SourceError(str(error)))
