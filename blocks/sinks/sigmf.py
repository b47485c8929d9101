"""Writing SigMF, so that a failure never leaves half a file under a real name."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.sigmf_meta import MAX_BYTES
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sinks.description import describe, since_previous
from rxpipe.blocks.sinks.evidence import Evidence

MAX_ANNOTATIONS = 100_000
"""More would pass the limit on metadata, and the recording would no longer open."""


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write beside `path`, and take its place only once all is on disk."""
    path = path.resolve()
    draft = path.with_name(f".rxpipe-{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_metadata(path: Path, document: dict[str, Any]) -> None:
    text = json.dumps(document, indent=2, ensure_ascii=False) + "\n"
    if len(raw := text.encode(errors="backslashreplace")) > MAX_BYTES:
        raise InputError(f"{path} would pass the limit of {MAX_BYTES >> 20} MiB: use --csv")
    with replacing(path) as file:
        file.write(raw)


def new_metadata(
    kind: SampleType, rate: float, center_freq: float | None, time: str | None, description: str
) -> dict[str, Any]:
    capture = {"core:sample_start": 0, "core:frequency": center_freq, "core:datetime": time}
    return {
        "global": {
            "core:datatype": kind.name,
            "core:sample_rate": rate,
            "core:version": "1.2.0",
            "core:recorder": "rxpipe",
            "core:description": description,
        },
        "captures": [{key: value for key, value in capture.items() if value is not None}],
        "annotations": [],
    }


def annotation(
    start: int,
    stop: int,
    center: float | None,
    rate: float,
    generator: str,
    comment: str,
    offset: float = 0.0,
) -> dict[str, Any]:
    """A UWB signal `offset` from the centre. inspectrum shows it only with both frequency edges."""
    low, high = max(-rate / 2, offset - CHIP_RATE / 2), min(rate / 2, offset + CHIP_RATE / 2)
    return {
        "core:sample_start": start,
        "core:sample_count": stop - start,
        "core:freq_lower_edge": (center or 0.0) + low,
        "core:freq_upper_edge": (center or 0.0) + high,
        "core:label": "UWB",
        "core:generator": generator,
        "core:comment": comment,
    }


def annotation_of(evidence: Evidence, start: int, stop: int, generator: str) -> dict[str, Any]:
    found = evidence.detection
    comment = f"{describe(found) or found.detector}, log10 p {found.log10_p:.1f}"
    if since := since_previous(found):
        comment += f"; {since} after the one before"
    center = found.tuned_freq or found.center_freq
    return annotation(start, stop, center, evidence.source.rate, generator, comment)
