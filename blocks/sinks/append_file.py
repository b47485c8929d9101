"""Files that grow by a record for each message."""

import logging
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Message, Spectrum
from rxpipe.blocks.sinks.mailbox import Mailbox

log = logging.getLogger(__name__)


class AppendFile(ABC):
    """Appends from a thread of its own, so that a slow disk cannot stall the analysis.

    Each record is one unbuffered write, which keeps the file valid to its end after a kill.
    """

    def __init__(self, path: Path, may_wait: Callable[[], bool]) -> None:
        self.path, self._failing, self.lost = path, False, 0
        try:
            self._file = self.open()
            self.begin(self.read(0, 4096))
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}") from None
        self._mailbox = Mailbox(str(path), may_wait)
        self._thread = threading.Thread(target=self._drain, name="rxpipe-log", daemon=True)
        self._thread.start()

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
        with self._file:
            for message in self._mailbox:
                if record := self.record(message):
                    self._write(record)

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
