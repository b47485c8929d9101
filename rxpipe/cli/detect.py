"""`rxpipe detect`"""

import gc
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.messages import Message
from rxpipe.cli.flags import flags_of
from rxpipe.cli.signals import stop_on_signals
from rxpipe.cli.table import Table, print_json
from rxpipe.cli.terminal import complain, progress_bar
from rxpipe.settings.detect import Settings
from rxpipe.settings.toml_file import settings_from

_SOURCE = (
    "Recordings, logs or folders, - for standard input, soapy:driver=NAME, zmq-sub:ENDPOINT, "
    "zmq-pull:ENDPOINT, or sim: for a simulated scene."
)


@flags_of(Settings)
def detect(
    source: Annotated[list[str] | None, typer.Argument(metavar="SOURCE", help=_SOURCE)] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read options from TOML. Flags win.")
    ] = None,
    **values: Any,
) -> None:
    """Find, decode and time the frames in recordings or a stream, or replay a log."""
    stored_source, settings = settings_from(config, values, source or [])
    if not (source := source or stored_source):
        raise InputError("detect needs a SOURCE, such as a recording: see `rxpipe detect --help`")
    from rxpipe.engine.batch import expand
    from rxpipe.engine.channel_choice import SeveralChannelsError

    sources = expand(source, settings)
    channels: list[int] = []
    try:
        if len(sources) == 1 and isinstance(sources[0], str):
            return _detect_one(sources[0], settings)
    except SeveralChannelsError as error:
        channels = error.channels
    return _detect_many(sources, settings, channels)


def _printer(settings: Settings, name_runs: bool) -> Callable[[Message], None]:
    if settings.pcap != "-":
        return print_json if settings.json else Table(name_runs, None, settings.bytes)
    if settings.json:
        raise InputError("--json and --pcap - both need standard output: use --log for the JSON")
    return Table(name_runs, sys.stderr, settings.bytes)


def _detect_one(source: str, settings: Settings) -> None:
    from rxpipe.engine.run import Run

    stop, show = threading.Event(), _printer(settings, False)
    receiver = Run(source, settings, stop, prompt=settings.json)
    gc.freeze()  # A full collection of numba's objects would pause a replay for long.
    bar = progress_bar(
        receiver.source.name, receiver.source.length, lambda: receiver.collector.position
    )
    with stop_on_signals(stop), bar:
        for message in receiver:
            show(message)
    _check(receiver.outputs.losses)


def _check(losses: list[str]) -> None:
    if losses:
        raise SourceError("; ".join(losses))


def _detect_many(sources: list[Any], settings: Settings, channels: list[int]) -> None:
    from rxpipe.engine.batch import replay_all

    stop, show = threading.Event(), _printer(settings, True)
    done = failed = 0
    losses: list[str] = []
    with (
        stop_on_signals(stop),
        progress_bar(
            f"{len(sources)} file(s)", len(sources), lambda: min(len(sources), done + failed)
        ),
    ):
        for message in replay_all(sources, settings, stop, losses, channels):
            if isinstance(message, InputError):
                if len(sources) == 1 and not channels:
                    raise message
                failed += 1
                complain(message)
            else:
                done += message.type == "summary"
                show(message)
    _check(losses)
    if failed:
        raise InputError(f"{failed} of {len(sources)} recordings failed")
