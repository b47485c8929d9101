"""Detection from Python. numba is imported only when one of these is called."""

import logging
import os
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Detection, Gap, Message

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
