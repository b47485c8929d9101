"""WAV and RF64. The left channel is I, and a mono file is real-valued."""

import logging
import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.file_names import settings_in
from rxpipe.blocks.samples import Samples, SampleType
from rxpipe.blocks.sources.base import Hints, Mark
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Capture, Recording

log = logging.getLogger(__name__)

MAX_CHUNKS = 100_000
PLACEHOLDERS = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000)
"""Sizes that a recorder writes when it cannot know the true one."""
_EXTENSIBLE = 0xFFFE
_SCALARS = {
    (1, 8): "u1",
    (1, 16): "<i2",
    (1, 24): "<i4",
    (1, 32): "<i4",
    (3, 32): "<f4",
    (3, 64): "<f8",
}


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _chunk_at(file: MappedFile, offset: int) -> tuple[bytes, int] | None:
    head = file.read(offset, 8)
    named = len(head) == 8 and head[:4].replace(b" ", b"x").replace(b"_", b"x").isalnum()
    return (head[:4], int.from_bytes(head[4:], "little")) if named else None


def _chunks(file: MappedFile) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, offset and size, with the sizes that recorders get wrong put right."""
    offset, long_size = 12, None
    for _ in range(MAX_CHUNKS):
        if not (chunk := _chunk_at(file, offset)):
            if offset < len(file):
                log.warning(
                    "%s ends with %d bytes that are no WAV chunk", file.path, len(file) - offset
                )
            return
        (name, size), offset = chunk, offset + 8
        left = len(file) - offset
        if name == b"ds64":
            long_size = int.from_bytes(file.read(offset + 8, 8), "little")
        if name == b"data" and size == 0xFFFFFFFF and long_size is not None:
            size = long_size
        elif name == b"data" and size in PLACEHOLDERS:
            size = left
        following = _chunk_at(file, offset + size + size % 2) if size < left else None
        if name == b"data" and not (following and following[1] <= left):
            size += max(0, left - size) // 2**32 * 2**32  # The size has wrapped round.
            if size > left or (left and not size):
                log.warning("%s was cut short or not closed: reading to its end", file.path)
                size = left
        elif size > left:
            log.warning("%s ends within its %r chunk", file.path, name.decode())
        yield name, offset, min(size, left)
        offset += size + size % 2
    raise InputError(f"{file.path} has more chunks than the limit of {MAX_CHUNKS:,}")


def read(path: Path, hints: Hints) -> Recording:
    file = MappedFile(path)
    if not is_wav(file.read(0, 12)):
        raise InputError(f"{path} is not a WAV file: it does not start with RIFF or RF64")
    chunks = list(_chunks(file))
    small = {name: file.read(offset, min(size, 64)) for name, offset, size in chunks}
    if len(form := small.get(b"fmt ", b"")) < 16 or b"data" not in small:
        raise InputError(f"{path} is damaged: it lacks a whole `fmt ` chunk, or a `data` chunk")
    coding, channels, rate, byte_rate, frame, bits = struct.unpack_from("<HHIIHH", form)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(form[24:26], "little")
    if (coding, bits) not in _SCALARS:
        raise InputError(
            f"{path} holds {bits}-bit samples of coding {coding}: only PCM and float will do"
        )
    if not channels or frame != channels * bits // 8 or (channels > 1 and channels % 2):
        raise InputError(
            f"{path} has {channels} channels in {frame} bytes: it needs one, or I and Q pairs"
        )
    if byte_rate != rate * frame < 2**31:
        log.warning("%s states a sample rate and a byte rate that disagree", path)
    kind = hints.sample_type or SampleType(np.dtype(_SCALARS[coding, bits]), channels > 1)
    packed, streams = bits == 24 and not hints.sample_type, max(1, channels // 2)
    pieces = [
        (_three_bytes if packed else MappedFile.samples)(
            file, offset, size, kind, streams, hints.rx_channel
        )
        for name, offset, size in chunks
        if name == b"data"
    ]
    mark, named = _auxiliary(small.get(b"auxi", b"")) or Mark(), settings_in(path.stem).center_freq
    if named and mark.center_freq:  # The chunk has only 32 bits, and the name may be rounded.
        unwrapped = mark.center_freq + round((named - mark.center_freq) / 2**32) * 2**32
        if abs(unwrapped - named) <= 1e-4 * named:
            mark = Mark(mark.time_ns, unwrapped)
        elif hints.center_freq is None:
            log.warning("%s: its name and its header disagree on the frequency: give --freq", path)
    mark = Mark(mark.time_ns, mark.center_freq or named)
    recording = Recording(
        file, pieces, hints, rate or None, [Capture(0, mark)], "WAV header and name"
    )
    recording.mask = ~0xFF if packed else None
    return recording


def _three_bytes(
    file: MappedFile, offset: int, size: int, kind: SampleType, streams: int, stream: int
) -> Samples:
    """24-bit numbers, seen as 32-bit ones whose low byte belongs to the number before."""
    frames = file.samples(
        offset, size, SampleType(np.dtype("V3"), kind.is_complex), streams, stream
    )
    start = offset - 1 + 3 * kind.parts * stream if len(frames) else 0
    return np.ndarray(frames.shape, "<i4", file.bytes, start, (3 * kind.parts * streams, 3))


def _auxiliary(chunk: bytes) -> Mark | None:
    """SpectraVue's chunk: two Windows times, and the frequency. Some programs put XML there."""
    try:
        year, month, _, day, hour, minute, second, ms, hertz = struct.unpack_from("<8H16xI", chunk)
        began = int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())
    except struct.error:
        return None
    except ValueError:
        return Mark(None, hertz) if hertz and not any(chunk[:16]) else None
    return Mark(began * 10**9 + ms * 10**6, hertz or None)
