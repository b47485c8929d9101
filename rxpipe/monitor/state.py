"""What the monitor knows. Every part of it is bounded, however long it runs."""

import re
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

from rxpipe.blocks.clock import format_time
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.filters import Filter
from rxpipe.blocks.messages import Detection, Gap, Message, Spectrum, Start, Status, Summary
from rxpipe.blocks.sinks.description import describe
from rxpipe.emitters.records import Report, Session
from rxpipe.emitters.sighting import Sighting
from rxpipe.emitters.tracker import EmitterTracker
from rxpipe.subscriber import Missed

MAX_SENSORS = 64
MAX_DETECTIONS = 10_000
MAX_SPECTRA = 300
MAX_EMITTERS = 1000
"""Of one sensor."""
REPORT_SECONDS = 1.0


@dataclass
class Sensor:
    """A receiver, known by its name and its endpoint, through all its restarts."""

    number: int
    name: str
    endpoint: str
    run: str = ""
    runs: int = 0
    heard: float = 0.0
    setup: Start | Status | None = None
    totals: Status | Summary | None = None
    """The latest counters of this run."""
    status: Status | None = None
    last_gap: Gap | None = None
    recent_share: float | None = None
    """Of the samples between the last two counters, how many were analysed."""
    spectra: deque[tuple[int, Spectrum]] = field(default_factory=lambda: deque(maxlen=MAX_SPECTRA))
    tracker: EmitterTracker = field(default_factory=lambda: EmitterTracker(MAX_EMITTERS))
    report: Report | None = None
    """At most REPORT_SECONDS old."""
    _reported: float = 0.0

    def refresh(self) -> None:
        now = time.monotonic()
        if self._reported <= self.heard and now > self._reported + REPORT_SECONDS:
            self.report, self._reported = self.tracker.report(), now

    def count(self, kind: str) -> int:
        """Of this run's `emitters` or `sessions`."""
        return sum(each.run == self.run for each in getattr(self.report, kind, ()))

    def sessions(self) -> list[Session]:
        """Those of this run."""
        return (
            [each for each in self.report.sessions if each.run == self.run] if self.report else []
        )

    @property
    def silence(self) -> float:
        return time.monotonic() - self.heard

    def take(self, message: Message, serial: int) -> Sighting | None:
        if message.run != self.run:
            self.run, self.runs = message.run, self.runs + 1
            self.setup = self.totals = self.status = self.last_gap = self.recent_share = None
        self.heard = time.monotonic()
        sighting = self.tracker.add(message)
        if isinstance(message, Start | Status):
            self.setup = message
        if isinstance(message, Status | Summary):
            analysed, missed = _coverage(message)
            before = _coverage(self.totals) if isinstance(message, Status) else (0, 0)
            analysed, missed = analysed - before[0], missed - before[1]
            self.recent_share = analysed / (analysed + missed) if analysed + missed > 0 else None
            self.totals = message
        if isinstance(message, Status):
            self.status = message
        elif isinstance(message, Gap):
            self.last_gap = message
        elif isinstance(message, Spectrum):
            self.spectra.append((serial, message))
        return sighting


def _coverage(totals: Status | Summary | None) -> tuple[int, int]:
    return (
        (totals.samples_analysed, totals.samples_skipped + totals.samples_lost)
        if totals
        else (0, 0)
    )


class Row(NamedTuple):
    serial: int
    detection: Detection
    words: str
    """What plain words are searched in."""
    time: str
    """Its own if it is live, and otherwise when it came."""
    tracker: EmitterTracker
    sighting: Sighting | None


