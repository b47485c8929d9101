"""Detection from Python. numba is imported only when one of these is called."""

import logging
import os
from collections.abc import Generator, Iterable
from contextlib import closing
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Detection, Gap, Message
from rxpipe.emitters.records import Report

if TYPE_CHECKING:
    from rxpipe.engine.wiring import Input
    from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)


def receive(
    source: "Input", rate: float | str | None = None, **options: Any
) -> Generator[Message, None, None]:
    """Run a receiver, and yield every message as it comes, from `Start` to `Summary`.

    `source` is an array of samples, or anything that `rxpipe detect` takes. The options are that
    command's, with `_` for `-`, as text or as numbers in hertz and seconds. Bad input raises
    `InputError` at once. Closing the generator stops the receiver.
    """
    from rxpipe.engine.batch import expand
    from rxpipe.engine.receiver import Receiver
    from rxpipe.settings.toml_file import settings_from

    config = options.pop("config", None)
    _, settings = settings_from(
        Path(config) if config else None, {"rate": rate, **options}, [source]
    )

    paths = (
        expand([os.fsdecode(source)], settings.capture)
        if isinstance(source, str | os.PathLike)
        else []
    )

    def run() -> Generator[Any, None, None]:
        if len(paths) > 1:
            yield
            yield from _all_of(paths, settings)
            return
        with closing(Receiver(paths[0] if paths else source, settings)) as receiver:
            yield
            yield from receiver

    # One step in, errors are raised here and not at first use, and closing frees the source.
    next(messages := run())
    return messages


def _all_of(paths: list[str], settings: "Settings") -> Generator[Message, None, None]:
    """A bad recording raises its error once the others are done."""
    from rxpipe.engine.batch import replay_all

    stop, errors = Event(), []
    try:
        for message in replay_all(paths, settings, stop):
            if isinstance(message, InputError):
                errors.append(message)
            else:
                yield message
    finally:
        stop.set()
    if errors:
        raise InputError("; ".join(map(str, errors)))


def detect(
    source: "Input", rate: float | str | None = None, **options: Any
) -> Generator[Detection, None, None]:
    """Like `receive`, but yield only the detections. Gaps are logged as warnings."""
    return _detections(receive(source, rate, **options))


def _detections(messages: Generator[Message, None, None]) -> Generator[Detection, None, None]:
    with closing(messages):
        for message in messages:
            if isinstance(message, Detection):
                yield message
            elif isinstance(message, Gap):
                log.warning("gap at sample %d: %s", message.start_sample, message.cause)


def report(
    source: "Input | Iterable[Input | Message]", rate: float | str | None = None, **options: Any
) -> Report:
    """Group the frames of `source` into emitters and ranging sessions.

    `source` is anything that `receive` takes, with its options; the path of a log; or any iterable
    of those or of messages, such as a subscription with a timeout.
    """
    single = isinstance(source, str | os.PathLike) or hasattr(source, "dtype")
    inputs: Any = [source] if single else source
    return report_until(Event(), inputs, [], {"rate": rate, **options})


def report_until(
    stop: Event, inputs: Iterable[Any], logs: Iterable[str], options: dict[str, Any]
) -> Report:
    from rxpipe.emitters.log_file import LogReader, is_log
    from rxpipe.emitters.tracker import EmitterTracker
    from rxpipe.subscriber import Missed

    read, tracker = LogReader(), EmitterTracker(most_bands=64)

    def messages() -> Generator[Message, None, None]:
        for each in inputs:
            name = os.fsdecode(each) if isinstance(each, str | os.PathLike) else None
            if isinstance(each, Message):
                yield each
            elif name and (is_log(name) or (name == "-" and not options.get("format"))):
                yield from read(name)
            elif not isinstance(each, Missed):
                yield from receive(each, **options)
        for name in logs:
            yield from read(name)

    with closing(messages()) as stream:
        for message in stream:
            tracker.add(message)
            if stop.is_set():
                break
    found = tracker.report()
    found.damaged_lines = read.damaged
    return found
