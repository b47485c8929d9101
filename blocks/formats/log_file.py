"""Finding and reading back the messages that --log or --json wrote."""

import codecs
import gzip
import io
import logging
import os
import sys
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TypeVar

import msgspec

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import TYPES, Detection, Message, decode

log = logging.getLogger(__name__)

LONGEST_LINE = 2**20
MOST_REFUSED = 100_000
"""Lines before the first message. An endless pipe of samples must be refused too."""
SUFFIXES = (".jsonl", ".ndjson", ".log")
_GZIP = b"\x1f\x8b"
_UTF_16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

T = TypeVar("T")


class _Typed(msgspec.Struct):
    type: str


@dataclass(frozen=True)
class Log:
    name: str
    """`-` is standard input."""


def logs_of(source: object, is_typed: bool = False) -> list[Log]:
    """The log that a source is, or those of its folder. There are none if it holds samples.

    If the user gave a sample type, only the content makes it a log, and not a name or a pipe.
    """
    if isinstance(source, Log):
        return [source]
    if not isinstance(source, str | os.PathLike):
        return []
    name = os.fsdecode(source)
    if name != "-" and os.path.isdir(name):
        return in_run_order([Log(str(path)) for path in _logs_in(Path(name))])
    return [Log(name)] if _is_log(Path(name), is_typed) else []


def _is_log(path: Path, is_typed: bool = False) -> bool:
    """By its content, whatever its name. Its first lines may be damaged."""
    if path.suffix.lower().startswith(".sigmf"):
        return False
    with suppress(OSError, ValueError, zlib.error):
        if str(path) == "-" or path.is_fifo():
            return not is_typed
        if path.is_file() and _begins_as_log(path):
            return True
    return path.suffix.lower() in SUFFIXES and os.path.isfile(path) and not is_typed


def _begins_as_log(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(2**16)
    if head.startswith(_GZIP):
        head = zlib.decompressobj(31).decompress(head, 2**16)
    is_archive = head.startswith(b"PK\3\4") or head[257:262] == b"ustar"
    head = head.replace(b"\0", b"")
    return b'"schema"' in head and b'"run"' in head and not is_archive


def _logs_in(folder: Path) -> list[Path]:
    """None if it has recordings. The oldest is first, since a run may go on into the next."""
    files = {path for path in folder.rglob("*") if path.is_file()}
    if found := set(filter(_is_log, files)):
        from rxpipe.blocks.formats.readers import is_recording

        found = set() if any(map(is_recording, files - found)) else found
    return sorted(found, key=lambda path: (path.stat().st_mtime, path))


def in_run_order(sources: Sequence[T]) -> list[T]:
    """The logs of one run change places until they are in its order. logrotate counts backwards."""
    runs: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)
    for place, each in enumerate(sources if len(sources) > 1 else ()):
        if isinstance(each, Log) and each.name != "-" and os.path.isfile(each.name):
            with suppress(InputError, StopIteration):
                first = next(m for m in LogReader()(each) if isinstance(m, Detection))
                runs[first.run].append((first.seq, place))
    ordered = list(sources)
    for own in runs.values():
        for (_, place), (_, taken_from) in zip(own, sorted(own), strict=True):
            ordered[place] = sources[taken_from]
    return ordered


def warn_of_ignored(source: Log, options: list[str]) -> None:
    if options:
        flags = ", ".join(f"--{each.replace('_', '-')}" for each in options)
        log.warning("%s is a log, so it ignores %s", source.name, flags)


class LogReader:
    """A damaged line is counted and skipped. One of a type that is not known is only skipped."""

    def __init__(self) -> None:
        self.damaged = self._good = self._refused = 0

    def __call__(self, source: Log) -> Iterator[Message]:
        name, self._good, self._refused = source.name, 0, 0
        if name == "-" and (sys.stdin is None or sys.stdin.isatty()):
            raise InputError("nothing is piped into standard input: pipe into it, or name a file")
        try:
            with ExitStack() as stack:
                file = stack.enter_context(
                    open(sys.stdin.fileno() if name == "-" else name, "rb", closefd=name != "-")
                )
                if file.peek(2)[:2] == _GZIP:
                    file = stack.enter_context(io.BufferedReader(gzip.GzipFile(fileobj=file)))
                encoding = "utf-16" if file.peek(2)[:2] in _UTF_16 else "utf-8-sig"
                yield from self._messages(io.TextIOWrapper(file, encoding, "replace"))
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror or error}") from None
        except (EOFError, zlib.error):  # The rest of a compressed log.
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
