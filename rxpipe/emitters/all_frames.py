"""Every frame of a report, with its emitter, session and round.

The frames wait in a temporary file, so that a week's log takes only a few bytes for each.
"""

import pickle
import tempfile
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from rxpipe.blocks.filters import Filter
from rxpipe.blocks.messages import Detection
from rxpipe.emitters.sessions import Heard
from rxpipe.emitters.sighting import Sighting
from rxpipe.emitters.tracker import PASS_FRAMES, EmitterTracker


class GroupedFrame(NamedTuple):
    detection: Detection
    emitter: int | None = None
    session: int | None = None
    round: int | None = None
    rmarker_s: float | None = None
    """From the start of its run."""


class _RoundTimes:
    """When each of a session's rounds had its first frame and its last."""

    def __init__(self) -> None:
        self._firsts, self._lasts = array("d"), array("d")

    def add(self, heard: Heard) -> None:
        self._firsts.append(heard.time)
        self._lasts.append(heard.last_time)

    def number_at(self, time: float) -> int | None:
        number = bisect_right(self._firsts, time)
        return number if number and time <= self._lasts[number - 1] else None


class AllFrames:
    def __init__(self, tracker: EmitterTracker) -> None:
        self._tracker, self._file = tracker, tempfile.TemporaryFile()  # noqa: SIM115
        self._senders = array("q")
        """The key of each frame's emitter, or 0."""
        self._unsettled: dict[Sighting, int] = {}
        """The frames whose emitter may still change, each with its place."""
        self._rounds: defaultdict[int, _RoundTimes] = defaultdict(_RoundTimes)
        tracker.on_detection.append(self._keep)
        tracker.on_round.append(lambda key, number, heard: self._rounds[key].add(heard))

    def _keep(self, detection: Detection, frame: Sighting | None) -> None:
        pickle.dump((detection, frame and frame.time, frame and frame.timed), self._file)
        if frame:
            self._unsettled[frame] = len(self._senders)
        self._senders.append(0)
        if not len(self._senders) % PASS_FRAMES:
            self._note_senders(self._tracker.unsettled_frames())

    def _note_senders(self, but: set[Sighting]) -> None:
        for frame in self._unsettled.keys() - but:
            self._senders[self._unsettled.pop(frame)] = frame.sender

    def finish(self) -> None:
        """Call it once, after the tracker's last report."""
        self._note_senders(set())
        for key, session in self._tracker.sessions.items():
            for heard in session.recent:
                self._rounds[key].add(heard)

    def passing(self, wanted: Filter | None) -> Iterator[GroupedFrame]:
        """In the order in which they came. A detection that shows no preamble has no emitter."""
        tracker = self._tracker
        rounds = {session.number: self._rounds[key] for key, session in tracker.sessions.items()}
        self._file.seek(0)
        for sender in self._senders:
            detection, time, is_timed = pickle.load(self._file)
            session = tracker.session_of(emitter := tracker.number_of_key(sender))
            if not wanted or wanted(detection, emitter, session):
                number = rounds[session].number_at(time) if session else None
                yield GroupedFrame(detection, emitter, session, number, time if is_timed else None)

    def close(self) -> None:
        self._file.close()
