"""What the readers of instruments' files share."""

import logging
import struct
from collections.abc import Sequence
from typing import Any

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.segments import check_count, gaps_between
from rxpipe.blocks.samples import Samples, SampleType
from rxpipe.blocks.sources.base import Hints, Mark
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Capture, Recording

log = logging.getLogger(__name__)


def fields(file: MappedFile, offset: int, layout: str) -> tuple[Any, ...]:
    if not 0 <= offset <= len(file) - struct.calcsize(layout):
        raise InputError(f"{file.path} is damaged, or was cut short within its header")
    return struct.unpack(layout, file.read(offset, struct.calcsize(layout)))


def stated_samples(
    file: MappedFile, offset: int, size: int, kind: SampleType, channels: int = 1, channel: int = 0
) -> Samples:
    """Those that a header places, as far as the file holds them."""
    if not (0 <= offset <= len(file) and size >= 0):
        raise InputError(f"{file.path} is damaged: its header places the samples outside it")
    if size > len(file) - offset:
        log.warning("%s holds fewer samples than its header says: reading to its end", file.path)
    return file.samples(offset, min(size, len(file) - offset), kind, channels, channel)


def one_channel(array: Samples, name: str, channel: int) -> Samples:
    """As (n, 1) or (n, 2), without a copy. Rows or columns will do: two real ones are I and Q."""
    array = array.reshape(-1, 1) if array.ndim < 2 else array.squeeze() if array.ndim > 2 else array
    array = array.reshape(-1, 1) if array.ndim < 2 else array
    if array.ndim > 2 or array.dtype.kind not in "ciuf" or array.real.dtype.itemsize > 8:
        raise InputError(f"{name} is {array.dtype} of shape {array.shape}, which are no samples")
    paired = array.dtype.kind != "c" and array.shape[1] == 2
    array = array.T if array.shape[0] < array.shape[1] and not paired else array
    paired = array.dtype.kind != "c" and array.shape[1] == 2
    if channel >= (count := 1 if paired else array.shape[1]):
        raise InputError(f"{name} has no --rx-channel {channel}: it has {count}, from 0")
    column = array if paired else array[:, channel : channel + 1]
    return column.view(array.real.dtype) if array.dtype.kind == "c" else column


def rate_of(interval: float) -> float | None:
    return 1 / interval if interval > 0 else None


def recording(
    file: MappedFile,
    segments: Sequence[Samples],
    hints: Hints,
    rate: float | None,
    origin: str,
    center: float | None = None,
    time_ns: int | None = None,
    seconds: Sequence[float] | None = None,
) -> Recording:
    """`seconds` are those of each segment's first sample, from any origin."""
    check_count(file.path, len(segments))
    kind = SampleType(segments[0].dtype, segments[0].shape[1] == 2)
    if hints.sample_type and hints.sample_type != kind:
        log.warning("%s tells its own sample type, so --format is left aside", file.path)
    center = center if center is not None and abs(center) <= 1e12 else None
    captures = [Capture(0, Mark(time_ns, center))]
    lengths = [len(each) for each in segments if len(each)]
    captures += gaps_between(lengths, seconds, hints.rate or rate or 1.0)
    return Recording(file, segments, hints, rate, captures, origin)
