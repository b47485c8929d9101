"""Where jobs run. These workers are threads; cluster.py has Dask's."""

import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count
from queue import PriorityQueue
from threading import Event
from typing import Any, Protocol, TypeVar

from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.frames.finder import FrameFinder
from rxpipe.blocks.sources.base import Source
from rxpipe.engine.frame_job import SKIPPED, FrameJob, FrameResult, run_frame_job
from rxpipe.engine.shedding import FrameShare, Shedder
from rxpipe.engine.window_job import WindowJob, WindowResult, run_window_job

WORKER_NICENESS = 3
"""It leaves the reader two thirds of a shared core. More would starve them beside other work."""
STOP_SECONDS = 0.2
"""Frame jobs still run for this long after a stop, and the rest are skipped."""

Outcome = TypeVar("Outcome", covariant=True)


class Pending(Protocol[Outcome]):
    def done(self) -> bool: ...

    def cancel(self) -> bool:
        """Give it up, unless it has begun."""

    def result(self) -> Outcome:
        """Wait for it. Raises CancelledError if the run was stopped first."""


class Workers(Protocol):
    size: int
    job_scale: int
    """How many times the usual length a window job should have."""

    def score(self, job: WindowJob) -> Pending[WindowResult]: ...

    def analyse(self, job: FrameJob) -> Pending[FrameResult]: ...

    def close(self) -> None: ...


def _yield_to_reader() -> None:
    """A late reader loses samples in a lump, whereas a late worker only fills the ring."""
    if sys.platform == "linux":  # Elsewhere a priority belongs to the whole process.
        with suppress(OSError):
            os.nice(WORKER_NICENESS)


class ThreadWorkers:
    """Window jobs go first. Frame jobs get what is left, and live also a share of their own."""

    job_scale = 1

    def __init__(
        self,
        source: Source,
        detector: Detector,
        finder: FrameFinder | None,
        threads: int | None,
        stop: Event,
    ) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.size = threads or min(cores or 1, 8)
        self._source, self._detector, self._finder = source, detector, finder
        self._shedder, self._stop = Shedder(detector.geometry), stop
        self._frame_share, self._deadline = FrameShare(self.size), 0.0
        self._jobs: PriorityQueue[tuple[int, int, Callable[[], Any], Future[Any]]] = PriorityQueue()
        self._numbers = count()
        self._pool = ThreadPoolExecutor(
            self.size, "rxpipe-worker", _yield_to_reader if source.live else None
        )

    def score(self, job: WindowJob) -> Pending[WindowResult]:
        return self._submit(0, partial(self._score, job))

    def analyse(self, job: FrameJob) -> Pending[FrameResult]:
        urgent = self._source.live and self._frame_share.allows(self._source.fill)
        return self._submit(-1 if urgent else 1, partial(self._analyse, job))

    def _submit(self, rank: int, work: Callable[[], Outcome]) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        self._jobs.put((rank, next(self._numbers), work, future))
        self._pool.submit(self._run_next)
        return future

    def _run_next(self) -> None:
        _, _, work, future = self._jobs.get()
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

    def _score(self, job: WindowJob) -> WindowResult:
        source = self._source
        turns = (job.stop - job.fresh) / source.capacity
        stride = self._shedder.stride(source.fill, turns) if source.live else 1
        return run_window_job(source, self._detector, job, stride)

    def _analyse(self, job: FrameJob) -> FrameResult:
        if self._stop.is_set():
            self._deadline = self._deadline or time.monotonic() + STOP_SECONDS
            if time.monotonic() > self._deadline:
                return SKIPPED
        began = time.thread_time()
        result = run_frame_job(self._source, self._finder, job)
        self._frame_share.note(time.thread_time() - began)
        return result

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
