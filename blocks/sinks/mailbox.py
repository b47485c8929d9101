"""A bounded queue between the pipeline and a reader that may be slow."""

import logging
import queue
import time
from collections.abc import Callable, Iterator
from threading import Event

from rxpipe.blocks.messages import Message, Summary

log = logging.getLogger(__name__)

CAPACITY = 20_000
PROMPT_SECONDS, GATHER_SECONDS = 1e-3, 40e-3
"""The reader takes messages in bunches, since waking it for each would hold up the pipeline."""


class Mailbox:
    """When it is full, a replay waits, and a live run drops messages and says so."""

    def __init__(self, reader: str, may_wait: Callable[[], bool], prompt: bool = False) -> None:
        self._reader, self._may_wait = reader, may_wait
        self._gather_seconds = PROMPT_SECONDS if prompt else GATHER_SECONDS
        self._queue: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self.missed, self._closed = 0, Event()

    @property
    def waiting(self) -> int:
        return self._queue.qsize()

    def send(self, message: Message) -> None:
        while self._queue.qsize() >= CAPACITY and not isinstance(message, Summary):
            if not self._may_wait():
                if not self.missed:
                    log.warning(
                        "%s is too slow: dropping its messages, as `seq` will show", self._reader
                    )
                self.missed += 1
                return
            time.sleep(0.005)
        self._queue.put(message)

    def close(self, patience: float) -> None:
        if self.missed:
            log.warning("%s missed %d messages", self._reader, self.missed)
        self._queue.put(None)
        self._closed.set()

    def __iter__(self) -> Iterator[Message]:
        while True:
            if self._queue.empty():
                self._closed.wait(self._gather_seconds)
            try:
                # A signal that another thread caught is handled only once this one wakes.
                message = self._queue.get(timeout=0.1)
            except queue.Empty:
                continue
            if message is None:
                return
            yield message
