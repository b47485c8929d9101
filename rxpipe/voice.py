"""Sending a run's messages, and what they need to place a sample in the stream and in time."""

import uuid
from collections import Counter
from typing import Any, TypeVar

from rxpipe.blocks.clock import Clock
from rxpipe.blocks.messages import Message
from rxpipe.blocks.sinks import Sink
from rxpipe.blocks.sources.base import Mark, Source

Kind = TypeVar("Kind", bound=Message)


class Voice:
    def __init__(self, source: Source, sensor: str, file: str | None, sinks: list[Sink]) -> None:
        self._common: dict[str, Any] = {
            "run": uuid.uuid4().hex[:12],
            "sensor": sensor,
            "file": file,
        }
        self._sent: Counter[type[Message]] = Counter()
        self._sinks, self._clock = sinks, Clock(source.rate)
        self.center_freq = source.center_freq
        self.offset = 0
        """A sample's index less its position in the source: all that is known to be missing."""

    def send(self, kind: type[Kind], **fields: Any) -> Kind:
        message = kind(seq=self._sent[kind], **self._common, **fields)
        self._sent[kind] += 1
        for sink in self._sinks:
            sink.send(message)
        return message

    def mark(self, position: int, mark: Mark) -> None:
        if mark.time_ns is not None:
            self._clock.set(position + self.offset, mark.time_ns)
        if mark.center_freq is not None:
            self.center_freq = mark.center_freq

    def time(self, position: int) -> str | None:
        return self._clock.text(position + self.offset)
