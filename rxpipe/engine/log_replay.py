"""Logs as sources: their messages pass the filter as a receiver's would."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from threading import Event

from msgspec.structs import replace

from rxpipe.blocks.filters import refuse_grouping
from rxpipe.blocks.formats.log_file import Log, LogReader, warn_of_ignored
from rxpipe.blocks.messages import Detection, Message, Start, Status, Summary, rate_of
from rxpipe.blocks.units import rounded
from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)

OBEYED = (
    *("filter", "bytes", "json", "log", "csv", "pcap", "pcap_all", "rotate"),
    *("publish", "publish_pmt", "wait_for"),
)
"""The other options need samples."""


class _FilteredRun:
    """A detection that is left out takes no number, so a hole in `seq` still means a loss."""

    def __init__(self) -> None:
        self.has_begun = False
        self._left_out: Counter[str] = Counter()
        """By the counters that hold them."""
        self._previous: Detection | None = None
        """The last that was kept, unless a gap has come since."""
        self._follows_kept = True

    def leave_out(self, found: Detection) -> None:
        self._left_out["detections"] += 1
        self._left_out["frames_decoded"] += bool(found.frame and found.frame.fcs_ok)
        self._previous = None if found.since_previous_s is None else self._previous
        self._follows_kept = False

    def keep(self, found: Detection) -> Detection:
        since = found.since_previous_s
        if since is not None and not self._follows_kept:
            since = _seconds_between(self._previous, found) if self._previous else None
        self._previous, self._follows_kept = found, True
        seq = max(0, found.seq - self._left_out["detections"])
        return replace(found, seq=seq, since_previous_s=since)

    def recount(self, totals: Status | Summary) -> Status | Summary:
        counts = {name: max(0, getattr(totals, name) - n) for name, n in self._left_out.items()}
        return replace(totals, **counts)


def _seconds_between(earlier: Detection, later: Detection) -> float | None:
    with suppress(ArithmeticError):
        seconds = (later.start_sample - earlier.start_sample) / rate_of(later)
        if earlier.frame and later.frame:
            seconds += later.frame.rmarker_offset_s - earlier.frame.rmarker_offset_s
        return rounded(seconds, 13)
    return None


class LogReplay:
    """One serves several logs, since a run may go on from one into the next."""

    def __init__(self, settings: Settings, stop: Event) -> None:
        refuse_grouping(settings.filter)
        self._wanted, self._stop = settings.filter, stop
        self._ignored = [name for name in settings.given if name not in OBEYED]
        self._runs: defaultdict[str, _FilteredRun] = defaultdict(_FilteredRun)

    def messages(self, source: Log) -> Iterator[Message]:
        warn_of_ignored(source, self._ignored)
        self._ignored, read = [], LogReader()
        for message in read(source, self._stop):
            if self._stop.is_set():
                break
            if kept := self._kept(message):
                yield kept
        if read.damaged:
            log.warning("%s: %d damaged line(s) were skipped", source.name, read.damaged)

    def _kept(self, message: Message) -> Message | None:
        run = self._runs[message.run]
        match message:
            case Start() if run.has_begun:  # Each rotated log repeats it.
                return None
            case Start():
                run.has_begun = True
            case Detection() if self._wanted and not self._wanted(message):
                run.leave_out(message)
                return None
            case Detection():
                return run.keep(message)
            case Status():
                return run.recount(message)
            case Summary():
                return self._runs.pop(message.run).recount(message)
        return message
