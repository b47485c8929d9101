"""SDRangel's .sdriq."""

import zlib
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import fields, stated_samples
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Hints, Mark
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Capture, Recording


def is_sdriq(head: bytes) -> bool:
    return len(head) >= 32 and zlib.crc32(head[:28]) == int.from_bytes(head[28:32], "little")


def read(path: Path, hints: Hints) -> Recording:
    file = MappedFile(path)
    rate, center, began, bits = fields(file, 0, "<IQQI")
    if not is_sdriq(file.read(0, 32)) or bits not in (16, 24):
        raise InputError(f"{path} is no .sdriq file, or its header is damaged")
    kind = SampleType(np.dtype("<i2" if bits == 16 else "<i4"))
    samples = stated_samples(file, 32, len(file) - 32, kind, channel=hints.rx_channel)
    mark = Mark(began * (10**6 if began > 10**11 else 10**9), center or None)  # Once in seconds.
    found = Recording(file, [samples], hints, rate or None, [Capture(0, mark)], "SDRangel header")
    found.scale = 1.0 if bits == 16 else 2.0**-8
    return found
