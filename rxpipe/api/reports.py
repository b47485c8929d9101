"""Grouping frames into emitters and sessions."""

import os
import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import takewhile
from threading import Event
from typing import TYPE_CHECKING, Any

from rxpipe.api.arguments import is_list_of_samples, is_one_source, raise_all, settings_of
from rxpipe.api.receiving import receive
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.filters import before_and_after_grouping
from rxpipe.blocks.messages import Detection, Message
from rxpipe.emitters.records import Report

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from rxpipe.emitters.all_frames import GroupedFrame
    from rxpipe.emitters.tracker import EmitterTracker
    from rxpipe.engine.wiring import Input


def report(
    source: "Input | Iterable[Input | Message]", rate: float | str | None = None, **options: Any
) -> Report:
    """Group the frames of `source` into emitters and ranging sessions.

    `source` is anything that `receive` takes, with its options, or any iterable of messages, such
    as a subscription with a timeout. With `beside=ADDRESS`, the sniffer's antenna is at that
    device, so that one side's time stamps give a distance.
    """
    with closing(Reporter({"rate": rate, **options})) as reporter:
        found = reporter.read(source)
    raise_all(reporter.errors)
    return found


def table(
    source: "Input | Iterable[Input | Message]", rate: float | str | None = None, **options: Any
) -> dict[str, "NDArray[Any]"]:
    """A row for each frame, as the NumPy columns that `pandas.DataFrame` takes.

    They are the columns of `rxpipe report --csv`, and the arguments are those of `report`.
    A number that is not known is NaN, and a text None. Losses are logged as warnings.
    """
    from rxpipe.reporting.frame_table import columns_of
    from rxpipe.reporting.wording import warn_of_losses

    with closing(Reporter({"rate": rate, **options}, keep_frames=True)) as reporter:
        found = reporter.read(source)
        raise_all(reporter.errors)
        warn_of_losses(found)
        return columns_of(reporter.frames())


def new_tracker(beside: object) -> "EmitterTracker":
    from rxpipe.emitters.tracker import EmitterTracker

    address = None if beside is None else str(beside).lower().removeprefix("0x").replace(":", "")
    if address is not None and not re.fullmatch("[0-9a-f]{4}|[0-9a-f]{16}", address):
        raise InputError(f"--beside takes an address of 4 or 16 hex digits, not {address[:40]!r}")
    return EmitterTracker(most_bands=64, beside=address)


class Reporter:
    """It makes one report. A bad input goes to `errors`, and the others are still read."""

    def __init__(self, options: dict[str, Any], keep_frames: bool = False) -> None:
        from rxpipe.blocks.formats.log_file import LogReader
        from rxpipe.emitters.all_frames import AllFrames

        self.tracker, self.errors = new_tracker(options.pop("beside", None)), list[InputError]()
        self._options, self._settings, self._logs = options, settings_of(options), LogReader()
        self._before, self._after = before_and_after_grouping(self._settings.filter)
        self._frames = AllFrames(self.tracker) if keep_frames or self._after else None

    def read(self, source: Any, stop: Event | None = None) -> Report:
        stop = stop or Event()
        for each in takewhile(lambda _: not stop.is_set(), self._inputs(source)):
            try:
                with closing(self._messages(each, stop)) as stream:
                    for message in takewhile(lambda _: not stop.is_set(), stream):
                        self.tracker.add(message, self._is_wanted(message))
            except InputError as error:
                self.errors.append(error)
        found = self.tracker.report()
        found.damaged_lines = self._logs.damaged
        if self._frames:
            self._frames.finish()
        if self._after:
            _narrow(found, self.frames())
        return found

    def frames(self) -> Iterator["GroupedFrame"]:
        assert self._frames
        return self._frames.passing(self._after)

    def close(self) -> None:
        if self._frames:
            self._frames.close()

    def _is_wanted(self, message: Message) -> bool:
        return not (self._before and isinstance(message, Detection)) or self._before(message)

    def _inputs(self, source: Any) -> Iterable[Any]:
        """Only a list is put in order, since an iterator may never end."""
        from rxpipe.blocks.formats.log_sources import in_run_order, logs_of

        is_single = is_one_source(source) or is_list_of_samples(source)
        given = [source] if is_single or not isinstance(source, Iterable) else source
        is_typed = bool(self._options.get("format"))
        inputs = (each for own in given for each in logs_of(own, is_typed) or [own])
        return in_run_order(_each_pair_once(inputs)) if isinstance(given, list | tuple) else inputs

    def _messages(self, each: Any, stop: Event) -> Generator[Message, None, None]:
        from rxpipe.blocks.formats.log_file import Log, warn_of_ignored
        from rxpipe.reporting.captures import as_in_their_runs
        from rxpipe.subscriber import Missed

        if isinstance(each, Log):
            options = self._options.items()
            warn_of_ignored(
                each, [n for n, value in options if value is not None and n != "filter"]
            )
            yield from self._logs(each, stop)
        elif isinstance(each, Message):
            yield each
        elif not isinstance(each, Missed):
            with closing(receive(each, **self._options_for(each))) as received:
                is_folder = isinstance(each, str | os.PathLike) and os.path.isdir(each)
                yield from as_in_their_runs(received) if is_folder else received

    def _options_for(self, source: object) -> dict[str, Any]:
        """A frame that the receiver left out would count as missing, so it filters only for its
        own outputs."""
        from rxpipe.settings.detect import is_file

        is_stream = isinstance(source, str) and not is_file(source)  # Which is published.
        must_filter = self._before and (is_stream or self._settings.has_outputs)
        return self._options if must_filter else self._options | {"filter": ""}


def _each_pair_once(inputs: Iterable[Any]) -> list[Any]:
    """A pattern like `*.sigmf-*` names both files of a recording."""
    from rxpipe.blocks.formats.sigmf import DATA, META

    named = [(os.fsdecode(e) if isinstance(e, str | os.PathLike) else "", e) for e in inputs]
    described = {name.removesuffix(META) + DATA for name, _ in named if name.endswith(META)}
    return [each for name, each in named if name not in described]


def _narrow(found: Report, frames: Iterable["GroupedFrame"]) -> None:
    """To the emitters that sent these frames, and their sessions."""
    counts = Counter(frame.emitter for frame in frames)
    found.detections, found.unidentified = counts.total(), min(found.unidentified, counts[None])
    found.emitters = [each for each in found.emitters if counts[each.emitter]]
    sessions = {each.session for each in found.emitters}
    found.sessions = [each for each in found.sessions if each.session in sessions]
    found.rounds = [each for each in found.rounds if each.session in sessions]
    found.frames = [each for each in found.frames if counts[each.emitter]]
