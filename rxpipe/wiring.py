"""From settings to a source, a detector and sinks."""

import dataclasses
import os
from pathlib import Path
from threading import Event
from typing import Any

from rxpipe.blocks.detectors import DETECTORS
from rxpipe.blocks.detectors.base import Detector, Spec
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Samples, SampleType
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Hints, Source
from rxpipe.blocks.sources.files import open_recording
from rxpipe.blocks.sources.stdin import StandardInput
from rxpipe.blocks.sources.stream import Stream
from rxpipe.blocks.sources.zmq_stream import ZmqSource
from rxpipe.blocks.sources.zmq_wire import Framing
from rxpipe.hardware.radio import FrontEnd
from rxpipe.hardware.source import SoapySource
from rxpipe.options import pairs
from rxpipe.settings import Settings
from rxpipe.sim.live import LiveScene

Input = str | os.PathLike[str] | Samples | Source


def is_live(what: Input) -> bool:
    return isinstance(what, str) and what.startswith(("soapy:", "sim:", "zmq-sub:", "zmq-pull:"))


def open_source(what: Input, settings: Settings, stop: Event) -> Source:
    sample_type = SampleType.parse(settings.format) if settings.format else None
    hints = Hints(settings.rate, settings.tuning, sample_type, settings.rx_channel)
    if isinstance(what, Source):
        return what
    if not isinstance(what, str | os.PathLike):
        return ArraySource(what, hints)
    if what == "-":
        return StandardInput(hints)
    if not is_live(what):
        return open_recording(Path(what), hints)
    scheme, _, rest = str(what).partition(":")
    stream: Stream
    if scheme == "soapy":
        named = {
            field.name: getattr(settings, field.name) for field in dataclasses.fields(FrontEnd)
        }
        stream = SoapySource(rest, hints, FrontEnd(**named))
    elif scheme == "sim":
        stream = LiveScene(dict(pairs(rest)), hints)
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
