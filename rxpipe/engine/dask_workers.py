"""Running jobs on dask.distributed. Only results come back, so the result is the local one."""

import logging
import os
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from threading import Event
from typing import Any, Generic, NamedTuple, TypeVar

from rxpipe.blocks.decode.decoder import FrameDecoder
from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.errors import InputError, SourceError, require_extra
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.sources.tuner import Tuner
from rxpipe.engine.decode_job import Decoded, DecodeJob, run_decode_jobs
from rxpipe.engine.window_job import WindowJob, WindowResult, filter_of, run_window_job
from rxpipe.engine.wiring import make_decoder, make_detector, reopen
from rxpipe.engine.workers import Pending
from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)

CONNECT_SECONDS = 5

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@contextmanager
def _reporting_failure() -> Iterator[None]:
    """Once its scheduler has gone, a client raises errors of many types."""
    try:
        yield
    except Exception as error:
        raise SourceError(f"the Dask cluster failed: {error!r}") from None


class DaskCluster:
    def __init__(self, address: str, stop: Event) -> None:
        require_extra("distributed", "cluster", "--scheduler")
        import distributed

        client: Any = distributed.Client
        try:
            self._client = client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._stop, self._deserted = stop, False
        self._check_workers()

    def _check_workers(self) -> None:
        deserted = not self._client.nthreads()
        if deserted and not self._deserted:
            log.warning("the scheduler has no workers: waiting for some")
        self._deserted = deserted

    @property
    def size(self) -> int:
        with _reporting_failure():
            return max(1, sum(self._client.nthreads().values()))

    def submit(self, function: Callable[..., Outcome], *arguments: Any) -> "_Task[Outcome]":
        # Bound beforehand, so that Dask does not look for tasks within the arguments.
        with _reporting_failure():
            future = self._client.submit(partial(function, *arguments), pure=False)
        return _Task(future, self._stop, self._check_workers)

    def map(self, function: Callable[[Task], Outcome], tasks: list[Task]) -> Iterator[Outcome]:
        for pending in [self.submit(function, task) for task in tasks]:
            yield pending.result()

    def close(self) -> None:
        with suppress(Exception):  # The scheduler may be gone.
            self._client.close()


class _Task(Generic[Outcome]):
    def __init__(self, future: Any, stop: Event, check_workers: Callable[[], None]) -> None:
        self._future, self._stop, self._check_workers = future, stop, check_workers

    def done(self) -> bool:
        return bool(self._future.done())

    def result(self) -> Outcome:
        while not self._stop.is_set():
            try:
                return self._future.result(timeout=0.25)  # type: ignore[no-any-return]
            except TimeoutError:
                with suppress(Exception):  # A lost scheduler fails the future too.
                    self._check_workers()
            except InputError as error:
                raise InputError(f"on a Dask worker: {error}") from None
            except Exception as error:
                raise SourceError(f"the Dask cluster failed: {error!r}") from None
        raise CancelledError


class _Run(NamedTuple):
    """What a worker needs to open the client's recording, under the same absolute path."""

    path: str
    settings: Settings
    channel: float | None
    """What the client tuned it to, so that no worker searches for that again."""
    outline: str
    id: str
    """Each run opens it anew, since the file may change between runs."""


class DaskWorkers:
    job_scale = 4  # To outweigh the scheduler's delay.

    def __init__(self, cluster: DaskCluster, path: str, source: Source, settings: Settings) -> None:
        self._cluster, self.size = cluster, cluster.size
        channel, outline = source.channel if isinstance(source, Tuner) else None, _outline(source)
        self._run = _Run(os.path.abspath(path), settings, channel, outline, uuid.uuid4().hex)

    def score(self, job: WindowJob) -> Pending[WindowResult]:
        return self._cluster.submit(_score, self._run, job)

    def decode(self, jobs: list[DecodeJob]) -> Pending[list[Decoded]]:
        return self._cluster.submit(_decode, self._run, jobs)

    def close(self) -> None:
        """The cluster may serve other runs."""


def _outline(source: Source) -> str:
    return f"{source.length} samples of {source.sample_type.name} at {source.rate:g} S/s"


@lru_cache(16)
def _open(run: _Run) -> tuple[Source, Detector, FrameDecoder | None]:
    source = reopen(run.path, run.settings, run.channel)
    if _outline(source) != run.outline:
        raise InputError(f"{run.path} holds {_outline(source)}, but on the client {run.outline}")
    detector = make_detector(run.settings, source.rate, source.center_freq)
    return source, detector, make_decoder(run.settings, source)


def _score(run: _Run, job: WindowJob) -> WindowResult:
    source, detector, _ = _open(run)
    result = run_window_job(source, detector, filter_of(detector, run.settings.windows), job)
    source.release(job.seen.stop)
    return result


def _decode(run: _Run, jobs: list[DecodeJob]) -> list[Decoded]:
    source, _, decoder = _open(run)
    return run_decode_jobs(source, decoder, jobs)
