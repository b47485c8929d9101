"""Standard input and output, where they are pipes."""

import errno
import os
import queue
import select
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

PIPE_BYTES = 2**20


class ThreadedReader:
    """A thread opens and reads ahead, so that a wait for either can end."""

    def __init__(self, what: Callable[[], int | str]) -> None:
        """`what` gives a name, or a descriptor for it to close."""
        self._what, self._rest, self._has_ended = what, memoryview(b""), False
        self._blocks: queue.Queue[bytes | OSError] = queue.Queue(4)
        self._thread = threading.Thread(target=self._read_ahead, daemon=True)

    def _read_ahead(self) -> None:
        try:
            with open(self._what(), "rb", buffering=0) as file:
                while block := file.read(PIPE_BYTES):
                    self._blocks.put(block)
            self._blocks.put(b"")
        except OSError as error:
            self._blocks.put(error)

    def read_into(self, space: memoryview, seconds: float) -> int | None:
        """Returns how many bytes came: 0 at the end, and None if none came in time."""
        if not self._thread.ident:  # Not earlier: on Windows, a waiting read can hold up a DLL.
            self._thread.start()
        if not (self._rest or self._has_ended):
            try:
                block = self._blocks.get(timeout=seconds)
            except queue.Empty:
                return None
            if isinstance(block, OSError):
                raise block
            self._rest, self._has_ended = memoryview(block), not block
        count = min(len(space), len(self._rest))
        space[:count], self._rest = self._rest[:count], self._rest[count:]
        return count


if sys.platform == "win32":

    class PipeReader(ThreadedReader):
        """Windows cannot wait for a pipe with a timeout."""

        def __init__(self, descriptor: int) -> None:
            super().__init__(lambda: os.dup(descriptor))

    def abandon_blocked_output() -> set[int]:
        """Windows cannot tell which is blocked. There a second Ctrl-C ends the process."""
        return set()

else:
    import fcntl

    class PipeReader:
        def __init__(self, descriptor: int) -> None:
            self._descriptor = descriptor
            if sys.platform == "linux":
                with suppress(OSError):
                    fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)

        def read_into(self, space: memoryview, seconds: float) -> int | None:
            """As ThreadedReader's, with no copy."""
            if not select.select([self._descriptor], [], [], seconds)[0]:
                return None
            return os.readv(self._descriptor, [space])

    def abandon_blocked_output() -> set[int]:
        """Discard standard output and error from now on, if they are not being read.

        Returns the descriptors of those. It needs `processes.handle_stop_signals`.
        """
        blocked = {1, 2}.difference(select.select([], [1, 2], [], 0)[1])
        for descriptor in blocked:
            discard_output(descriptor)
            for thread in threading.enumerate():  # An interrupted write starts again, and succeeds.
                if thread.ident and thread.is_alive():
                    signal.pthread_kill(thread.ident, signal.SIGURG)
        return blocked


def discard_output(descriptor: int) -> None:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)


def reader_has_gone(error: BaseException | None) -> bool:
    """Whether a write failed as its pipe was closed. Windows calls that an invalid argument."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.filename is None:
        return error.errno in (errno.EINVAL, errno.EPIPE)
    return isinstance(error, BrokenPipeError)
