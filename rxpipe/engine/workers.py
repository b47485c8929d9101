"""Where jobs run. These workers are threads; cluster.py has Dask's."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from threading import Event, Lock, Thread
from typing import Any, Generic, Protocol, TypeVar

from rxpipe.blocks.decode.finder import FrameFinder
from rxpipe.blocks.detectors.base import FULL_EFFORT, Detector
from rxpipe.blocks.sources.base import Source
from rxpipe.engine.frame_job import SKIPPED, FrameJob, FrameResult, run_frame_jobs
from rxpipe.engine.shedding import FRAMES_FILL, Strain, effort_at, frames_may_wait
from rxpipe.engine.window_job import WindowJob, WindowResult, run_window_job, sieve_of
from rxpipe.settings.detect import Settings

MOST_THREADS = 8
WORKER_NICENESS = 3
"""It leaves the reader two thirds of a shared core. More would starve them beside other work."""
STOP_SECONDS = 0.2
"""Frame jobs still run for this long after a stop, and the rest are skipped."""

Outcome = TypeVar("Outcome", covariant=True)


class Pending(Protocol[Outcome]):
    def done(self) -> bool: ...

    def result(self) -> Outcome:
        """Wait for it. Raises CancelledError if the run was stopped first."""


class Workers(Protocol):
    size: int
    job_scale: int
    """How many times the usual length a window job should have."""

    def score(self, job: WindowJob) -> Pending[WindowResult]: ...

    def analyse(self, jobs: list[FrameJob]) -> Pending[list[FrameResult]]: ...

    def close(self) -> None: ...


class _Task(Generic[Outcome]):
    """A future that one thread awaits. The standard one takes four times the interpreter's time."""

    def __init__(self, work: Callable[[], Outcome], patience: float = 0.0) -> None:
        self._work, self._running, self.queued = work, Lock(), time.monotonic()
        self.due = self.queued + patience
        self._running.acquire()
        self._error: Exception | None = None

    def run(self) -> None:
        try:
            self._outcome = self._work()
        except Exception as error:
            self._error = error
        self._running.release()

    def done(self) -> bool:
        return not self._running.locked()

    def result(self) -> Outcome:
        with self._running:
            if self._error:
                raise self._error
            return self._outcome


class ThreadWorkers:
    """Frame jobs go first, so that overload costs weak frames before the bytes of strong ones.

    In a live run they give way for a while, which keeps onsets prompt when the host slows down.
    """

    job_scale = 1

    def __init__(
        self,
        source: Source,
        detector: Detector,
        finder: FrameFinder | None,
        settings: Settings,
        stop: Event,
    ) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.size = settings.threads or min(cores or 1, MOST_THREADS)
        self._source, self._detector, self._finder = source, detector, finder
        self._sieve, self._stop, self._deadline = sieve_of(detector, settings.windows), stop, 0.0
        self._tasks: deque[_Task[Any]] = deque()
        self._calls: SimpleQueue[bool] = SimpleQueue()  # One for each task, and False to end.
        self._frame_tasks: deque[_Task[Any]] = deque()
        self._choosing, self._strain = Lock(), Strain(self.size, time.monotonic())
        self._threads = [
            Thread(target=self._work, name=f"rxpipe-worker_{n}", daemon=True)
            for n in range(self.size)
        ]
        for thread in self._threads:
            thread.start()

    def score(self, job: WindowJob) -> Pending[WindowResult]:
        self._tasks.append(task := _Task(partial(self._score, job)))
        self._calls.put(True)
        return task

    def analyse(self, jobs: list[FrameJob]) -> Pending[list[FrameResult]]:
        source = self._source
        wait = frames_may_wait(source.fill, source.capacity / source.rate) if source.live else 0.0
        self._frame_tasks.append(task := _Task(partial(self._analyse, jobs), wait))
        self._calls.put(True)
        return task

    def _work(self) -> None:
        # A late reader loses samples in a lump, whereas a late worker only fills the ring.
        if self._source.live and sys.platform == "linux":  # Elsewhere it would slow the process.
            with suppress(OSError):
                os.nice(WORKER_NICENESS)
        idle_from = time.monotonic()
        while self._calls.get() and self._threads:
            self._choose(idle_from).run()
            idle_from = time.monotonic()

    def _choose(self, idle_from: float) -> _Task[Any]:
        with self._choosing:
            frames, windows, now = self._frame_tasks, self._tasks, time.monotonic()
            if (source := self._source).live:
                oldest = min(each[0].queued for each in (frames, windows) if each)
                self._strain.note(now, idle_from, oldest, source.capacity / source.rate)
            is_due = frames and (not windows or frames[0].due <= now)
            return (frames if is_due else windows).popleft()

    def _score(self, job: WindowJob) -> WindowResult:
        effort = self._effort() or self._strain.effort
        return run_window_job(self._source, self._detector, self._sieve, job, effort)

    def _effort(self) -> int:
        return effort_at(self._source.fill) if self._source.live else FULL_EFFORT

    def _analyse(self, jobs: list[FrameJob]) -> list[FrameResult]:
        if self._has_stopped() or (self._source.live and self._source.fill >= FRAMES_FILL):
            return [SKIPPED] * len(jobs)
        return run_frame_jobs(self._source, self._finder, jobs, self._effort(), self._has_stopped)

    def _has_stopped(self) -> bool:
        if not self._stop.is_set():
            return False
        self._deadline = self._deadline or time.monotonic() + STOP_SECONDS
        return time.monotonic() > self._deadline

    def close(self) -> None:
        """Tasks that have not begun are dropped."""
        threads, self._threads = self._threads, []
        for _ in threads:
            self._calls.put(False)
        for thread in threads:
            thread.join()
