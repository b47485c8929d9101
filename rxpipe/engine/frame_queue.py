"""Stretches of events that wait for their samples and their frame jobs, and then leave in order."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from operator import attrgetter

from rxpipe.blocks.assemble.merger import Stretch
from rxpipe.blocks.decode.finder import Place
from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.sources.base import Source
from rxpipe.engine.frame_job import SKIPPED, FrameJob, FrameResult
from rxpipe.engine.hints import SetupHints
from rxpipe.engine.timeline import Timeline
from rxpipe.engine.workers import Pending, Workers

LONE_HIT_P = 1e-6
"""A single hit that is likelier than this in noise is not worth a job."""
BEFORE_SECONDS, AFTER_SECONDS = 1.2e-3, 300e-6
"""How far back a job may follow a SYNC, and how much must follow the hits before it starts."""
FILE_LAG = 2**27
"""A replay waits for a frame job that is this many samples behind."""
GATHER_SECONDS, GATHER_SHARE = 12e-3, 0.1
"""Jobs start together, since each hand-over between threads costs a good part of a job. So they
wait until this long after the last ones started, but for no more than this share of a ring."""
RATE_CHECKS = 8
"""Only a run's first jobs look for a wrong sample rate or centre."""


@dataclass(slots=True)
class Waiting:
    stretch: Stretch
    timeline: Timeline
    needs: int
    """Its job starts once samples have come to this position."""
    check_rate: bool
    result: FrameResult | None = None
    job: Pending[list[FrameResult]] | None = None
    number: int = 0
    """Its place among those that went to the workers together."""
    ends_at: int | None = None
    """Where the stream broke or ended after it."""


class FrameQueue:
    def __init__(self, source: Source, detector: Detector, workers: Workers, analyse: bool) -> None:
        self._source, self._workers = source, workers
        self._analyse, self._rate_checks = analyse, RATE_CHECKS
        self._patience = math.inf if source.live else FILE_LAG * workers.job_scale
        self._before, self._after = (
            round(s * source.rate) for s in (BEFORE_SECONDS, AFTER_SECONDS)
        )
        self._waiting: deque[Waiting] = deque()
        self._unstarted: list[Waiting] = []
        self._next_start = 0.0
        self._lone_hit, self._hints = detector.law.threshold(LONE_HIT_P), SetupHints(source.rate)

    def add(self, stretch: Stretch, timeline: Timeline) -> None:
        waiting = Waiting(stretch, timeline, stretch.end + self._after, self._rate_checks > 0)
        self._waiting.append(waiting)
        if not self._analyse:
            waiting.result = FrameResult("off")
        elif len(stretch.hits) == 1 and stretch.hits["statistic"][0] < self._lone_hit:
            waiting.result = FrameResult("done")
        else:
            self._unstarted.append(waiting)
            self._rate_checks -= 1

    def note_end(self, position: int) -> None:
        """No more samples follow on from here."""
        for waiting in self._waiting:
            waiting.ends_at = waiting.ends_at or position
        self._next_start = 0.0

    @property
    def needed_from(self) -> float:
        """A position that the ring must not pass while a job runs. It keeps history before it."""
        first = self._waiting[0] if self._waiting else None
        return first.stretch.end if first and first.job else math.inf

    def ready(self, position: int, wait: bool = False) -> Iterator[tuple[Waiting, FrameResult]]:
        """Start the jobs whose samples have come, and yield what is done. `wait` waits for all."""
        if self._unstarted and position >= self._next_start:
            self._start_jobs(position)
        while self._waiting:
            waiting = self._waiting[0]
            result = waiting.result or self._result(waiting, position, wait)
            if result is None:
                return
            if result.needs:
                # Asking for as much again keeps the reruns of a long frame few.
                waiting.job = waiting.result = None
                waiting.needs = 2 * result.needs - waiting.stretch.end
                self._unstarted.append(waiting)
                self._start_jobs(position)
                continue
            if waiting.check_rate:
                self._hints.check_setup(result)
            self._hints.check_tuning(result, waiting.timeline.center_freq)
            yield self._waiting.popleft(), result

    def _start_jobs(self, position: int) -> None:
        started, jobs, unstarted = [], [], []
        for waiting in sorted(self._unstarted, key=attrgetter("stretch.start")):
            if not waiting.ends_at and position < waiting.needs:
                unstarted.append(waiting)
                continue
            stretch, timeline, ends_at = waiting.stretch, waiting.timeline, waiting.ends_at
            known = range(
                max(timeline.unbroken_from, stretch.start - self._before), ends_at or position
            )
            tuning = timeline.mirrored, timeline.center_freq
            place = Place(stretch.hits, stretch.start, stretch.end, known, bool(ends_at), *tuning)
            started.append(waiting)
            jobs.append(FrameJob(place, stretch.first, waiting.check_rate))
        if not jobs:
            return
        self._unstarted, pending, source = unstarted, self._workers.analyse(jobs), self._source
        gather = min(GATHER_SECONDS * source.rate, GATHER_SHARE * source.capacity)
        self._next_start = position + gather * source.live
        for number, waiting in enumerate(started):
            waiting.job, waiting.number = pending, number

    def _result(self, waiting: Waiting, position: int, wait: bool) -> FrameResult | None:
        job = waiting.job
        if not (job and (wait or job.done() or position - waiting.stretch.end > self._patience)):
            return None
        try:
            results = job.result()
        except CancelledError:
            return SKIPPED
        for each in self._waiting:
            each.result = results[each.number] if each.job is job else each.result
        return waiting.result
