"""Numbering a run's messages, and handing them to the sinks."""

import uuid
from collections import Counter
from typing import Any, TypeVar

from rxpipe.blocks.messages import Message
from rxpipe.blocks.sinks import Sink

Kind = TypeVar("Kind", bound=Message)


class MessageSender:
    def __init__(self, sensor: str, file: str | None, sinks: list[Sink]) -> None:
        self._common: dict[str, Any] = {
            "run": uuid.uuid4().hex[:12],
            "sensor": sensor,
            "file": file,
        }
        self._sent: Counter[type[Message]] = Counter()
        self._sinks = sinks

    def send(self, kind: type[Kind], **fields: Any) -> Kind:
        message = kind(seq=self._sent[kind], **self._common, **fields)
        self._sent[kind] += 1
        for sink in self._sinks:
            sink.send(message)
        return message

    def count(self, kind: type[Message]) -> int:
        return self._sent[kind]
