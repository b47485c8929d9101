"""Files that grow by a line for each message."""

import logging
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Message, Spectrum
from rxpipe.blocks.sinks.mailbox import Mailbox

log = logging.getLogger(__name__)


class LineLog:
    """Appends JSON lines from a thread of its own, so that a slow disk cannot stall the analysis.

    Each line is one unbuffered write, which keeps the file valid to its end after a kill.
    """

    def __init__(self, path: Path, may_wait: Callable[[], bool]) -> None:
        self._path, self._failing = path, False
        try:
            self._file = path.open("a+b", buffering=0)
            size = os.fstat(self._file.fileno()).st_size
            self.check(os.pread(self._file.fileno(), 4096, 0) if size else b"")
            size = os.fstat(self._file.fileno()).st_size
            if size and os.pread(self._file.fileno(), 1, size - 1) != b"\n":
                self._write(b"\n")
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}") from None
        self._mailbox = Mailbox(str(path), may_wait)
        self._thread = threading.Thread(target=self._drain, name="rxpipe-log", daemon=True)
        self._thread.start()

    def check(self, existing: bytes) -> None:
        """See the start of what the file holds, and refuse to spoil a file of another kind."""
        ours = b'{"type":"'.startswith(existing[:9])  # Also if its only line was cut short.
        lines = existing.startswith(b'{"') and b"}\n" in existing.replace(b"\r", b"")
        suffix = self._path.suffix.lower()
        if suffix == ".sigmf-meta" or not (ours or (lines and suffix != ".json")):
            raise InputError(
                f"{self._path} exists and is not a log of JSON lines: choose another file"
            )

    def line(self, message: Message) -> bytes:
        return message.to_json() + b"\n"

    def _write(self, line: bytes) -> None:
        written = 0
        try:
            while written < len(line):
                written += self._file.write(line[written:])
            self._failing = False
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._file.seek(0, os.SEEK_END) - written)
            if not self._failing:
                log.warning(
                    "cannot write to %s (%s): its lines are being lost", self._path, error.strerror
                )
            self._failing = True

    def _drain(self) -> None:
        with self._file:
            for message in self._mailbox:
                if line := self.line(message):
                    self._write(line)

    def send(self, message: Message) -> None:
        if not isinstance(message, Spectrum):
            self._mailbox.send(message)

    def close(self, patience: float) -> None:
        self._mailbox.close(patience)
        self._thread.join(3 * patience)
        if self._thread.is_alive():
            log.warning("%s is too slow, and its last lines were not written", self._path)
