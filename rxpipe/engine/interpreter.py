"""Keeping the interpreter and its libraries from holding up a live source's reader thread."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

SWITCH_SECONDS = 0.0005
"""How long another thread may keep the GIL while the reader waits. Python's default is 5 ms."""


class _Protection:
    """The settings are the whole process's, so they last from the first run to the last."""

    def __init__(self) -> None:
        self._lock, self._runs, self._undo = threading.Lock(), 0, ExitStack()

    def begin(self) -> None:
        with self._lock:
            self._runs += 1
            if self._runs > 1:
                return
            self._undo.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(min(SWITCH_SECONDS, sys.getswitchinterval()))
            # Idle BLAS threads spin on the cores that the reader needs.
            self._undo.enter_context(threadpool_limits(1))
            # A full collection of numba's objects would pause every thread for long.
            if not gc.get_freeze_count():
                self._undo.callback(gc.unfreeze)
            gc.freeze()

    def end(self) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._undo.close()


_PROTECTION = _Protection()


@contextmanager
def protected_reader() -> Iterator[None]:
    """The caller's own settings come back afterwards."""
    _PROTECTION.begin()
    try:
        yield
    finally:
        _PROTECTION.end()
