"""MIDAS BLUE files of type 1000."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import fields, rate_of, recording, stated_samples
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Recording

EPOCH_1950 = 631_152_000
"""Seconds from the start of its timecode to 1970."""
MAX_KEYWORD_BYTES = 2**20
_SCALARS = {b"B": "i1", b"I": "i2", b"L": "i4", b"F": "f4", b"D": "f8"}


def is_blue(head: bytes) -> bool:
    return head[:8] in (b"BLUEEEEI", b"BLUEIEEE")


def read(path: Path, hints: Hints) -> Recording:
    file = MappedFile(path)
    head, data = ("<" if file.read(at, 4) == b"EEEI" else ">" for at in (4, 8))
    detached, start, size, kind, shape, scalar = fields(file, 12, head + "i16xddicc")
    if detached or kind // 1000 != 1 or shape not in b"SC" or scalar not in _SCALARS:
        raise InputError(f"{path} is no BLUE file of type 1000 with its own real or complex data")
    if not (512 <= start < 2**62 and 0 <= size < 2**62):
        raise InputError(f"{path} is damaged: its header places the samples outside it")
    own = SampleType(np.dtype(data + _SCALARS[scalar]), shape == b"C")
    samples = stated_samples(file, int(start), int(size), own, channel=hints.rx_channel)
    (timecode,), (first, interval) = fields(file, 56, head + "d"), fields(file, 256, head + "dd")
    seconds = timecode - EPOCH_1950
    time_ns = (
        round(1e6 * seconds) * 1000 + round(1e9 * first)
        if abs(seconds) + abs(first) < 1e10
        else None
    )
    center = _frequency(file, head) if own.is_complex else None
    return recording(file, [samples], hints, rate_of(interval), "BLUE header", center, time_ns)


def _frequency(file: MappedFile, order: str) -> float | None:
    """The keyword RF_FREQ, from the extended header or else from the main one."""
    blocks, size = fields(file, 24, order + "ii")
    at, stop = 512 * blocks, min(len(file), 512 * blocks + min(size, MAX_KEYWORD_BYTES))
    with suppress(ValueError, InputError):
        while 0 < at < stop - 8:
            length, besides, tag_length, kind = fields(file, at, order + "ihBc")
            if not 8 <= besides <= length <= stop - at:
                break
            value = file.read(at + 8, min(64, length - besides))
            if file.read(at + 8 + length - besides, tag_length) == b"RF_FREQ":
                return float(
                    np.frombuffer(value, order + _SCALARS[kind], 1)[0]
                    if kind in _SCALARS
                    else value.strip(b"\0")
                )
            at += length
        if match := re.search(rb"RF_FREQ=([-+.\deE]+)", file.read(164, 92)):
            return float(match[1])
    return None
