"""A LeCroy oscilloscope's .trc."""

from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import fields, rate_of, recording, stated_samples
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Break, Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Capture, Recording

MAX_SEGMENTS = 100_000


def is_lecroy(head: bytes) -> bool:
    return b"WAVEDESC" in head[:40]


def read(path: Path, hints: Hints) -> Recording:
    file = MappedFile(path)
    at = file.read(0, 40).index(b"WAVEDESC")
    order = "<" if fields(file, at + 34, "B")[0] else ">"
    words, *before, size = fields(file, at + 32, order + "h2x7i")
    count, segments, interval = fields(file, at + 116, order + "i24xi28xf")
    if (
        words not in (0, 1)
        or size != count << words
        or not 0 <= segments <= min(count, MAX_SEGMENTS)
    ):
        raise InputError(f"{path} is damaged: the sizes in its header disagree")
    kind = SampleType(np.dtype(f"{order}i{1 << words}"), False)
    samples = stated_samples(file, at + sum(before), size, kind, channel=hints.rx_channel)
    # The interval is a float32, which is exact to seven digits.
    found = recording(file, samples, hints, rate_of(float(f"{interval:.7g}")), "LeCroy header")
    each = max(1, count // max(1, segments))
    found.captures += [
        Capture(n, gap=Break("gap in recording")) for n in range(each, len(samples), each)
    ]
    return found
