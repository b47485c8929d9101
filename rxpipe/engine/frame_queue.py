"""Stretches of events that wait for their samples and their frame jobs, and then leave in order."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass

from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.events.merger import Stretch
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.units import si
from rxpipe.engine.frame_job import SKIPPED, FrameJob, FrameResult
from rxpipe.engine.timeline import Timeline
from rxpipe.engine.workers import Pending, Workers

log = logging.getLogger(__name__)

LONE_HIT_LOG10_P = -6.0
"""A single hit that is likelier than this in noise is not worth a job."""
BEFORE_SECONDS, AFTER_SECONDS = 1.2e-3, 300e-6
"""How far back a job may follow a SYNC, and how much must follow the hits before it starts."""
LIVE_LAG = 0.6
"""A frame job that has not begun when this share of the ring has passed is skipped."""
FILE_LAG = 2**24
"""A replay waits for a frame job that is this many samples behind."""
RATE_CHECKS = 8
"""Only a run's first jobs look for a wrong sample rate."""


@dataclass
class Waiting:
    stretch: Stretch
    timeline: Timeline
    needs: int
    """Its job starts once samples have come to this position."""
    check_rate: bool
    result: FrameResult | None = None
    job: Pending[FrameResult] | None = None
    ends_at: int | None = None
    """Where the stream broke or ended after it."""


class FrameQueue:
    def __init__(self, source: Source, detector: Detector, workers: Workers, analyse: bool) -> None:
        self._source, self._detector, self._workers = source, detector, workers
        self._analyse, self._rate_checks = analyse, RATE_CHECKS
        self._patience = LIVE_LAG * source.capacity if source.live else FILE_LAG * workers.job_scale
        self._waiting: deque[Waiting] = deque()
        self._unstarted: list[Waiting] = []
        self._warned_of_rate = False

    def add(self, stretch: Stretch, timeline: Timeline) -> None:
        needs = self._end(stretch) + round(AFTER_SECONDS * self._source.rate)
        self._waiting.append(waiting := Waiting(stretch, timeline, needs, self._rate_checks > 0))
        statistic = stretch.hits.statistic
        if not self._analyse:
            waiting.result = FrameResult("off")
        elif len(statistic) == 1 and self._detector.law.log10_p_of(statistic[0]) > LONE_HIT_LOG10_P:
            waiting.result = FrameResult("done")
        else:
            self._unstarted.append(waiting)
            self._rate_checks -= 1

    def note_end(self, position: int) -> None:
        """No more samples follow on from here."""
        for waiting in self._waiting:
            waiting.ends_at = waiting.ends_at or position

    @property
    def needed_from(self) -> float:
        """A position that the ring must not pass while a job runs. It keeps history before it."""
        first = self._waiting[0] if self._waiting else None
        return self._end(first.stretch) if first and first.job else math.inf

    def ready(self, position: int, wait: bool = False) -> Iterator[tuple[Waiting, FrameResult]]:
        """Start the jobs whose samples have come, and yield what is done. `wait` waits for all."""
        self._start_jobs(position)
        while self._waiting:
            waiting = self._waiting[0]
            result = waiting.result or self._result(waiting, position, wait)
            if result is None:
                return
            if result.needs:
                # Asking for as much again keeps the reruns of a long frame few.
                waiting.job, waiting.needs = None, 2 * result.needs - self._end(waiting.stretch)
                self._unstarted.append(waiting)
                self._start_jobs(position)
                continue
            if result.fitting_rate and not self._warned_of_rate:
                self._warned_of_rate = True
                fitting, stated = si(result.fitting_rate, "S/s", 4), si(self._source.rate, "S/s", 7)
                log.warning("the preamble fits %s, not %s: check --rate", fitting, stated)
            yield self._waiting.popleft(), result

    def _end(self, stretch: Stretch) -> int:
        return int(stretch.hits.starts[-1]) + self._detector.geometry.window_samples

    def _start_jobs(self, position: int) -> None:
        for waiting in self._unstarted:
            if waiting.ends_at or position >= waiting.needs:
                stretch, timeline = waiting.stretch, waiting.timeline
                earliest = int(stretch.hits.starts[0]) - round(BEFORE_SECONDS * self._source.rate)
                known = range(max(timeline.unbroken_from, earliest), waiting.ends_at or position)
                hits, ended = stretch.hits, waiting.ends_at is not None
                job = FrameJob(
                    hits.starts,
                    hits.power,
                    self._end(stretch),
                    known,
                    ended,
                    stretch.first,
                    waiting.check_rate,
                )
                waiting.job = self._workers.analyse(job)
        self._unstarted = [waiting for waiting in self._unstarted if not waiting.job]

    def _result(self, waiting: Waiting, position: int, wait: bool) -> FrameResult | None:
        if not (job := waiting.job):
            return None
        if not (wait or job.done()):
            overdue = position - self._end(waiting.stretch) > self._patience
            if not overdue or (self._source.live and not job.cancel()):
                return None
        try:
            return job.result()
        except CancelledError:
            return SKIPPED
