"""Rohde & Schwarz .wv waveforms: text tags in braces, the last of which holds cs16."""

import re
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import recording, stated_samples
from rxpipe.blocks.samples import SampleType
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
    try:
        rate = float(tags[b"CLOCK"]) if b"CLOCK" in tags else None
    except ValueError:
        raise InputError(f"{path} is damaged: its CLOCK is no number") from None
    samples = stated_samples(
        file, start, size, SampleType(np.dtype("<i2")), channel=hints.rx_channel
    )
    return recording(file, samples, hints, rate, "CLOCK tag")
