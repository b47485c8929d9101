"""A Tektronix oscilloscope's .wfm, analogue or IQ, with one frame or a FastFrame set."""

import struct
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import fields, rate_of, recording, stated_samples
from rxpipe.blocks.formats.segments import check_count
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Recording

_PLACES = {b"1": (238, 478, 804), b"2": (240, 480, 806), b"3": (240, 488, 822)}
"""By version: where the number format, the sample interval and the curve's limits are."""
_SCALARS = ("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")
_TRIGGER, _TRIGGER_BEFORE, _TRIGGERS_AFTER = "4xddi", 38, 16
"""A frame's trigger: the fraction of a sample to its first one, then the fraction of a second and
the second. The first frame's lies before the curve's limits, and the others' after them."""
_CENTER = b"IQ_centerFrequency"


def is_tektronix(head: bytes) -> bool:
    return head[2:9] == b":WFM#00"


def read(path: Path, hints: Hints) -> Recording:
    file = MappedFile(path)
    order, places = "<" if file.read(0, 1) == b"\x0f" else ">", _PLACES.get(file.read(9, 1))
    if not places:
        raise InputError(f"{path} is a .wfm of a version other than 1 to 3")
    width, curve, more_frames = fields(file, 15, order + "Bi52xI")
    (form,), (interval,), (start, stop, end) = (
        fields(file, place, order + layout)
        for place, layout in zip(places, ("I", "d", "III"), strict=True)
    )
    check_count(path, frames := more_frames + 1)
    if form >= len(_SCALARS) or np.dtype(_SCALARS[form]).itemsize != width:
        raise InputError(f"{path} is damaged: its number format is unknown")
    extra = file.read(max(0, tail := curve + frames * end), 2**16)
    is_iq, center = _CENTER in extra, None
    if is_iq:
        (center,) = fields(file, tail + extra.index(_CENTER) + len(_CENTER) + 1, order + "d")
    elif b"tekmeta!" not in extra and len(extra) not in range(8, 13):
        # What tells IQ from analogue samples lies at its end.
        raise InputError(f"{path} is damaged, or was cut short")
    kind = SampleType(np.dtype(order + _SCALARS[form]), is_iq)
    size, first = struct.calcsize(order + _TRIGGER), places[2] + _TRIGGERS_AFTER
    spots = [places[2] - _TRIGGER_BEFORE, *range(first, first + more_frames * size, size)]
    triggers = [fields(file, spot, order + _TRIGGER) for spot in spots]
    segments = [
        stated_samples(file, curve + n * end + start, stop - start, kind, channel=hints.rx_channel)
        for n in range(frames)
    ]
    _, fraction, second = triggers[0]
    seconds = [(whole - second) + part + delay * interval for delay, part, whole in triggers]
    time_ns = second * 10**9 + round(1e9 * fraction) if 0 <= fraction < 1 else None
    rate = rate_of(interval * kind.parts)  # The interval counts I and Q apart.
    return recording(file, segments, hints, rate, "Tektronix header", center, time_ns, seconds)
