"""Running the receiver over a source, and measuring each frame that it finds."""

import logging
import queue
import threading
from collections import Counter
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Gap
from rxpipe.blocks.phy.sts import StsKey
from rxpipe.blocks.sinks.evidence import Evidence
from rxpipe.engine.channel_choice import SeveralChannelsError
from rxpipe.engine.run import Run
from rxpipe.engine.wiring import Input
from rxpipe.measure.excerpt import Excerpt, excerpt_of
from rxpipe.measure.sts_check import StsChecker
from rxpipe.measure.transmitter import Measured, measure_frame
from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)

MOST_WAITING = 16


class _Excerpts:
    """A recording waits for the measuring. A live source cannot, and its frames are counted."""

    def __init__(self, wanted: int | None, count: int) -> None:
        self._wanted, self.stop = wanted, threading.Event()
        self.waiting: queue.Queue[Excerpt] = queue.Queue(MOST_WAITING)
        self.count, self.missed = count, 0

    def keep(self, evidence: Evidence) -> None:
        self.count += evidence.found is not None
        if not evidence.found or self._wanted not in (None, self.count):
            return
        is_behind = evidence.source.live and self.waiting.full()
        if is_behind or not (excerpt := excerpt_of(self.count, evidence, evidence.found)):
            self.missed += 1
            return
        while not self.stop.is_set():
            with suppress(queue.Full):
                return self.waiting.put(excerpt, timeout=0.1)


def measure_all(
    what: Input, settings: Settings, key: StsKey | None, wanted: int | None
) -> Generator[Measured, None, None]:
    """Every frame, or only the one with the `wanted` number."""
    own = replace(settings, identify=True, decode=True, publish=settings.publish or "none")
    named = settings.channel if isinstance(settings.channel, int) else None
    runs, count, checker = [own], 0, StsChecker(key) if key else None
    for run in runs:
        excerpts = _Excerpts(wanted, count)
        try:
            receiver = Run(what, run, excerpts.stop, evidence_sink=excerpts)
        except SeveralChannelsError as error:
            runs += [replace(own, channel=number) for number in error.channels]
            continue
        with closing(_received(receiver, excerpts)) as each:
            for excerpt in each:
                yield measure_frame(excerpt, named, checker)
                if wanted:
                    return
        count = excerpts.count
    if wanted:
        raise InputError(f"{receiver.source.name} has no frame {wanted}: it has {count}")


def _received(receiver: Run, excerpts: _Excerpts) -> Generator[Excerpt, None, None]:
    errors = list[Exception]()

    def receive() -> None:
        try:
            gaps = Counter(message.cause for message in receiver if isinstance(message, Gap))
            for cause, count in gaps.items():
                log.warning("%d gap(s) may hide frames: %s", count, cause)
        except Exception as error:
            errors.append(error)

    (thread := threading.Thread(target=receive, name="rxpipe-measure", daemon=True)).start()
    try:
        while thread.is_alive() or not excerpts.waiting.empty():
            with suppress(queue.Empty):
                yield excerpts.waiting.get(timeout=0.02)
    finally:
        excerpts.stop.set()
        thread.join()
        if excerpts.missed:
            log.warning("there was no time to measure %d frame(s)", excerpts.missed)
    if errors:
        raise errors[0]
