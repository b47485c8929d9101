"""Signals, cores, priorities and child processes."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_PR_SET_PDEATHSIG = 1

if sys.platform == "win32":
    _STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
else:
    _STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def interrupt_on_stop_signals() -> None:
    """Make the other requests to stop raise KeyboardInterrupt, as Ctrl-C does."""
    for number in _STOP_SIGNALS[1:]:
        signal.signal(number, signal.default_int_handler)


@contextmanager
def handle_stop_signals(handler: Callable[..., None]) -> Iterator[None]:
    if sys.platform != "win32":  # This one interrupts a blocked write, and does nothing else.
        signal.signal(signal.SIGURG, lambda *details: None)
    before = {number: signal.signal(number, handler) for number in _STOP_SIGNALS}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def lower_thread_priority(niceness: int) -> None:
    """Only on Linux. Elsewhere it would slow the whole process."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(niceness)


def start_with_own_share(command: list[str]) -> subprocess.Popen[bytes]:
    """Linux shares the cores among login sessions, so in its own a child cannot be crowded out."""

    def leave_session() -> None:
        if sys.platform == "linux":
            os.setsid()
            # The terminal's signals no longer reach it, so it must end with its parent.
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)

    before_start = leave_session if sys.platform == "linux" else None
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, preexec_fn=before_start)
