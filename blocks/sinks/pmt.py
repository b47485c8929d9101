"""Detections for GNU Radio, whose ZMQ message source takes one serialised PMT and no JSON."""

import msgspec

from rxpipe.blocks.messages import Detection, Gap, Message
from rxpipe.blocks.sinks.publisher import Publisher
from rxpipe.blocks.sources import pmt


class PmtPublisher(Publisher):
    """Sends each detection and each gap as a dict with the same keys as its JSON."""

    def encode(self, message: Message) -> list[bytes]:
        return (
            [pmt.dumps(msgspec.to_builtins(message))]
            if isinstance(message, Detection | Gap)
            else []
        )
