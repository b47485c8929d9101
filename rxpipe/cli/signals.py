"""Stopping in good order on Ctrl-C or SIGTERM."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rxpipe.blocks.system.pipes import abandon_blocked_output
from rxpipe.blocks.system.processes import handle_stop_signals

log = logging.getLogger(__name__)

GRACE_SECONDS = 0.5
"""For whoever reads standard output and error, to take what is left."""


def _stop(stop: threading.Event) -> None:
    """A reader that takes nothing would keep the process alive."""
    stop.set()
    time.sleep(GRACE_SECONDS)
    with suppress(OSError):
        while True:
            if 1 in abandon_blocked_output():
                log.warning("standard output is not being read, so its last lines are lost")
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

    with handle_stop_signals(handle):
        yield
