"""Detection from Python. numba is imported only when one of these is called."""

import logging
import os
import re
from collections.abc import Generator, Iterable
from contextlib import closing
from itertools import chain, repeat, takewhile
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Detection, Gap, Message
from rxpipe.emitters.records import Report
from rxpipe.measure.records import Measurement

if TYPE_CHECKING:
    from rxpipe.emitters.tracker import EmitterTracker
    from rxpipe.engine.wiring import Input
    from rxpipe.measure.transmitter import Measured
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
    from rxpipe.engine.channel_choice import SeveralChannelsError
    from rxpipe.engine.run import Run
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
        channels: list[int] = []
        try:
            if len(paths) < 2:
                with closing(Run(paths[0] if paths else source, settings)) as receiver:
                    yield
                    yield from receiver
                return
        except SeveralChannelsError as error:
            if not paths:
                raise
            channels = error.channels
        yield
        yield from _all_of(paths, settings, channels)

    # One step in, errors are raised here and not at first use, and closing frees the source.
    next(messages := run())
    return messages


def _all_of(
    paths: list[str], settings: "Settings", channels: list[int]
) -> Generator[Message, None, None]:
    """A bad recording raises its error once the others are done."""
    from rxpipe.engine.batch import replay_all

    stop, errors = Event(), []
    try:
        for message in replay_all(paths, settings, stop, channels=channels):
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


def measure(source: "Input", rate: float | str | None = None, **options: Any) -> list[Measurement]:
    """Measure the transmitter of each frame in `source`, which is anything that `receive` takes.

    Beside that one's options there are `frame`, `sts_key` and `sts_iv`, as in `rxpipe measure`.
    """
    errors: list[InputError] = []
    found = [done.figures for done in measure_each([source], {"rate": rate, **options}, errors)]
    if errors:
        raise InputError("; ".join(map(str, errors)))
    return found


def measure_each(
    sources: list[Any], options: dict[str, Any], errors: list[InputError]
) -> Generator["Measured", None, None]:
    """A bad input goes to `errors`, and the others are still read."""
    from rxpipe.blocks.phy.sts import StsKey
    from rxpipe.engine.batch import expand
    from rxpipe.measure.run import measure_all
    from rxpipe.settings.options import whole
    from rxpipe.settings.toml_file import settings_from

    secrets = (
        options.pop(n, None) or os.environ.get(f"RXPIPE_{n.upper()}") for n in ("sts_key", "sts_iv")
    )
    key, config, frame = (
        StsKey.parse(*secrets),
        options.pop("config", None),
        options.pop("frame", None),
    )
    wanted = None if frame is None else whole(1, 2**62)(frame)
    _, settings = settings_from(Path(config) if config else None, options, sources)
    named = all(isinstance(each, str | os.PathLike) for each in sources)
    for each in expand(list(map(os.fsdecode, sources)), None) if named else sources:
        try:
            yield from measure_all(each, settings, key, wanted)
        except InputError as error:
            errors.append(error)


def report(
    source: "Input | Iterable[Input | Message]", rate: float | str | None = None, **options: Any
) -> Report:
    """Group the frames of `source` into emitters and ranging sessions.

    `source` is anything that `receive` takes, with its options; the path of a log; or any iterable
    of those or of messages, such as a subscription with a timeout. With `beside=ADDRESS`, the
    sniffer's antenna is at that device, so that one side's time stamps give a distance.
    """
    single = isinstance(source, str | os.PathLike) or hasattr(source, "dtype")
    inputs: Any = [source] if single else source
    errors: list[InputError] = []
    tracker = new_tracker(options.pop("beside", None))
    found = report_until(Event(), tracker, inputs, [], {"rate": rate, **options}, errors)
    if errors:
        raise InputError("; ".join(map(str, errors)))
    return found


def new_tracker(beside: object) -> "EmitterTracker":
    from rxpipe.emitters.tracker import EmitterTracker

    address = None if beside is None else str(beside).lower().removeprefix("0x").replace(":", "")
    if address is not None and not re.fullmatch("[0-9a-f]{4}|[0-9a-f]{16}", address):
        raise InputError(f"--beside takes an address of 4 or 16 hex digits, not {address[:40]!r}")
    return EmitterTracker(most_bands=64, beside=address)


def report_until(
    stop: Event,
    tracker: "EmitterTracker",
    inputs: Iterable[Any],
    logs: Iterable[str],
    options: dict[str, Any],
    errors: list[InputError],
) -> Report:
    """A bad input goes to `errors`, and the others are still read."""
    from rxpipe.reporting.captures import as_in_their_runs
    from rxpipe.reporting.log_file import LogReader, is_log, logs_in
    from rxpipe.settings.toml_file import settings_from
    from rxpipe.subscriber import Missed

    config, flags = options.get("config"), {k: v for k, v in options.items() if k != "config"}
    wanted = settings_from(Path(config) if config else None, flags)[1].filter
    read = LogReader()
    given = [
        f"--{name.replace('_', '-')}"
        for name, value in options.items()
        if value is not None and name != "filter"
    ]

    def messages(each: Any, as_log: bool) -> Generator[Message, None, None]:
        name = os.fsdecode(each) if isinstance(each, str | os.PathLike) else None
        if name and (as_log or is_log(name) or (name == "-" and not options.get("format"))):
            if given:
                log.warning("%s is a log, so it ignores %s", name, ", ".join(given))
            yield from read(name)
        elif name and (found := logs_in(Path(name))):
            for path in found:
                yield from messages(path, True)
        elif isinstance(each, Message):
            yield each
        elif not isinstance(each, Missed):
            with closing(receive(each, **options)) as received:
                is_folder = name and os.path.isdir(name)
                yield from as_in_their_runs(received) if is_folder else received

    for each, as_log in chain(zip(logs, repeat(True)), zip(inputs, repeat(False))):
        try:
            with closing(messages(each, as_log)) as stream:
                for message in takewhile(lambda _: not stop.is_set(), stream):
                    is_left_out = wanted and isinstance(message, Detection) and not wanted(message)
                    tracker.add(message, not is_left_out)
        except InputError as error:
            errors.append(error)
        if stop.is_set():
            break
    found = tracker.report()
    found.damaged_lines = read.damaged
    return found
