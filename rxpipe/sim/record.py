"""Writing a scene as a SigMF recording, with the truth as annotations."""

import logging
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.sigmf import DATA, META, base_of, load_metadata, meta_path
from rxpipe.blocks.samples import Samples, SampleType, from_complex
from rxpipe.blocks.sinks.sigmf import (
    MAX_ANNOTATIONS,
    annotation,
    new_metadata,
    replacing,
    write_metadata,
)
from rxpipe.blocks.units import si
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings

log = logging.getLogger(__name__)

CHUNK_SAMPLES = 2**20
GENERATOR = "rxpipe simulate"


def _check_replaceable(base: Path) -> None:
    """Only an earlier simulation may be overwritten, since its seed can make it again."""
    path = meta_path(base.parent / (base.name + DATA))
    if not os.path.exists(path) and not os.path.exists(base.parent / (base.name + DATA)):
        return
    with suppress(InputError):
        meta = load_metadata(path)
        makers = [str(note.values.get("core:generator")) for note in meta.objects("annotations")]
        if "rxpipe:scene" in meta.globals.values and all(m.startswith("rxpipe") for m in makers):
            return
    raise InputError(f"{base} holds samples or annotations that rxpipe did not make: rename OUT")


class SentFrame(NamedTuple):
    start: int
    stop: int
    comment: str
    carrier_offset: float
    truth: dict[str, object]


def shape_of(settings: SceneSettings) -> tuple[SampleType, int]:
    """The type of its samples, and their number."""
    kind, length = SampleType.parse(settings.format), round(settings.duration * settings.rate)
    if not kind.is_complex:
        raise InputError(f"the simulator writes complex samples, and {settings.format} is real")
    if not length:
        raise InputError("--duration is shorter than one sample")
    return kind, length


def frames_sent(scene: Scene) -> list[SentFrame]:
    _, length = shape_of(scene.settings)
    bursts = chain.from_iterable(each.bursts(0, length) for each, _ in scene.transmitters)
    if next(islice(bursts, MAX_ANNOTATIONS, None), None):
        raise InputError(
            f"more than {MAX_ANNOTATIONS:,} frames: shorten --duration or lengthen --period"
        )
    frames = (
        SentFrame(
            round(began),
            min(length, round(began + sender.burst_samples)),
            comment,
            sender.link.carrier_offset,
            sender.truth(burst, began),
        )
        for sender, comment in scene.transmitters
        for burst, began in sender.bursts(0, length)
    )
    return sorted(frames, key=lambda each: each.start)


def stored_chunks(scene: Scene) -> Iterator[tuple[int, Samples]]:
    """Each with its first index."""
    kind, length = shape_of(scene.settings)
    for start in range(0, length, CHUNK_SAMPLES):
        signal = scene.render(start, min(CHUNK_SAMPLES, length - start))
        yield start, from_complex(signal, kind.scalar)


def record(scene: Scene, out: Path, progress: Callable[[int], None] = lambda count: None) -> Path:
    """Write the two files named after `out`, in bounded memory. Returns the metadata's path."""
    settings, base = scene.settings, base_of(out)
    kind, length = shape_of(settings)
    _check_replaceable(base)
    document = new_metadata(kind, settings.rate, settings.tuned_freq, None, "Simulated by rxpipe")
    document["global"]["core:extensions"] = [
        {"name": "rxpipe", "version": "1.0.0", "optional": True}
    ]
    document["global"]["rxpipe:scene"] = {
        k: v for k, v in asdict(settings).items() if v is not None and not k.startswith("sts_")
    }
    notes, band = document["annotations"], (settings.freq, settings.rate)
    for each in frames_sent(scene):
        note = annotation(
            each.start, each.stop, *band, GENERATOR, each.comment, each.carrier_offset
        )
        notes.append(note | {f"rxpipe:{name}": value for name, value in each.truth.items()})
    try:
        base.parent.mkdir(parents=True, exist_ok=True)
        if length * kind.size > (free := shutil.disk_usage(base.parent).free):
            raise InputError(
                f"the recording needs {si(length * kind.size, 'B', 3)} and {si(free, 'B', 3)} is "
                "free: shorten --duration, giving a unit like 5ms"
            )
        with replacing(base.parent / (base.name + DATA)) as file:
            for start, chunk in stored_chunks(scene):
                file.write(chunk.data)
                progress(start + len(chunk))
        write_metadata(meta := base.parent / (base.name + META), document)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    log.info("wrote %s: %s, %d frame(s)", meta, si(settings.duration, "s"), len(notes))
    return meta
