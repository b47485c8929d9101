"""Which sources are logs, and the order in which to read them."""

import logging
import math
import os
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.log_file import Log, LogReader, begins_as_log
from rxpipe.blocks.messages import Detection, Status, Summary

log = logging.getLogger(__name__)

SUFFIXES = (".jsonl", ".ndjson", ".log")
OTHER_OUTPUTS = {".csv", ".pcapng", ".html"}
"""These often lie beside the logs, and need no warning."""

T = TypeVar("T")


def logs_of(source: object, is_typed: bool = False) -> list[Log]:
    """The log that a source is, or those of its folder. There are none if it holds samples.

    If the user gave a sample type, only the content makes it a log, and not a name or a pipe.
    """
    if isinstance(source, Log):
        return [source]
    if not isinstance(source, str | os.PathLike):
        return []
    path = Path(name := os.fsdecode(source))
    if name != "-" and os.path.isdir(name):
        return in_run_order([Log(str(each)) for each in _logs_in(path)])
    return [Log(name)] if begins_as_log(path) or (_may_be_log(path) and not is_typed) else []


def _may_be_log(path: Path) -> bool:
    """A pipe cannot be looked into, and a file may be empty or begin with damage."""
    with suppress(OSError, ValueError):
        return str(path) == "-" or path.is_fifo() or (_has_suffix(path) and path.is_file())
    return False


def _has_suffix(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def _logs_in(folder: Path) -> list[Path]:
    """The oldest first. A folder that has recordings too counts as one of recordings."""
    files = {p for p in folder.rglob("*") if p.is_file() and not p.name.startswith(".")}
    found = {p for p in files if begins_as_log(p) or (_has_suffix(p) and not p.stat().st_size)}
    if not found:
        return []
    from rxpipe.blocks.formats.readers import is_recording

    if any(map(is_recording, files - found)):
        return []
    if others := sorted(p.name for p in files - found if not OTHER_OUTPUTS & set(p.suffixes)):
        names = ", ".join(others[:5]) + f" and {len(others) - 5} more" * (len(others) > 5)
        log.warning("in %s, left out as no logs that can be read: %s", folder, names)
    return sorted(found, key=lambda path: (path.stat().st_mtime, path))


class _Opening(NamedTuple):
    run: str
    place: tuple[int, float]
    """How many of its run's detections came before, and a number that orders those with as many."""
    time: str | None
    """Of its first detection."""
    is_mid_run: bool


def _opening_of(source: object) -> _Opening | None:
    if not (isinstance(source, Log) and source.name != "-" and os.path.isfile(source.name)):
        return None
    with suppress(InputError, StopIteration), closing(LogReader()(source)) as messages:
        first = next(m for m in messages if isinstance(m, Detection | Status | Summary))
        if isinstance(first, Detection):
            return _Opening(first.run, (first.seq, math.inf), first.time, first.seq > 0)
        time = next((m.time for m in messages if isinstance(m, Detection)), None)
        place = first.detections, first.seq if isinstance(first, Status) else math.inf
        return _Opening(first.run, place, time, first.detections > 0 or first.seq > 0)
    return None


def in_run_order(sources: Sequence[T]) -> list[T]:
    """Rotated logs change places until they are in order of time, since logrotate counts backwards.

    They are known by one that begins in the middle of a run. Other sources stay as they were given.
    """
    found = {n: _opening_of(each) for n, each in enumerate(sources if len(sources) > 1 else ())}
    openings = {n: each for n, each in found.items() if each}
    ordered = list(sources)
    if any(each.is_mid_run for each in openings.values()):
        dated = sorted((each.time, each.run) for each in openings.values() if each.time)
        run_times = {run: time for time, run in reversed(dated)}
        runs = {each.run: n for n, each in reversed(openings.items())}
        keys = {n: (run_times.get(e.run, ""), runs[e.run], e.place) for n, e in openings.items()}
        for place, taken_from in zip(openings, sorted(keys, key=keys.__getitem__), strict=True):
            ordered[place] = sources[taken_from]
    return ordered
