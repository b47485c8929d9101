"""Rohde & Schwarz .wv waveforms: text tags in braces, the last of which holds cs16."""

import re
from itertools import accumulate
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import recording, stated_samples
from rxpipe.blocks.samples import Samples, SampleType
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Recording

MAX_TAGS = 10_000


def is_wv(head: bytes) -> bool:
    return head.startswith(b"{TYPE:") and b"WV" in head[:24]


def read(path: Path, hints: Hints) -> Recording:
    file, at, tags = MappedFile(path), 0, dict[bytes, bytes]()
    for _ in range(MAX_TAGS):
        text = file.read(at, 2**16)
        if sized := re.match(rb"\s*\{([^:{}]+)-(\d{1,18}): ?#", text):
            start, size = at + sized.end(), int(sized[2]) - 1
            if sized[1] == b"WWAVEFORM":
                raise InputError(f"{path} is encrypted, and only its instrument can read it")
            if sized[1] == b"WAVEFORM":
                break
            at = start + size + 1
        elif plain := re.match(rb"\s*\{([^:{}]+):([^}]*)\}", text):
            tags[plain[1]], at = plain[2].strip(), at + plain.end()
        else:
            raise InputError(f"{path} is damaged: byte {at} starts no tag, and no waveform came")
    else:
        raise InputError(f"{path} has more tags than the limit of {MAX_TAGS:,}")
    if start + size < len(file) and file.read(start + size, 1) != b"}":
        raise InputError(f"{path} is damaged: its waveform does not end where its tag says")
    samples = stated_samples(
        file, start, size, SampleType(np.dtype("<i2")), channel=hints.rx_channel
    )
    try:
        segments = _segments(tags, samples)
    except ValueError:
        raise InputError(f"{path} is damaged: its clocks or its segments cannot be read") from None
    if hints.variable:
        if not (hints.variable.isdecimal() and 0 < int(hints.variable[:9]) <= len(segments)):
            raise InputError(
                f"{path}: --variable takes a segment's number, from 1 to {len(segments)}"
            )
        segments = [segments[int(hints.variable) - 1]]
    if len({rate for _, rate in segments}) > 1:
        raise InputError(
            f"{path} has {len(segments)} segments at different rates: choose one with --variable N"
        )
    # A generator plays its segments when it is told to, so they have no times.
    return recording(file, [own for own, _ in segments], hints, segments[0][1], "CLOCK tag")


def _segments(tags: dict[bytes, bytes], samples: Samples) -> list[tuple[Samples, float | None]]:
    """Each with its rate. Raises ValueError."""
    rate = float(tags[b"CLOCK"]) if b"CLOCK" in tags else None
    if b"MWV_SEGMENT_LENGTH" not in tags:
        return [(samples, rate)]
    lengths = list(map(int, tags[b"MWV_SEGMENT_LENGTH"].split(b",")))
    starts = [0, *accumulate(lengths[:-1])]
    if b"MWV_SEGMENT_START" in tags:
        starts = list(map(int, tags[b"MWV_SEGMENT_START"].split(b",")))
    rates = [rate] * len(lengths)
    # In the other modes, every segment was resampled to one clock.
    if (
        tags.get(b"MWV_SEGMENT_CLOCK_MODE", b"UNCHANGED") == b"UNCHANGED"
        and b"MWV_SEGMENT_CLOCK" in tags
    ):
        rates = list(map(float, tags[b"MWV_SEGMENT_CLOCK"].split(b",")))
    if min(*starts, *lengths) < 0 or sum(lengths) > 2 * len(samples):
        raise ValueError
    return [(samples[a : a + n], own) for a, n, own in zip(starts, lengths, rates, strict=True)]
