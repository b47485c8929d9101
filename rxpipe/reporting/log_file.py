"""Reading back the messages that --log or --json wrote."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

import msgspec

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import TYPES, Message, decode

LONGEST_LINE = 2**20
SUFFIXES = (".jsonl", ".ndjson", ".log")
_GZIP = b"\x1f\x8b"
_UTF_16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class _Typed(msgspec.Struct):
    type: str


def is_log(name: str) -> bool:
    """By its content, whatever its name. Its first lines may be damaged."""
    if (path := Path(name)).suffix.lower().startswith(".sigmf"):
        return False
    with suppress(OSError, ValueError, zlib.error):
        if path.is_fifo():
            return True
        with path.open("rb") as file:
            head = file.read(2**16)
        if head.startswith(_GZIP):
            head = zlib.decompressobj(31).decompress(head, 2**16)
        head = head.replace(b"\0", b"")
        if b'"schema"' in head and b'"run"' in head:
            return True
    return path.suffix.lower() in SUFFIXES


def logs_in(folder: Path) -> list[Path]:
    """None if it has recordings. The oldest is first, since a run may go on into the next."""
    files = [path for path in folder.rglob("*") if path.is_file()] if folder.is_dir() else []
    found = {path for path in files if is_log(str(path))}
    if found:
        from rxpipe.blocks.formats.readers import is_recording

        found = set() if any(is_recording(path) for path in set(files) - found) else found
    return sorted(found, key=lambda path: (path.stat().st_mtime, path))


class LogReader:
    """A damaged line is counted and skipped. One of a type that is not known is only skipped."""

    def __init__(self) -> None:
        self.damaged = self._refused = 0

    def __call__(self, name: str) -> Iterator[Message]:
        """`-` is standard input."""
        good, lines_before = 0, self._refused
        try:
            with ExitStack() as stack:
                file = stack.enter_context(
                    open(sys.stdin.fileno() if name == "-" else name, "rb", closefd=name != "-")
                )
                if file.peek(2)[:2] == _GZIP:
                    file = stack.enter_context(io.BufferedReader(gzip.GzipFile(fileobj=file)))
                encoding = "utf-16" if file.peek(2)[:2] in _UTF_16 else "utf-8-sig"
                for message in self._messages(io.TextIOWrapper(file, encoding, "replace")):
                    good += 1
                    yield message
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror or error}") from None
        except (EOFError, zlib.error):  # The rest of a compressed log.
            self.damaged, self._refused = self.damaged + 1, self._refused + 1
        if not good and self._refused > lines_before:
            hint = ". For samples, give --format" * (name == "-")
            raise InputError(f"{name} is no log: it holds none of a receiver's messages{hint}")

    def _messages(self, text: IO[str]) -> Iterator[Message]:
        while line := text.readline(LONGEST_LINE):
            try:
                yield decode(line)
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
