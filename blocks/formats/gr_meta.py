"""GNU Radio's meta files: segments that each have a header, inline or in NAME.hdr."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Samples, SampleType
from rxpipe.blocks.sources.base import Hints, Mark
from rxpipe.blocks.sources.gr_tags import KEYS, Timeline, checked
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.pmt import Malformed, Reader, as_dict
from rxpipe.blocks.sources.recording import Capture, Recording

log = logging.getLogger(__name__)

MAX_HEADER_BYTES = 2**20
MAX_SEGMENTS = 1_000_000
_SCALARS = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}


def is_meta(head: bytes) -> bool:
    return (
        sum(
            b"\x07\x02\x00" + bytes([len(key)]) + key in head
            for key in (b"strt", b"cplx", b"rx_rate")
        )
        > 1
    )


def header_path(path: Path) -> Path:
    names = [path.with_name(path.name + suffix) for suffix in (".hdr", ".HDR")]
    return next(filter(Path.exists, names), names[0])


def _header(file: MappedFile, offset: int) -> dict[str, Any]:
    """The fixed fields, over the extra ones."""
    reader = Reader(file.bytes[offset : offset + MAX_HEADER_BYTES].data)
    fields = as_dict(reader.value())
    numbers = ("strt", "bytes", "size", "type")
    if not isinstance(fields, dict) or not all(
        type(fields.get(key)) is int and fields[key] >= 0 for key in numbers
    ):
        raise Malformed(f"it lacks one of {', '.join(numbers)}")
    extras = as_dict(reader.value()) if fields["strt"] > reader.position else None
    if fields["strt"] != reader.position or not isinstance(fields.get("cplx"), bool):
        raise Malformed("its length or its `cplx` is wrong")
    return {**(extras if isinstance(extras, dict) else {}), **fields}


def _sample_type(fields: dict[str, Any]) -> SampleType:
    if fields["type"] not in _SCALARS:
        raise Malformed(
            f"its sample type {fields['type']} is not byte, short, int, float or double"
        )
    kind = SampleType(np.dtype(_SCALARS[fields["type"]]), fields["cplx"])
    if not fields["size"] or fields["size"] % kind.scalar.itemsize:
        raise Malformed(f"its item size {fields['size']} does not fit its sample type")
    return kind


def read(path: Path, hints: Hints) -> Recording:
    file = MappedFile(path.with_suffix("") if path.suffix.lower() == ".hdr" else path)
    inline = is_meta(file.read(0, 149))
    headers = file if inline else MappedFile(header_path(file.path))
    timeline, pieces, captures = Timeline(None), list[Samples](), list[Capture]()
    at = offset = position = 0
    previous: float | None = None
    stale = False
    first: tuple[SampleType, float | None] | None = None
    while at < len(headers):
        try:
            fields = _header(headers, at)
            kind = hints.sample_type or _sample_type(fields)
            tags = {key: checked(key, fields[key]) for key in KEYS if key in fields}
        except Malformed as error:
            problem = f"{headers.path}: the header at byte {at} is damaged, since {error}"
            if not position or len(headers) - at > 1024:
                raise InputError(problem) from None
            log.warning("%s; reading what comes before it", problem)
            break
        if pieces and previous and "rx_time" in tags and (rate := timeline.rate):
            # Any tag starts a header, which repeats the old time. Later ones count on from that.
            step = tags["rx_time"] - previous
            stale = step == 0 or (stale and abs(step - 1e9 * len(pieces[-1]) / rate) < 2)
        previous = tags.get("rx_time")
        if stale:
            tags.pop("rx_time", None)
        gap, mark = timeline.follow(position, tags)
        now = kind, hints.rate or timeline.rate
        if position and now != first:
            raise InputError(
                f"{path}: the rate or the sample type changes at sample {position}: split it there"
            )
        if len(pieces) == MAX_SEGMENTS:
            raise InputError(f"{path} has more segments than the limit of {MAX_SEGMENTS:,}")
        first, at, size = now, at + fields["strt"], fields["bytes"]
        offset = at if inline else offset
        unclosed = not size and offset < len(file) and not is_meta(headers.read(at, 149))
        if unclosed or offset + size > len(file):
            log.warning("%s was cut short or not closed: reading to its end", file.path)
            size, at = len(file) - offset, len(headers)
        if gap or mark or not captures:
            captures.append(Capture(position, mark or Mark(), gap if position else None))
        pieces.append(file.samples(offset, size, kind, channel=hints.rx_channel))
        offset, position = offset + size, position + len(pieces[-1])
        at += size * inline
    if not inline and offset < len(file):
        log.warning("%s has %d bytes that no header describes", file.path, len(file) - offset)
    return Recording(file, pieces, hints, timeline.rate, captures, "GNU Radio headers")
