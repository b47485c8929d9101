"""The detections that the monitor keeps, and searching them."""

import re
from collections import deque
from typing import NamedTuple

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.filters import KEYS, Filter
from rxpipe.blocks.messages import Detection
from rxpipe.emitters.sighting import Sighting
from rxpipe.emitters.tracker import EmitterTracker

MOST_LIVE, MOST_OF_FILES = 10_000, 100_000


class Row(NamedTuple):
    serial: int
    sensor: int
    detection: Detection
    words: str
    """What plain words are searched in."""
    time: str
    """Its own if it is live, and otherwise when it came."""
    tracker: EmitterTracker
    sighting: Sighting | None

    @property
    def emitter(self) -> int | None:
        return self.tracker.number_of(self.sighting) if self.sighting else None

    def passes(self, wanted: Filter) -> bool:
        return wanted(self.detection, emitter := self.emitter, self.tracker.session_of(emitter))


def new_rows(has_files: bool) -> deque[Row]:
    return deque(maxlen=MOST_OF_FILES if has_files else MOST_LIVE)


def matching(rows: list[Row], wanted: str) -> list[Row]:
    """Those that pass a filter, newest first. Plain words are searched for as text."""
    wanted = wanted.strip().lower()
    # A number after a word is whole, so that `code 1` is not code 10.
    pattern = re.compile(re.escape(wanted) + r"(?!\d)" * bool(re.search(r"[a-z] \d+$", wanted)))
    try:
        terms = Filter.parse(wanted)
        rows = [row for row in reversed(rows) if row.passes(terms)]
    except InputError:
        rows = [row for row in reversed(rows) if pattern.search(row.words)]
        meant = re.fullmatch(r"(\w+)\s*[:\s]\s*(\S+)", wanted)
        if not rows and meant and meant[1] in KEYS:
            Filter.parse(term := f"{meant[1]}={meant[2]}")
            raise InputError(f"write it as {term}") from None
        if not rows and re.search("[=<>]", wanted):
            raise
    return sorted(rows, key=lambda row: row.time, reverse=True)
