"""Running the receiver over a source, and measuring each frame that it finds."""

import logging
import queue
import threading
from collections import Counter
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Gap
from rxpipe.blocks.phy.sts import StsKey
from rxpipe.blocks.sinks.evidence import Evidence
from rxpipe.engine.channel_choice import SeveralChannelsError
from rxpipe.engine.receiver import Receiver
from rxpipe.engine.wiring import Input
from rxpipe.measure.excerpt import Excerpt, excerpt_of
from rxpipe.measure.sts_check import StsChecker
from rxpipe.measure.transmitter import Measured, measure_frame
from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)

MOST_WAITING = 16


class _Excerpts:
    """A recording waits for the measuring. A live source cannot, and its frames are counted."""

    def __init__(self, wanted: int | None, stop: threading.Event) -> None:
        self._wanted, self._stop = wanted, stop
        self.waiting: queue.Queue[Excerpt] = queue.Queue(MOST_WAITING)
        self.count = self.missed = 0

    def keep(self, evidence: Evidence) -> None:
        self.count += evidence.found is not None
        if not evidence.found or self._wanted not in (None, self.count):
            return
        crowded = evidence.source.live and self.waiting.full()
        if crowded or not (excerpt := excerpt_of(self.count, evidence, evidence.found)):
            self.missed += 1
            return
        while not self._stop.is_set():
            with suppress(queue.Full):
                return self.waiting.put(excerpt, timeout=0.1)


def measure_all(
    what: Input, settings: Settings, key: StsKey | None, wanted: int | None
) -> Generator[Measured, None, None]:
    """Every frame, or only the one with the `wanted` number."""
    stop, errors = threading.Event(), list[Exception]()
    excerpts, checker = _Excerpts(wanted, stop), StsChecker(key) if key else None
    own = replace(settings, identify=True, decode=True, publish=settings.publish or "none")
    try:
        receiver = Receiver(what, own, stop, evidence_sink=excerpts)
    except SeveralChannelsError as error:
        for number in error.channels:
            yield from measure_all(what, replace(settings, channel=number), key, wanted)
        return

    def receive() -> None:
        try:
            gaps = Counter(message.cause for message in receiver if isinstance(message, Gap))
            for cause, count in gaps.items():
                log.warning("%d gap(s) may hide frames: %s", count, cause)
        except Exception as error:
            errors.append(error)

    (thread := threading.Thread(target=receive, name="rxpipe-measure", daemon=True)).start()
    channel = settings.channel if isinstance(settings.channel, int) else None
    try:
        while thread.is_alive() or not excerpts.waiting.empty():
            with suppress(queue.Empty):
                yield measure_frame(excerpts.waiting.get(timeout=0.02), channel, checker)
                if wanted:
                    return
    finally:
        stop.set()
        thread.join()
        if excerpts.missed:
            log.warning("there was no time to measure %d frame(s)", excerpts.missed)
    if errors:
        raise errors[0]
    if wanted:
        raise InputError(f"{receiver.source.name} has no frame {wanted}: it has {excerpts.count}")
