"""Running jobs on dask.distributed. Only scores come back, so the result is the local one."""

import logging
import os
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import lru_cache, partial
from threading import Event
from typing import Any, TypeVar

from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.sources.base import Source
from rxpipe.extras import require
from rxpipe.jobs import Job, Result, run_job
from rxpipe.pipeline import Workers
from rxpipe.settings import Settings
from rxpipe.wiring import make_detector, open_source

log = logging.getLogger(__name__)

CONNECT_SECONDS = 5
JOB_SCALE = 4
"""A job on a cluster is this many times a local one, to outweigh the scheduler's delay."""

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class Cluster:
    def __init__(self, address: str, stop: Event) -> None:
        require("distributed", "cluster", "--scheduler")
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
        return max(1, sum(self._client.nthreads().values()))

    def _start(self, function: Callable[..., Outcome], *arguments: Any) -> Callable[[], Outcome]:
        # Bound beforehand, so that Dask does not look for tasks within the arguments.
        future = self._client.submit(partial(function, *arguments), pure=False)

        def wait() -> Outcome:
            while not self._stop.is_set():
                try:
                    return future.result(timeout=0.25)  # type: ignore[no-any-return]
                except TimeoutError:
                    with suppress(Exception):  # A lost scheduler fails the future too.
                        self._check_workers()
                except InputError as error:
                    raise InputError(f"on a Dask worker: {error}") from None
                except Exception as error:
                    raise SourceError(f"the Dask cluster failed: {error!r}") from None
            raise CancelledError

        return wait

    def workers(self, path: str, source: Source, settings: Settings) -> Workers:
        """Every worker must see the recording under the same absolute path."""
        opening = os.path.abspath(path), settings, _outline(source), uuid.uuid4().hex
        return Workers(partial(self._start, _run_job, opening), self.size, JOB_SCALE)

    def map(self, function: Callable[[Task], Outcome], tasks: list[Task]) -> Iterator[Outcome]:
        for wait in [self._start(function, task) for task in tasks]:
            yield wait()

    def close(self) -> None:
        self._client.close()


def _outline(source: Source) -> str:
    return f"{source.length} samples of {source.sample_type.name} at {source.rate:g} S/s"


@lru_cache(8)
def _open(path: str, settings: Settings, outline: str, run: str) -> tuple[Source, Detector]:
    """Once for each run, since the file may change between runs."""
    source = open_source(path, settings, Event())
    if _outline(source) != outline:
        raise InputError(f"{path} holds {_outline(source)}, but on the client {outline}")
    return source, make_detector(settings, source.rate, source.center_freq)


def _run_job(opening: tuple[str, Settings, str, str], job: Job) -> Result:
    source, detector = _open(*opening)
    result = run_job(source, detector, job)
    source.release(job.stop)
    return result
