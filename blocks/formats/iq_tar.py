"""Rohde & Schwarz .iq.tar: an XML file and the samples, mapped in place."""

from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from rxpipe.blocks.clock import parse_time
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.layout import recording, stated_samples
from rxpipe.blocks.formats.sigmf_archive import Members, members_of
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Recording

MAX_XML_BYTES = 2**22
PLANAR_WRITER = "Python iq.tar Writer"
"""RsWaveform, which puts whole channels one after the other, where instruments interleave them."""
_SCALARS = {"int8": "i1", "int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}


def describes(members: Members) -> bool:
    return any(name.suffix.lower() == ".xml" for name in members)


def read(path: Path, hints: Hints) -> Recording:
    file, members = MappedFile(path), {name.name: each for name, each in members_of(path).items()}
    found = [
        each for name, each in members.items() if name.lower().endswith(".xml") and name[0] != "."
    ]
    if len(found) != 1 or found[0].size > MAX_XML_BYTES:
        raise InputError(f"{path} does not hold one XML file of at most {MAX_XML_BYTES >> 20} MiB")
    text = file.read(found[0].offset_data, found[0].size)
    try:
        if b"<!ENTITY" in text.replace(b"\0", b""):
            raise ValueError("it declares entities")
        told = {
            node.tag: (node.text or "").strip()
            for node in reversed([*ElementTree.fromstring(text).iter()])
        }
        count, channels = int(told["Samples"]), int(told.get("NumberOfChannels", 1))
        rate, data = float(told["Clock"]), members[told["DataFilename"]]
        center = float(told["CenterFrequency"]) if "CenterFrequency" in told else None
        kind = SampleType(
            np.dtype(_SCALARS[told["DataType"]]), {"complex": True, "real": False}[told["Format"]]
        )
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(
            f"{path}: its XML is damaged, or this is missing or unknown: {error}"
        ) from None
    if (
        channels < 1
        or not data.isreg()
        or data.issparse()
        or data.size != count * channels * kind.size
    ):
        raise InputError(f"{path}: its samples are not as many as its XML says")
    start, size, own = data.offset_data, data.size, (channels, hints.rx_channel)
    if told.get("Name", "").startswith(PLANAR_WRITER) and hints.rx_channel < channels:
        start, size, own = start + hints.rx_channel * size // channels, size // channels, (1, 0)
    time_ns = None
    with suppress(KeyError, ValueError, OverflowError):
        time_ns = parse_time(told["DateTime"])
    samples = stated_samples(file, start, size, kind, *own)
    return recording(file, [samples], hints, rate, "XML", center, time_ns)
