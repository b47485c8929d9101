"""A Keysight or Agilent oscilloscope's .bin. Each of its waveforms is an --rx-channel."""

from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import fields, rate_of, recording, stated_samples
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Recording


def is_keysight(head: bytes) -> bool:
    return head[:4] in (b"AG10", b"AG01", b"AG03")


def read(path: Path, hints: Hints) -> Recording:
    file = MappedFile(path)
    size_code = "q" if file.read(2, 2) == b"03" else "i"
    at = 16 if size_code == "q" else 12
    if hints.rx_channel >= (count := fields(file, at - 4, "<i")[0]):
        raise InputError(f"{path} has no --rx-channel {hints.rx_channel}: it has {count}, from 0")
    for _ in range(hints.rx_channel + 1):
        header, buffers, points, interval = fields(file, at, "<i4xii16xd")
        data_header, kind, width, size = fields(file, at + header, "<ihh" + size_code)
        if buffers != 1:
            raise InputError(f"{path} has {buffers} buffers a waveform: acquire in normal mode")
        start = at + header + data_header
        at = start + size
    if (kind, width, size) != (1, 4, 4 * points):
        raise InputError(f"{path} holds no plain analogue waveform, or is damaged")
    samples = stated_samples(file, start, size, SampleType(np.dtype("<f4"), False))
    return recording(file, samples, hints, rate_of(interval), "Keysight header")