class State:
    """Subscriber threads write it, and the web server reads it, under `lock`."""

    def __init__(
        self, endpoints: list[str], quiet_seconds: float, wanted: Filter | None = None
    ) -> None:
        self._wanted = wanted
        self.endpoints, self.quiet_seconds = endpoints, quiet_seconds
        self.lock = threading.Lock()
        self.sensors: dict[tuple[str, str], Sensor] = {}
        self.malformed: Counter[str] = Counter()
        self.missed: Counter[str] = Counter()
        self._rows: deque[Row] = deque(maxlen=MAX_DETECTIONS)
        self._numbers, self._serial = count(), 0
        self._began = uuid.uuid4().hex

    def take(self, endpoint: str, news: Iterable[Message | Missed], malformed: int) -> None:
        """Call it several times a second, even with no news, so that reports are renewed."""
        with self.lock:
            self.malformed[endpoint] = malformed
            for message in news:
                if not (self._wanted and isinstance(message, Detection)) or self._wanted(message):
                    self._take(endpoint, message)
            for sensor in self.sensors.values():
                sensor.refresh()

    def _take(self, endpoint: str, message: Message | Missed) -> None:
        if isinstance(message, Missed):
            self.missed[endpoint] += message.count
            return
        key = (message.sensor or "unnamed")[:200], endpoint
        if key not in self.sensors:
            if len(self.sensors) == MAX_SENSORS:
                del self.sensors[min(self.sensors, key=lambda each: self.sensors[each].heard)]
            self.sensors[key] = Sensor(next(self._numbers), *key)
        self._serial += 1
        sighting = (sensor := self.sensors[key]).take(message, self._serial)
        if isinstance(message, Detection):
            kind = describe(message) or "unidentified"
            fields = message.signal.fields if message.signal else []
            words = key[0], message.file or "", message.time or "", kind, *fields
            when = (
                message.time if message.time and not message.file else format_time(time.time_ns())
            )
            self._rows.append(
                Row(
                    self._serial,
                    message,
                    " ".join(words).lower(),
                    when or "",
                    sensor.tracker,
                    sighting,
                )
            )

    def rows(self, wanted: str) -> list[Row]:
        """Those that pass a filter, newest first. Plain words are searched for as text."""
        with self.lock:
            rows = list(self._rows)
        wanted = wanted.strip().lower()
        # A number after a word is whole, so that `code 1` is not code 10.
        pattern = re.compile(re.escape(wanted) + r"(?!\d)" * bool(re.search(r"[a-z] \d+$", wanted)))
        try:
            terms = Filter.parse(wanted)
            rows = [row for row in reversed(rows) if terms(row.detection)]
        except InputError:
            rows = [row for row in reversed(rows) if pattern.search(row.words)]
            if not rows and re.search("[=<>]", wanted):
                raise
        return sorted(rows, key=lambda row: row.time, reverse=True)

    def report(self, shown: int) -> Report | None:
        with self.lock:
            return next((s.report for s in self.sensors.values() if s.number == shown), None)

    def problems(self) -> list[str]:
        with self.lock:
            sensors = list(self.sensors.values())
        heard = {sensor.endpoint for sensor in sensors}
        return [f"nothing heard from {each}" for each in self.endpoints if each not in heard] + [
            f"{sensor.name} at {sensor.endpoint} is quiet for {sensor.silence:.0f} s"
            for sensor in sensors
            if sensor.silence > self.quiet_seconds
        ]

    def overview(self, shown: int, after: int) -> dict[str, Any]:
        """Every sensor's health, and the spectra of sensor `shown` since serial `after`."""
        with self.lock:
            sensors = list(self.sensors.values())
            spectra = [
                pair for s in sensors if s.number == shown for pair in s.spectra if pair[0] > after
            ]
            return {
                "monitor": self._began,
                "endpoints": self.endpoints,
                "malformed": self.malformed.total(),
                "missed": self.missed.total(),
                "sensors": [self._health(sensor) for sensor in sensors],
                "spectra": spectra,
            }

    def _health(self, sensor: Sensor) -> dict[str, Any]:
        quiet = sensor.silence > self.quiet_seconds
        starved = sensor.status and sensor.recent_share is None
        state = (
            "stopped"
            if isinstance(sensor.totals, Summary)
            else "silent"
            if quiet
            else "no samples"
            if starved
            else "running"
        )
        shown = (
            "number",
            "name",
            "endpoint",
            "runs",
            "setup",
            "totals",
            "status",
            "last_gap",
            "recent_share",
            "silence",
        )
        return {"state": state, **{name: getattr(sensor, name) for name in shown}}
