"""Replaying many recordings and logs, in order, into the same outputs."""

import os
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from threading import Event

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import sigmf
from rxpipe.blocks.formats.log_file import Log
from rxpipe.blocks.formats.log_sources import in_run_order, logs_of
from rxpipe.blocks.formats.readers import recordings_in
from rxpipe.blocks.messages import Message
from rxpipe.blocks.sinks.rotation import dated
from rxpipe.engine.channel_choice import SeveralChannelsError
from rxpipe.engine.dask_workers import DaskCluster
from rxpipe.engine.log_replay import LogReplay
from rxpipe.engine.outputs import Outputs
from rxpipe.engine.run import Run
from rxpipe.engine.wiring import Input
from rxpipe.settings.detect import Settings, is_file

MOST_AT_ONCE = 16


def expand(sources: Sequence[Input], settings: Settings) -> list[Input | Log]:
    """Folders and archives become their recordings or logs. A SigMF pair counts once."""
    found: dict[object, Input | Log] = {}
    for place, source in enumerate(sources):
        if logs := logs_of(source, bool(settings.format or settings.rate)):
            found |= {each: each for each in logs}
        elif isinstance(source, str | os.PathLike) and is_file(source):
            for name in _recordings(os.fsdecode(source), settings.capture):
                found.setdefault(sigmf.base_of(Path(name)), name)
        elif isinstance(source, str) and len(sources) > 1:
            raise InputError("a stream must be the only SOURCE: run one receiver for each")
        else:
            found[place] = source
    _refuse_reading_outputs([each for each in found if isinstance(each, Log)], settings)
    return in_run_order(list(found.values()))


def _recordings(source: str, capture: str | None) -> list[str]:
    """What earlier runs saved in the `capture` folder is left out of a folder."""
    paths = list(recordings_in(Path(source)))
    if capture and Path(source).is_dir():
        folder = Path(capture).resolve()
        paths = [
            p for p in paths if not (p.name.startswith("uwb-") and p.resolve().parent == folder)
        ]
    # If it holds nothing, opening it will say so.
    return [source] if paths in ([], [Path(source)]) else list(map(str, paths))


def _refuse_reading_outputs(logs: list[Log], settings: Settings) -> None:
    outputs = [Path(each) for each in settings.output_files]
    if settings.rotate:
        outputs = [dated(each, settings.rotate, time.time()) for each in outputs if each.name]
    for each, output in product(logs, outputs):
        with suppress(OSError):
            if os.path.samestat(output.stat(), os.stat(0 if each.name == "-" else each.name)):
                raise InputError(f"{output} would be both read and written: choose another file")


def replay_all(
    sources: Sequence[Input | Log],
    settings: Settings,
    stop: Event,
    losses: list[str] | None = None,
    channels: Sequence[int] = (),
) -> Iterator[Message | InputError]:
    """The messages of each source in turn. A bad one gives its error, and the rest go on.

    What the outputs lost is added to `losses`. Given `channels`, each gets a run of its own.
    """
    logs = LogReplay(settings, stop)
    with ExitStack() as stack:
        cluster = (
            stack.enter_context(closing(DaskCluster(settings.scheduler, stop)))
            if settings.scheduler
            else None
        )
        outputs = stack.enter_context(closing(Outputs(settings, False, stop)))
        outputs.losses = [] if losses is None else losses
        outputs.wait_for_subscribers()
        # On a cluster, later files start early, so that small ones also keep every worker busy.
        ahead = min(MOST_AT_ONCE, cluster.size) if cluster else 1
        waiting = deque(
            product(sources, [replace(settings, channel=n) for n in channels] or [settings])
        )
        running = deque[tuple[str, Iterable[Message] | InputError]]()
        while True:
            while waiting and len(running) < ahead and not stop.is_set():
                source, run_settings = waiting.popleft()
                if isinstance(source, Log):
                    running.append((source.name, logs.messages(source)))
                    continue
                name = source if isinstance(source, str) else "array"
                try:
                    receiver = Run(source, run_settings, stop, outputs, cluster)
                    receiver.start()
                    running.append((name, receiver))
                except SeveralChannelsError as error:
                    waiting.extendleft(
                        (source, replace(run_settings, channel=n)) for n in error.channels[::-1]
                    )
                except InputError as error:
                    running.append((name, error))
            if not running:
                return
            name, run = running.popleft()
            try:
                if isinstance(run, InputError):
                    raise run
                for message in run:
                    for sink in outputs.sinks:
                        sink.send(message)
                    yield message
            except (InputError, OSError) as error:
                yield InputError(str(error) if name in str(error) else f"{name}: {error}")
