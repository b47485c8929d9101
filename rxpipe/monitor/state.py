"""What the monitor knows. Every part of it is bounded, however long it runs."""

import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from rxpipe.blocks.clock import format_time
from rxpipe.blocks.filters import Filter, before_and_after_grouping
from rxpipe.blocks.messages import Detection, Gap, Message, Spectrum, Start, Status, Summary
from rxpipe.blocks.phy.channels import channel_at
from rxpipe.blocks.sinks.description import describe
from rxpipe.emitters.records import Report, Session
from rxpipe.emitters.sighting import Sighting
from rxpipe.emitters.tracker import EmitterTracker
from rxpipe.monitor.rows import Row, matching, new_rows
from rxpipe.subscriber import Missed

MAX_SENSORS = 64
MAX_SPECTRA = 300
MAX_EMITTERS = 1000
"""Of one sensor."""
REPORT_SECONDS, REPORT_SHARE = 0.25, 0.25
"""A sensor's report is renewed so often, but in no more than this share of the time."""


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
    serial: int = 0
    reported_serial: int = 0
    """Of its latest message, and of the latest that the report counts."""
    dropped: int = 0
    """How many of its detections are no longer kept."""
    outage: tuple[str | None, float] | None = None
    """When its latest run began, and for how many seconds it was silent before."""
    _next_report: float = 0.0

    def refresh(self, at_once: bool = False) -> None:
        now = time.monotonic()
        if self.reported_serial < self.serial and (at_once or now > self._next_report):
            self.report, self.reported_serial = self.tracker.report(), self.serial
            spent = time.monotonic() - now
            self._next_report = now + max(REPORT_SECONDS, spent / REPORT_SHARE)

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
            self.outage = (format_time(time.time_ns()), self.silence) if self.runs else None
            self.run, self.runs = message.run, self.runs + 1
            self.setup = self.totals = self.status = self.last_gap = self.recent_share = None
        self.heard, self.serial = time.monotonic(), serial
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


class State:
    """Subscriber threads write it, and the web server reads it, under `lock`."""

    def __init__(
        self,
        endpoints: list[str],
        quiet_seconds: float,
        wanted: Filter | None = None,
        filter_text: str | None = None,
    ) -> None:
        """The `endpoints` may also be the paths of files."""
        self._wanted, self._shown = before_and_after_grouping(wanted)
        self._filter_text = filter_text
        self._files = {each for each in endpoints if "://" not in each}
        self._finished: dict[str, str | None] = {}
        self._found: tuple[object, list[Row]] = None, []
        self.endpoints, self.quiet_seconds = endpoints, quiet_seconds
        self.lock = threading.Lock()
        self.sensors: dict[tuple[str, str], Sensor] = {}
        self.malformed: Counter[str] = Counter()
        self.missed: Counter[str] = Counter()
        self._rows = new_rows(bool(self._files))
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
        sensor = self.sensors[key]
        if isinstance(message, Detection) and sensor.tracker.has_seen(message):
            return
        self._serial += 1
        sighting = sensor.take(message, self._serial)
        if isinstance(message, Detection):
            kind = describe(message) or "unidentified"
            fields = message.signal.fields if message.signal else []
            words = key[0], message.file or "", message.time or "", kind, *fields
            when = (
                message.time if message.time and not message.file else format_time(time.time_ns())
            )
            if len(self._rows) == self._rows.maxlen:
                for each in self.sensors.values():
                    each.dropped += each.number == self._rows[0].sensor
            self._rows.append(
                Row(
                    self._serial,
                    sensor.number,
                    message,
                    " ".join(words).lower(),
                    when or "",
                    sensor.tracker,
                    sighting,
                )
            )

    def rows(self, wanted: str, sensor: int = -1, until: int = -1) -> list[Row]:
        """Those that pass a filter, newest first. They may be of one `sensor`, `until` a serial."""
        with self.lock:
            until = self._serial if until < 0 else until
            reported = [
                each.reported_serial
                for each in self.sensors.values()
                if sensor in (-1, each.number)
            ]
            key = wanted, sensor, until, reported, self._rows[0].serial if self._rows else 0
            if key == self._found[0]:
                return self._found[1]
            rows = [r for r in self._rows if r.serial <= until and sensor in (-1, r.sensor)]
        if self._shown:
            rows = [row for row in rows if row.passes(self._shown)]
        self._found = key, matching(rows, wanted)
        return self._found[1]

    def sensor(self, number: int) -> Sensor | None:
        with self.lock:
            return next((each for each in self.sensors.values() if each.number == number), None)

    def finish(self, endpoint: str, error: str | None = None) -> None:
        """A file has been read, as far as it could be."""
        with self.lock:
            self._finished[endpoint] = error
            for sensor in self.sensors.values():
                sensor.refresh(at_once=True)

    def problems(self) -> list[str]:
        with self.lock:
            sensors = list(self.sensors.values())
        heard = {sensor.endpoint for sensor in sensors}
        sensors = [sensor for sensor in sensors if sensor.endpoint not in self._files]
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
                "errors": [error for error in self._finished.values() if error],
                "filter": self._filter_text,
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
        if is_file := sensor.endpoint in self._files:
            state = "finished" if sensor.endpoint in self._finished else "reading"
        center = sensor.setup.center_freq if sensor.setup else None
        facts = {"state": state, "is_file": is_file, "channel": channel_at(center)}
        shown = (
            "outage",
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
        return facts | {name: getattr(sensor, name) for name in shown}
