"""Reading back the messages that --log or --json wrote."""

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

import msgspec

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import TYPES, Message, decode

LONGEST_LINE = 2**20
SUFFIXES = (".jsonl", ".ndjson", ".log")
_UTF_16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class _Typed(msgspec.Struct):
    type: str


def is_log(name: str) -> bool:
    """By its content, whatever its name. Its first lines may be damaged."""
    if (path := Path(name)).suffix.lower().startswith(".sigmf"):
        return False
    with suppress(OSError, ValueError):
        if path.is_fifo():
            return True
        with path.open("rb") as file:
            head = file.read(2**16).replace(b"\0", b"")
        if b'"schema"' in head and b'"run"' in head:
            return True
    return path.suffix.lower() in SUFFIXES


class LogReader:
    """A damaged line is counted and skipped. One of a type that is not known is only skipped."""

    def __init__(self) -> None:
        self.damaged = 0

    def __call__(self, name: str) -> Iterator[Message]:
        """`-` is standard input."""
        good, damaged_before = 0, self.damaged
        try:
            with ExitStack() as stack:
                file = stack.enter_context(
                    open(sys.stdin.fileno() if name == "-" else name, "rb", closefd=name != "-")
                )
                encoding = "utf-16" if file.peek(2)[:2] in _UTF_16 else "utf-8-sig"
                for message in self._messages(io.TextIOWrapper(file, encoding, "replace")):
                    good += 1
                    yield message
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        if not good and self.damaged > damaged_before:
            raise InputError(f"{name} is no log: none of its lines is one of rxpipe's messages")

    def _messages(self, text: IO[str]) -> Iterator[Message]:
        while line := text.readline(LONGEST_LINE):
            try:
                yield decode(line)
            except (msgspec.DecodeError, RecursionError):
                self.damaged += not line.isspace() and not _is_of_another_type(line)
                while len(line) == LONGEST_LINE and not line.endswith("\n"):
                    line = text.readline(LONGEST_LINE)


def _is_of_another_type(line: str) -> bool:
    try:
        return msgspec.json.decode(line, type=_Typed).type not in TYPES
    except (msgspec.DecodeError, RecursionError):
        return False
