"""A LeCroy oscilloscope's .trc."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import fields, rate_of, recording, stated_samples
from rxpipe.blocks.formats.segments import check_count
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Recording


def is_lecroy(head: bytes) -> bool:
    return b"WAVEDESC" in head[:40]


def read(path: Path, hints: Hints) -> Recording:
    file = MappedFile(path)
    at = file.read(0, 40).index(b"WAVEDESC")
    if file.read(at + 16, 9) == b"LECROY_1_":
        raise InputError(f"{path} has LeCroy's template 1, which is unsupported: save it as CSV")
    order = "<" if fields(file, at + 34, "B")[0] else ">"
    words, *before, size = fields(file, at + 32, order + "h2x7i")
    count, segments, interval = fields(file, at + 116, order + "i24xi28xf")
    if words not in (0, 1) or size != count << words or not 0 <= segments <= count:
        raise InputError(f"{path} is damaged: the sizes in its header disagree")
    check_count(path, segments)
    kind = SampleType(np.dtype(f"{order}i{1 << words}"), False)
    samples = stated_samples(file, at + sum(before), size, kind, channel=hints.rx_channel)
    each, seconds = max(1, count // max(1, segments)), None
    if segments > 1 and before[3] == 16 * segments:
        # Each segment has its trigger's time, and that from the trigger to its first sample.
        pairs = fields(file, at + sum(before[:3]), f"{order}{2 * segments}d")
        seconds = [a + b for a, b in zip(pairs[::2], pairs[1::2], strict=True)]
    parts = (
        [samples[n * each : (n + 1) * each] for n in range(segments)] if segments > 1 else [samples]
    )
    rate = rate_of(float(f"{interval:.7g}"))  # A float32 is exact to seven digits.
    return recording(
        file, parts, hints, rate, "LeCroy header", None, _date(file, at, order), seconds
    )


def _date(file: MappedFile, at: int, order: str) -> int | None:
    """Of the first sample."""
    (delay,), (second, *rest) = (
        fields(file, at + 180, order + "d"),
        fields(file, at + 296, order + "d4Bh"),
    )
    with suppress(ValueError, OverflowError):
        minute, hour, day, month, year = rest
        whole = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()
        return int(whole) * 10**9 + int(1e9 * (second + delay))
    return None
