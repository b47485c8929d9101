"""Replaying many recordings, in order, into the same outputs."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import product
from pathlib import Path
from threading import Event

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import sigmf
from rxpipe.blocks.formats.readers import recordings_in
from rxpipe.blocks.messages import Message
from rxpipe.engine.channel_choice import SeveralChannelsError
from rxpipe.engine.dask_workers import DaskCluster
from rxpipe.engine.outputs import Outputs
from rxpipe.engine.run import Run
from rxpipe.settings.detect import Settings, is_file

MOST_AT_ONCE = 16


def expand(sources: Sequence[str], capture: str | None) -> list[str]:
    """Folders and archives become their recordings. A SigMF pair counts once.

    What earlier runs saved in the `capture` folder is left out of a folder.
    """
    if not all(map(is_file, sources)):
        if len(sources) > 1:
            raise InputError("a stream must be the only SOURCE: run one receiver for each")
        return list(sources)
    found: dict[object, str] = {}
    for source in sources:
        paths = list(recordings_in(Path(source)))
        if capture and Path(source).is_dir():
            folder = Path(capture).resolve()
            paths = [
                p for p in paths if not (p.name.startswith("uwb-") and p.resolve().parent == folder)
            ]
        paths = paths or [Path(source)]  # Opening it will say that it holds nothing.
        for path in paths:
            found.setdefault(sigmf.base_of(path), source if paths == [Path(source)] else str(path))
    return list(found.values())


def replay_all(
    paths: Sequence[str],
    settings: Settings,
    stop: Event,
    losses: list[str] | None = None,
    channels: Sequence[int] = (),
) -> Iterator[Message | InputError]:
    """The messages of each recording in turn. A bad one gives its error, and the rest go on.

    What the outputs lost is added to `losses`. Given `channels`, each gets a run of its own.
    """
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
            product(paths, [replace(settings, channel=n) for n in channels] or [settings])
        )
        running = deque[tuple[str, Run | InputError]]()
        while True:
            while waiting and len(running) < ahead and not stop.is_set():
                path, run_settings = waiting.popleft()
                try:
                    receiver = Run(path, run_settings, stop, outputs, cluster)
                    receiver.start()
                    running.append((path, receiver))
                except SeveralChannelsError as error:
                    waiting.extendleft(
                        (path, replace(run_settings, channel=n)) for n in error.channels[::-1]
                    )
                except InputError as error:
                    running.append((path, error))
            if not running:
                return
            path, run = running.popleft()
            try:
                if isinstance(run, InputError):
                    raise run
                for message in run:
                    for sink in outputs.sinks:
                        sink.send(message)
                    yield message
            except (InputError, OSError) as error:
                yield InputError(str(error) if path in str(error) else f"{path}: {error}")
