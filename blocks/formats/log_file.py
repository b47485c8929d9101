"""Reading back the messages that --log or --json wrote."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import os
import sys
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import IO, Any

import msgspec

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import TYPES, Message, decode
from rxpipe.blocks.system.pipes import ThreadedReader

log = logging.getLogger(__name__)

LONGEST_LINE, HEAD_BYTES = 2**20, 2**16
MOST_REFUSED = 100_000
"""Lines before the first message. An endless pipe of samples must be refused too."""
POLL_SECONDS = 0.1
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
}
_CUT_SHORT = (EOFError, zlib.error, lzma.LZMAError)
_UTF_16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class _Typed(msgspec.Struct):
    type: str


@dataclass(frozen=True)
class Log:
    name: str
    """`-` is standard input."""


def holds_messages(head: bytes) -> bool:
    """By a file's first bytes, in any encoding. Its first lines may be damaged."""
    is_archive = head.startswith(b"PK\3\4") or head[257:262] == b"ustar"
    head = head.replace(b"\0", b"")
    return b'"schema"' in head and b'"run"' in head and not is_archive


def begins_as_log(path: Path) -> bool:
    head = b""
    if os.path.isfile(path) and not path.suffix.lower().startswith(".sigmf"):
        with suppress(OSError, *_CUT_SHORT), path.open("rb") as file, _unpacked(file) as plain:
            while len(head) < HEAD_BYTES and (more := plain.read1(HEAD_BYTES)):
                head += more
    return holds_messages(head)


def _unpacked(file: Any) -> Any:
    head = file.peek(8)
    return next((own(file) for magic, own in _UNPACKERS.items() if head.startswith(magic)), file)


class _Pipe(io.RawIOBase):
    """It ends once `stop` is set, even if nothing comes."""

    def __init__(self, name: str, stop: Event) -> None:
        self._stop = stop
        self._reader = ThreadedReader(lambda: os.dup(sys.stdin.fileno()) if name == "-" else name)

    def readable(self) -> bool:
        return True

    def readinto(self, space: Any) -> int:
        while not self._stop.is_set():
            if (count := self._reader.read_into(memoryview(space), POLL_SECONDS)) is not None:
                return count
        return 0


@contextmanager
def _opened(name: str, stop: Event) -> Iterator[IO[str]]:
    if name == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("nothing is piped into standard input: pipe into it, or name a file")
    is_file = name != "-" and os.path.isfile(name)
    with io.BufferedReader(io.FileIO(name) if is_file else _Pipe(name, stop)) as file:
        plain = _unpacked(file)
        encoding = "utf-16" if plain.peek(2)[:2] in _UTF_16 else "utf-8-sig"
        with io.TextIOWrapper(plain, encoding, "replace") as text:
            yield text


def warn_of_ignored(source: Log, options: list[str]) -> None:
    if options:
        flags = ", ".join(f"--{each.replace('_', '-')}" for each in options)
        log.warning("%s is a log, so it ignores %s", source.name, flags)


class LogReader:
    """A damaged line is counted and skipped. One of a type that is not known is only skipped."""

    def __init__(self) -> None:
        self.damaged = self._good = self._refused = 0

    def __call__(self, source: Log, stop: Event | None = None) -> Generator[Message, None, None]:
        name, self._good, self._refused = source.name, 0, 0
        try:
            with _opened(name, stop or Event()) as text:
                yield from self._messages(text)
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror or error}") from None
        except _CUT_SHORT:  # The rest of a compressed log.
            self.damaged, self._refused = self.damaged + 1, self._refused + 1
        if self._refused and not self._good:
            hint = ". For samples, give their --rate and --format" * (name == "-")
            raise InputError(f"{name} is no log: it holds none of a receiver's messages{hint}")

    def _messages(self, text: IO[str]) -> Iterator[Message]:
        while (self._good or self._refused < MOST_REFUSED) and (
            line := text.readline(LONGEST_LINE)
        ):
            try:
                yield decode(line)
                self._good += 1
            except (msgspec.DecodeError, RecursionError):
                self._refused += not line.isspace()
                self.damaged += not line.isspace() and not _is_of_another_type(line)
                while len(line) == LONGEST_LINE and not line.endswith("\n"):
                    line = text.readline(LONGEST_LINE)


def _is_of_another_type(line: str) -> bool:
    try:
        return msgspec.json.decode(line, type=_Typed).type not in TYPES
    except (msgspec.DecodeError, RecursionError):
        return False
