"""Every message as a line of JSON."""

from collections.abc import Callable
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Message, Start, Summary
from rxpipe.blocks.sinks.append_file import AppendFile

MOST_RUNS = 64
"""That are remembered as going on. A replayed log may hold many that never ended."""


class JsonLog(AppendFile):
    """Each new file begins with the `start` of the runs that go on in it, to stand alone."""

    def __init__(
        self, path: Path, may_wait: Callable[[], bool], rotate: float | None = None
    ) -> None:
        self._starts: dict[str, bytes] = {}
        super().__init__(path, may_wait, rotate)

    def begin(self, existing: bytes) -> None:
        ours = b'{"type":"'.startswith(existing[:9])  # Also if its only line was cut short.
        lines = existing.startswith(b'{"') and b"}\n" in existing.replace(b"\r", b"")
        suffix = self.path.suffix.lower()
        if suffix == ".sigmf-meta" or not (ours or (lines and suffix != ".json")):
            raise InputError(
                f"{self.path} exists and is not a log of JSON lines: choose another file"
            )
        self.end_last_line()
        self._write_header(b"".join(self._starts.values()))

    def record(self, message: Message) -> bytes:
        line = message.to_json() + b"\n"
        if isinstance(message, Start):
            self._starts = dict([*self._starts.items(), (message.run, line)][-MOST_RUNS:])
        elif isinstance(message, Summary):
            self._starts.pop(message.run, None)
        return line
