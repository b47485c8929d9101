"""Where jobs run. These workers are threads; dask_workers.py has Dask's."""

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from threading import Event, Lock, Thread
from typing import Any, Generic, Protocol, TypeVar

from rxpipe.blocks.decode.decoder import FrameDecoder
from rxpipe.blocks.detectors.base import FULL_EFFORT, Detector
from rxpipe.blocks.errors import SourceError
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.system.processes import lower_thread_priority, usable_cores
from rxpipe.engine.decode_job import SKIPPED, Decoded, DecodeJob, run_decode_jobs
from rxpipe.engine.shedding import DECODING_FILL, effort_at
from rxpipe.engine.window_job import WindowJob, WindowResult, filter_of, run_window_job
from rxpipe.settings.detect import Settings

MOST_THREADS = 8
WORKER_NICENESS = 3
"""It leaves the reader two thirds of a shared core. More would starve them beside other work."""
STOP_SECONDS = 0.2
"""Decode jobs still run for this long after a stop, and the rest are skipped."""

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

    def decode(self, jobs: list[DecodeJob]) -> Pending[list[Decoded]]: ...

    def close(self) -> None: ...


class _Task(Generic[Outcome]):
    """A future that one thread awaits. The standard one takes four times the interpreter's time."""

    def __init__(self, work: Callable[[], Outcome]) -> None:
        self._work, self._running = work, Lock()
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
    """Decode jobs go first, so that overload costs weak frames before the bytes of strong ones."""

    job_scale = 1

    def __init__(
        self,
        source: Source,
        detector: Detector,
        decoder: FrameDecoder | None,
        settings: Settings,
        stop: Event,
    ) -> None:
        self.size = settings.threads or min(usable_cores(), MOST_THREADS)
        self._source, self._detector, self._decoder = source, detector, decoder
        self._filter, self._stop, self._deadline = filter_of(detector, settings.windows), stop, 0.0
        self._window_tasks: deque[_Task[Any]] = deque()
        self._calls: SimpleQueue[bool] = SimpleQueue()  # One for each task, and False to end.
        self._decode_tasks: deque[_Task[Any]] = deque()
        self._threads = [
            Thread(target=self._work, name=f"rxpipe-worker_{n}", daemon=True)
            for n in range(self.size)
        ]
        for count, thread in enumerate(self._threads):
            try:
                thread.start()
            except RuntimeError:
                del self._threads[count:]
                self.close()
                raise SourceError(
                    f"the system allows only {count} of {self.size} threads: lower --threads"
                ) from None

    def score(self, job: WindowJob) -> Pending[WindowResult]:
        self._window_tasks.append(task := _Task(partial(self._score, job)))
        self._calls.put(True)
        return task

    def decode(self, jobs: list[DecodeJob]) -> Pending[list[Decoded]]:
        self._decode_tasks.append(task := _Task(partial(self._decode, jobs)))
        self._calls.put(True)
        return task

    def _work(self) -> None:
        # A late reader loses samples in a lump, whereas a late worker only fills the ring.
        if self._source.live:
            lower_thread_priority(WORKER_NICENESS)
        while self._calls.get() and self._threads:
            try:
                task = self._decode_tasks.popleft()
            except IndexError:
                task = self._window_tasks.popleft()
            task.run()

    def _score(self, job: WindowJob) -> WindowResult:
        return run_window_job(self._source, self._detector, self._filter, job, self._effort())

    def _effort(self) -> int:
        return effort_at(self._source.fill) if self._source.live else FULL_EFFORT

    def _decode(self, jobs: list[DecodeJob]) -> list[Decoded]:
        if self._has_stopped() or (self._source.live and self._source.fill >= DECODING_FILL):
            return [SKIPPED] * len(jobs)
        return run_decode_jobs(self._source, self._decoder, jobs, self._effort(), self._has_stopped)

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
