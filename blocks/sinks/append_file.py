"""Files that grow by a record for each message."""

import errno
import logging
import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Message, Spectrum
from rxpipe.blocks.sinks.mailbox import Mailbox
from rxpipe.blocks.sinks.rotation import dated

log = logging.getLogger(__name__)

LOOK_SECONDS = 1e-3
"""Between looks at whether the file was moved. Until the next, records follow the moved file."""
RETRY_SECONDS = 1.0
"""Between tries at a new file that could not be opened."""


def is_plain_file(path: Path) -> bool:
    """Whether it is one or will be, and is no pipe, device or standard output."""
    return str(path) != "-" and (os.path.isfile(path) or not os.path.exists(path))


class AppendFile(ABC):
    """Appends from a thread of its own, so that a slow disk cannot stall the analysis.

    Each record is one unbuffered write, which keeps the file valid to its end after a kill.
    It begins a new file every `rotate` seconds, and whenever its file is moved or emptied.
    """

    def __init__(
        self, path: Path, may_wait: Callable[[], bool], rotate: float | None = None
    ) -> None:
        self._is_file = is_plain_file(path)
        self._name = path.absolute() if self._is_file else path
        self._rotate = rotate if self._is_file else None
        self._failing, self._is_stuck, self.lost = False, False, 0
        self._size, self._next_look = 0, 0.0
        first = self._current_path()
        self._is_unused = bool(self._rotate) and not os.path.lexists(first)
        """A short period may end before the first message comes."""
        self._start_file(first)
        self._mailbox = Mailbox(str(path), may_wait)
        self._thread = threading.Thread(target=self._drain, name="rxpipe-log", daemon=True)
        self._thread.start()

    def _current_path(self) -> Path:
        return dated(self._name, self._rotate, time.time()) if self._rotate else self._name

    def _start_file(self, path: Path) -> None:
        self.path = path
        try:
            self._file = self.open()
            self.begin(self.read(0, 4096))
            self._size = os.fstat(self._file.fileno()).st_size
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}") from None

    def _is_in_place(self) -> bool:
        try:
            found = os.stat(self.path)
        except OSError:
            return False
        if found.st_size < self._size or not os.path.samestat(found, os.fstat(self._file.fileno())):
            return False
        self._size = found.st_size
        return True

    def _move_on_if_due(self) -> None:
        """If the new file cannot be had, the old one goes on, so that nothing is lost."""
        self._next_look, wanted = time.monotonic() + LOOK_SECONDS, self._current_path()
        if wanted == self.path and self._is_in_place():
            return
        old_path, old_file = self.path, self._file
        try:
            self._start_file(wanted)
        except InputError as error:
            if self._file is not old_file:
                self._file.close()
            if not self._is_stuck:
                log.warning("%s; going on in the file that is open", error)
            self.path, self._file, self._is_stuck = old_path, old_file, True
            self._next_look += RETRY_SECONDS
        else:
            old_file.close()
            self._is_stuck = False
            if self._is_unused and old_path != wanted:
                with suppress(OSError):
                    old_path.unlink()

    def open(self) -> FileIO:
        return FileIO(self.path, "a+b")

    def read(self, offset: int, count: int) -> bytes:
        """Of what the file holds already. A negative offset counts from its end."""
        size = os.fstat(self._file.fileno()).st_size if self._file.readable() else 0
        if not size:
            return b""
        self._file.seek(offset % size)  # Writes go to the end all the same.
        return self._file.read(count)

    def end_last_line(self) -> None:
        """For text, which a kill or an editor may have left without its last line end."""
        if self.read(-1, 1) not in (b"", b"\n"):
            self._write_header(b"\n")

    @abstractmethod
    def begin(self, existing: bytes) -> None:
        """See the start of what the file holds, and refuse to spoil a file of another kind."""

    @abstractmethod
    def record(self, message: Message) -> bytes: ...

    def _write(self, record: bytes) -> None:
        written = 0
        try:
            while written < len(record):
                written += self._file.write(record[written:])
            self._failing = False
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._file.seek(0, os.SEEK_END) - written)
            self.fail(error)

    def _write_header(self, header: bytes) -> None:
        """It is no record, so it does not count if it is lost."""
        lost = self.lost
        self._write(header)
        self.lost = lost

    def fail(self, error: OSError) -> None:
        if not self._failing:
            log.warning("cannot write to %s (%s): its records are lost", self.path, error.strerror)
        self._failing, self.lost = True, self.lost + 1

    def _drain(self) -> None:
        try:
            for message in self._mailbox:
                if self._is_file and time.monotonic() >= self._next_look:
                    self._move_on_if_due()
                self._is_unused = False
                if record := self.record(message):
                    if self._is_stuck and not os.fstat(self._file.fileno()).st_nlink:
                        self.fail(OSError(errno.ENOENT, "it was deleted"))
                    else:
                        self._write(record)
        finally:
            self._file.close()

    def send(self, message: Message) -> None:
        if not isinstance(message, Spectrum):
            self._mailbox.send(message)

    def close(self, patience: float) -> None:
        self._mailbox.close(patience)
        self._thread.join(3 * patience)
        self.lost += self._mailbox.missed
        if self._thread.is_alive():
            self.lost += self._mailbox.waiting
            log.warning("%s is too slow, and its last records were not written", self.path)
