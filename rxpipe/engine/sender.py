"""Numbering a run's messages, and handing them to the sinks."""

import uuid
from collections import Counter
from typing import Any, TypeVar

from rxpipe.blocks.filters import Filter
from rxpipe.blocks.messages import Detection, Message
from rxpipe.blocks.sinks import Sink

Kind = TypeVar("Kind", bound=Message)


class MessageSender:
    def __init__(
        self, sensor: str, file: str | None, sinks: list[Sink], wanted: Filter | None = None
    ) -> None:
        self._common: dict[str, Any] = {
            "run": uuid.uuid4().hex[:12],
            "sensor": sensor,
            "file": file,
        }
        self._sent: Counter[type[Message]] = Counter()
        self._sinks, self._filter = sinks, wanted

    def send(self, kind: type[Kind], **fields: Any) -> Kind:
        """A detection that the filter leaves out is only made, and takes no number."""
        message = kind(seq=self._sent[kind], **self._common, **fields)
        if not (self._filter and isinstance(message, Detection) and not self._filter(message)):
            self._sent[kind] += 1
            for sink in self._sinks:
                sink.send(message)
        return message

    def count(self, kind: type[Message]) -> int:
        return self._sent[kind]
