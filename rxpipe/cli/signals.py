"""Stopping in good order on Ctrl-C or SIGTERM."""

import logging
import os
import select
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

log = logging.getLogger(__name__)

GRACE_SECONDS = 0.5
"""For whoever reads standard output and error, to take what is left."""


def _abandon_blocked_output() -> None:
    """A reader that takes nothing would keep the process alive."""
    for descriptor in {1, 2}.difference(select.select([], [1, 2], [], 0)[1]):
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), descriptor)
        if descriptor == 1:
            log.warning("standard output is not being read, so its last lines are lost")
        for thread in threading.enumerate():  # An interrupted write starts again, and succeeds.
            if thread.ident and thread.is_alive():
                signal.pthread_kill(thread.ident, signal.SIGURG)


def _stop(stop: threading.Event) -> None:
    stop.set()
    time.sleep(GRACE_SECONDS)
    with suppress(OSError):
        while True:
            _abandon_blocked_output()
            time.sleep(0.05)


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C or SIGTERM asks for an orderly stop. A second one, a while later, insists."""
    asked: list[float] = []

    def handle(*details: object) -> None:
        asked.append(time.monotonic())
        if asked[-1] - asked[0] > 1:
            raise KeyboardInterrupt
        # The interrupted code may hold the event's lock, so another thread must set it.
        threading.Thread(target=_stop, args=[stop], daemon=True).start()

    signal.signal(signal.SIGURG, lambda *details: None)
    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
