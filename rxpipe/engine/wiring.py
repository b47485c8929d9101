"""From settings to a source, a detector and an identifier."""

import dataclasses
import os
import re
from pathlib import Path
from threading import Event
from typing import Any

from rxpipe.blocks.detectors import DETECTORS
from rxpipe.blocks.detectors.base import Detector, Spec
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.readers import open_recording
from rxpipe.blocks.frames.identifier import Identifier
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.sources.stdin import StandardInput
from rxpipe.blocks.sources.stream import Stream
from rxpipe.blocks.sources.tuner import tuned
from rxpipe.blocks.sources.zmq_stream import ZmqSource
from rxpipe.blocks.sources.zmq_wire import Framing
from rxpipe.hardware.radio import FrontEnd
from rxpipe.hardware.source import SoapySource
from rxpipe.settings.detect import Settings, is_file
from rxpipe.settings.options import pairs
from rxpipe.sim.live import LiveScene

Input = str | os.PathLike[str] | Samples | Source


def open_source(what: Input, settings: Settings, stop: Event) -> Source:
    if isinstance(what, Source):
        return what
    hints = settings.hints(is_file(what))
    if not isinstance(what, str | os.PathLike):
        return ArraySource(what, hints)
    if is_file(what):
        return tuned(open_recording(Path(what), hints), settings.channel_freq)
    if what == "-":
        return StandardInput(hints)
    scheme, _, rest = str(what).partition(":")
    stream: Stream
    if scheme == "soapy":
        named = {
            field.name: getattr(settings, field.name) for field in dataclasses.fields(FrontEnd)
        }
        stream = SoapySource(rest, hints, FrontEnd(**named))
    elif scheme == "sim":
        stream = LiveScene(dict(pairs(re.sub(r",(?![\w-]+=|$)", "+", rest))), hints)
    else:
        stream = ZmqSource(
            scheme, rest, hints, Framing(settings.tags, settings.key, settings.item_size), stop
        )
    stream.stall_seconds, stream.exit_on_stall = settings.stall_timeout, settings.exit_on_stall
    return stream


def make_detector(settings: Settings, rate: float, center_freq: float | None = None) -> Detector:
    if settings.detector_name not in DETECTORS:
        raise InputError(
            f"--detector: unknown detector {settings.detector_name[:40]!r}: choose from "
            f"{', '.join(DETECTORS)}"
        )
    names = {field.name for field in dataclasses.fields(Spec)} & set(settings.declared())
    chosen: dict[str, Any] = {name: getattr(settings, name) for name in names}
    chosen.update(rate=rate, center_freq=center_freq)
    return DETECTORS[settings.detector_name](Spec(**chosen))


def make_identifier(settings: Settings, source: Source, detector: Detector) -> Identifier | None:
    return Identifier(source.rate, detector.geometry.window_samples) if settings.identify else None
