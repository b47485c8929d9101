"""Running a receiver."""

import logging
from collections.abc import Generator
from contextlib import closing
from threading import Event
from typing import TYPE_CHECKING, Any

from rxpipe.api.arguments import Sources, listed, raise_all, settings_of
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.filters import refuse_grouping
from rxpipe.blocks.messages import Detection, Gap, Message

if TYPE_CHECKING:
    from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)


def receive(
    source: Sources, rate: float | str | None = None, **options: Any
) -> Generator[Message, None, None]:
    """Run a receiver, and yield every message as it comes, from `Start` to `Summary`.

    `source` is an array of samples, anything that `rxpipe detect` takes, or a list of those. The
    options are that command's, with `_` for `-`, as text or as numbers in hertz and seconds. Bad
    input raises `InputError` at once. Closing the generator stops the receiver.
    """
    from rxpipe.blocks.formats.log_file import Log
    from rxpipe.engine.batch import expand
    from rxpipe.engine.channel_choice import SeveralChannelsError
    from rxpipe.engine.run import Run

    settings = settings_of({"rate": rate, **options}, given := listed(source))
    refuse_grouping(settings.filter)
    sources = expand(given, settings)

    def run() -> Generator[Any, None, None]:
        channels: list[int] = []
        try:
            if len(sources) == 1 and not isinstance(sources[0], Log):
                with closing(Run(sources[0], settings)) as receiver:
                    yield
                    yield from receiver
                return
        except SeveralChannelsError as error:
            if not isinstance(sources[0], str):
                raise
            channels = error.channels
        yield
        yield from _all_of(sources, settings, channels)

    # One step in, errors are raised here and not at first use, and closing frees the source.
    next(messages := run())
    return messages


def _all_of(
    sources: list[Any], settings: "Settings", channels: list[int]
) -> Generator[Message, None, None]:
    """A bad recording raises its error once the others are done."""
    from rxpipe.engine.batch import replay_all

    stop, errors = Event(), []
    try:
        for message in replay_all(sources, settings, stop, channels=channels):
            if isinstance(message, InputError):
                errors.append(message)
            else:
                yield message
    finally:
        stop.set()
    raise_all(errors)


def detect(
    source: Sources, rate: float | str | None = None, **options: Any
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
