"""Writing a scene as a SigMF recording, with the truth as annotations."""

import logging
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.sigmf import DATA, META, base_of, load_metadata, meta_path
from rxpipe.blocks.sinks.sigmf import (
    annotation,
    new_metadata,
    replacing,
    write_metadata,
)
from rxpipe.blocks.units import si
from rxpipe.sim.scene import Scene
from rxpipe.sim.simulation import frames_sent, shape_of, stored_chunks

log = logging.getLogger(__name__)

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
