"""Clusters that wait for their samples and their decode jobs, and then leave in order."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from rxpipe.blocks.assemble.clusters import Cluster
from rxpipe.blocks.decode.decoder import Place
from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.sources.base import Source
from rxpipe.engine.decode_job import SKIPPED, Decoded, DecodeJob
from rxpipe.engine.hints import SetupHints
from rxpipe.engine.timeline import Timeline
from rxpipe.engine.workers import Pending, Workers

LONE_BURST_P = 1e-6
"""A single burst that is likelier than this in noise is not worth a job."""
BEFORE_SECONDS, AFTER_SECONDS = 1.2e-3, 300e-6
"""How far back a job may follow a SYNC, and how much must follow a cluster before its job
starts."""
FILE_LAG = 2**27
"""A replay waits for a decode job that is this many samples behind."""
GATHER_SECONDS, GATHER_SHARE = 12e-3, 0.1
"""Live jobs start together, since each hand-over between threads costs a good part of a job. So
they wait until this long after the last ones started, but for no more than this share of a ring."""
RATE_CHECKS = 8
"""Only a run's first jobs look for a wrong sample rate or centre."""


@dataclass(slots=True)
class Queued:
    cluster: Cluster
    timeline: Timeline
    needs: int
    """Its job starts once samples have come to this position."""
    checks_rate: bool = False
    result: Decoded | None = None
    batch: Pending[list[Decoded]] | None = None
    number: int = 0
    """Its place among the jobs that went to the workers together."""
    ends_at: int | None = None
    """Where the stream broke or ended after it."""


class DecodeQueue:
    def __init__(self, source: Source, detector: Detector, workers: Workers, decodes: bool) -> None:
        self._source, self._workers = source, workers
        self._decodes, self._rate_checks = decodes, RATE_CHECKS
        self._patience = math.inf if source.live else FILE_LAG * workers.job_scale
        self._before = round(BEFORE_SECONDS * source.rate)
        self._after = round(AFTER_SECONDS * source.rate)
        self._queue: deque[Queued] = deque()
        self._unstarted: list[Queued] = []
        self._next_start = 0.0
        self._lone_burst = detector.law.threshold(LONE_BURST_P)
        self._hints = SetupHints(source.rate)

    def add(self, cluster: Cluster, timeline: Timeline) -> None:
        self._queue.append(queued := Queued(cluster, timeline, cluster.end + self._after))
        if not self._decodes:
            queued.result = Decoded("off")
        elif self._is_worth_a_job(cluster):
            queued.checks_rate, self._rate_checks = self._rate_checks > 0, self._rate_checks - 1
            self._unstarted.append(queued)
        else:
            queued.result = Decoded("done")

    def _is_worth_a_job(self, cluster: Cluster) -> bool:
        if cluster.candidates.size or cluster.bursts.size > 1:
            return True
        return bool(np.any(cluster.bursts["statistic"] >= self._lone_burst))

    def note_end(self, position: int) -> None:
        """No more samples follow on from here."""
        for queued in self._queue:
            queued.ends_at = queued.ends_at or position
        self._next_start = 0.0

    @property
    def needed_from(self) -> float:
        """A position that the ring must not pass while a job runs. It keeps history before it."""
        first = self._queue[0] if self._queue else None
        return first.cluster.end if first and first.batch else math.inf

    def ready(self, position: int, wait: bool = False) -> Iterator[tuple[Queued, Decoded]]:
        """Start the jobs whose samples have come, and yield what is done. `wait` waits for all."""
        if self._unstarted and position >= self._next_start:
            self._start_jobs(position)
        while self._queue:
            queued = self._queue[0]
            result = queued.result or self._result(queued, position, wait)
            if result is None:
                return
            if result.needs:
                # Waiting for as much again keeps the reruns of a long frame few.
                queued.batch = queued.result = None
                queued.needs = 2 * result.needs - queued.cluster.end
                self._unstarted.append(queued)
                self._start_jobs(position)
                continue
            if queued.checks_rate:
                self._hints.check_setup(result)
            self._hints.check_frames(result, queued.timeline.center_freq)
            yield self._queue.popleft(), result

    def _start_jobs(self, position: int) -> None:
        started, jobs, unstarted = [], [], []
        for queued in sorted(self._unstarted, key=attrgetter("cluster.start")):
            cluster, timeline, ends_at = queued.cluster, queued.timeline, queued.ends_at
            if not ends_at and position < queued.needs:
                unstarted.append(queued)
                continue
            earliest = max(timeline.unbroken_from, cluster.start - self._before)
            readable = range(earliest, ends_at or position)
            tuning = timeline.mirrored, timeline.center_freq
            adjoins = cluster.is_continued, cluster.goes_on
            place = Place(cluster.start, cluster.end, readable, bool(ends_at), *tuning, *adjoins)
            started.append(queued)
            jobs.append(DecodeJob(cluster, place, queued.checks_rate))
        if not jobs:
            return
        self._unstarted, batch, source = unstarted, self._workers.decode(jobs), self._source
        if source.live:
            gather = min(GATHER_SECONDS * source.rate, GATHER_SHARE * source.capacity)
            self._next_start = position + gather
        for number, queued in enumerate(started):
            queued.batch, queued.number = batch, number

    def _result(self, queued: Queued, position: int, wait: bool) -> Decoded | None:
        batch = queued.batch
        if not (batch and (wait or batch.done() or position - queued.cluster.end > self._patience)):
            return None
        try:
            results = batch.result()
        except CancelledError:
            return SKIPPED
        for each in self._queue:
            if each.batch is batch:
                each.result = results[each.number]
        return queued.result
