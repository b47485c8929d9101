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
from rxpipe.settings import Settings

Input = str | os.PathLike[str] | Samples | Source


def open_source(what: Input, settings: Settings, stop: Event) -> Source:
    sample_type = SampleType.parse(settings.format) if settings.format else None
    hints = Hints(settings.rate, settings.tuning, sample_type, settings.rx_channel)
    if isinstance(what, Source):
        return what
    if not isinstance(what, str | os.PathLike):
        return ArraySource(what, hints)
    if what == "-":
        return StandardInput(hints)
    return open_recording(Path(what), hints)


def make_detector(settings: Settings, rate: float, center_freq: float | None = None) -> Detector:
    if settings.detector not in DETECTORS:
        raise InputError(
            f"--detector: unknown detector {settings.detector[:40]!r}: choose from "
            f"{', '.join(DETECTORS)}"
        )
    names = {field.name for field in dataclasses.fields(Spec)} & set(settings.declared())
    chosen: dict[str, Any] = {name: getattr(settings, name) for name in names}
    chosen.update(rate=rate, center_freq=center_freq)
    return DETECTORS[settings.detector](Spec(**chosen))
