"""Logs as sources: their messages pass the filter as a receiver's would."""

import logging
from collections import Counter
from collections.abc import Iterator
from threading import Event

from msgspec.structs import replace

from rxpipe.blocks.filters import refuse_grouping
from rxpipe.blocks.formats.log_file import Log, LogReader, warn_of_ignored
from rxpipe.blocks.messages import Detection, Message, Start, Status, Summary
from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)

OBEYED = (
    *("filter", "bytes", "json", "log", "csv", "pcap", "pcap_all", "rotate"),
    *("publish", "publish_pmt", "wait_for"),
)
"""The other options need samples."""


class LogReplay:
    """One serves several logs, since a run may go on from one into the next."""

    def __init__(self, settings: Settings, stop: Event) -> None:
        refuse_grouping(settings.filter)
        self._wanted, self._stop = settings.filter, stop
        self._ignored = [name for name in settings.given if name not in OBEYED]
        self._begun: set[str] = set()
        self._left_out: Counter[str] = Counter()

    def messages(self, source: Log) -> Iterator[Message]:
        warn_of_ignored(source, self._ignored)
        self._ignored, read = [], LogReader()
        for message in read(source):
            if self._stop.is_set():
                break
            if kept := self._kept(message):
                yield kept
        if read.damaged:
            log.warning("%s: %d damaged line(s) were skipped", source.name, read.damaged)

    def _kept(self, message: Message) -> Message | None:
        """A detection that is left out takes no number, so a hole in `seq` still means a loss."""
        run, left_out = message.run, self._left_out[message.run]
        if isinstance(message, Start):
            if run in self._begun:  # Each rotated log repeats it.
                return None
            self._begun.add(run)
        elif isinstance(message, Detection):
            if self._wanted and not self._wanted(message):
                self._left_out[run] += 1
                return None
            return replace(message, seq=max(0, message.seq - left_out))
        elif isinstance(message, Status | Summary):
            if isinstance(message, Summary):
                self._begun.discard(run)
                del self._left_out[run]
            return replace(message, detections=max(0, message.detections - left_out))
        return message
