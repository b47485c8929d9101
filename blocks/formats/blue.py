"""MIDAS BLUE files of type 1000."""

from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import fields, rate_of, recording, stated_samples
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Recording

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
    return recording(file, samples, hints, rate_of(*fields(file, 264, head + "d")), "BLUE header")
