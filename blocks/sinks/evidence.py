"""The interface of sinks that need an event's samples, or its place in the source."""

from typing import NamedTuple, Protocol

from rxpipe.blocks.decoded import DecodedFrame
from rxpipe.blocks.messages import Detection
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.base import Source


class Evidence(NamedTuple):
    detection: Detection
    source: Source
    place: range
    """The event, in the source's positions."""
    surroundings: range
    """The event with a lead-in and a tail, as far as the stream is unbroken."""
    time: str | None
    """Of the first sample of the surroundings."""
    mirrored: bool
    kept: Samples | None = None
    """The start of a long event's surroundings, copied while the source still had it."""
    found: DecodedFrame | None = None
    """What the receiver learnt, if the event is a frame."""
    overlapped: bool = False
    """By another frame."""

    def samples(self, wanted: range) -> Samples | None:
        return self.source.recall(wanted.start, wanted.stop) if self.kept is None else self.kept


class EvidenceSink(Protocol):
    def keep(self, evidence: Evidence) -> None: ...
