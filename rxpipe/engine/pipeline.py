"""The path of a sample.

    reader thread      workers          collector      workers         collector
    source -> ring ->  window jobs  ->  clusters   ->  decode jobs ->  messages -> sinks

The reader cuts what arrives into window jobs. Workers run jobs in any order, and the collector
takes their results in stream order. A file waits when too many jobs are open; a live source never
does.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing
from functools import partial
from itertools import islice

from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.phy.channels import SLICE_BELOW
from rxpipe.blocks.sources.base import Arrived, Break, Item, Mark, Source
from rxpipe.engine.collector import Collector
from rxpipe.engine.window_job import JobCutter, WindowJob
from rxpipe.engine.workers import Workers
from rxpipe.settings.detect import Settings

FILE_CHUNK_SAMPLES, LONG_FILE_SCALE, FEWEST_JOBS = 2**24, 3, 12
"""A long file's chunks are up to so many times as long, which saves Python's work. Each worker must
still get so many jobs, or one would be left to finish alone."""
LIVE_CHUNK_SECONDS = 4e-3
"""Short enough for a prompt onset, long enough that the interpreter's share stays small."""
SLICE_CHUNK_SECONDS = 16e-3
"""A slice's samples are so little work that shorter chunks would mostly cost the interpreter's."""
LIVE_BACKLOG = 4096

Step = Callable[[], None]
"""What the collector must do next."""


def _read_ahead(steps: Iterator[Step], backlog: int) -> Generator[Step | None, None, None]:
    pending = deque(islice(steps, backlog))
    for step in steps:
        pending.append(step)
        yield pending.popleft()
    yield from pending


def _read_in_thread(steps: Iterator[Step], backlog: int) -> Generator[Step | None, None, None]:
    """While none comes, it yields None ten times a second. End the steps before closing it."""
    # Two simple queues take a fraction of the interpreter's time that a bounded one does.
    pending, room = queue.SimpleQueue[Step | Exception | None](), queue.SimpleQueue[None]()
    for _ in range(backlog):
        room.put(None)

    def read() -> None:
        try:
            for step in steps:
                room.get()
                pending.put(step)
            pending.put(None)
        except Exception as error:
            pending.put(error)

    reader = threading.Thread(target=read, name="rxpipe-reader", daemon=True)
    reader.start()
    try:
        while True:
            try:
                step = pending.get(timeout=0.1)
            except queue.Empty:
                yield None
                continue
            if step is None:
                return
            if isinstance(step, Exception):
                raise step
            room.put(None)
            yield step
    finally:
        while reader.is_alive():  # It may be waiting for room in the queue.
            room.put(None)
            reader.join(0.01)


class Pipeline:
    def __init__(
        self, source: Source, detector: Detector, settings: Settings, stop: threading.Event
    ) -> None:
        self._source, self._detector, self._settings = source, detector, settings
        self._stop = stop
        self._ended = threading.Event()

    def run(self, workers: Workers, collector: Collector) -> None:
        """Run to the end of the source, or until `stop` is set."""
        if self._stop.is_set():
            return
        source, steps = self._source, self._steps(workers, collector)
        backlog = LIVE_BACKLOG if source.live else 2 * workers.size + 2
        # A recording never makes its reader wait, so it needs no thread.
        may_block = source.length is None or self._settings.realtime
        ahead = _read_in_thread(steps, backlog) if may_block else _read_ahead(steps, backlog)
        try:
            for step in ahead:
                if step:
                    step()
                if self._stop.is_set():
                    self._ended.set()
                collector.tick()
        except CancelledError:
            pass  # Told to stop while a job was still out.
        finally:
            self._ended.set()
            ahead.close()

    def _steps(self, workers: Workers, collector: Collector) -> Iterator[Step]:
        """Start a job for each arrival, and yield what the collector must do, in order."""
        cutter = JobCutter(self._detector, self._source.rate)

        def start(job: WindowJob | None) -> Iterator[Step]:
            if job:
                pending = workers.score(job)
                yield partial(collector.collect, job, pending, cutter.next_start, time.monotonic())

        for item in self._items(self._settings.chunk_samples or self._chunk_samples(workers)):
            if isinstance(item, Arrived) and item.count:
                yield from start(cutter.add(item.count))
                continue
            if not isinstance(item, Mark):
                yield from start(cutter.flush())
            if isinstance(item, Break):
                cutter.restart()
            yield partial(collector.note, item)
        yield from start(cutter.flush())

    def _chunk_samples(self, workers: Workers) -> int:
        source, detector = self._source, self._detector
        chunk = min(FILE_CHUNK_SAMPLES, detector.job_windows * detector.geometry.hop_samples)
        if source.live or self._settings.realtime:
            tile = detector.tile_windows * detector.geometry.hop_samples
            seconds = SLICE_CHUNK_SECONDS if source.rate < SLICE_BELOW else LIVE_CHUNK_SECONDS
            short = min(chunk, max(256, round(seconds * source.rate)))
            if detector.tile_windows > 1:  # Whole tiles, so that none waits for the next chunk.
                short = tile * max(1, round(short / tile))
            return workers.job_scale * short
        longer = min(LONG_FILE_SCALE, (source.length or 0) // (FEWEST_JOBS * workers.size * chunk))
        return chunk * max(workers.job_scale, 0 if source.computes_views else longer)

    def _items(self, chunk: int) -> Iterator[Item]:
        """The source's items, cut off at --duration and paced by --realtime."""
        source, settings = self._source, self._settings
        limit = round(settings.duration * source.rate) if settings.duration else None
        index, began = 0, time.monotonic()
        with closing(source.items(chunk, self._detector.reach_samples, self._ended)) as items:
            for item in items:
                if isinstance(item, Arrived):
                    if limit is not None:
                        item = Arrived(min(item.count, limit - index))
                    index += item.count
                elif isinstance(item, Break):
                    index += item.dropped
                if settings.realtime and not source.live:
                    self._ended.wait(began + index / source.rate - time.monotonic())
                yield item
                if self._ended.is_set() or (limit is not None and index >= limit):
                    return
