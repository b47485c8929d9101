"""From settings to a source, a detector and a frame finder."""

import dataclasses
import os
import re
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from rxpipe.blocks.decode.finder import FrameFinder, Wanted
from rxpipe.blocks.detectors import DETECTORS
from rxpipe.blocks.detectors.banks import LOWEST_RATE
from rxpipe.blocks.detectors.base import Detector, Spec
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.readers import open_recording
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.sources.recording import Recording
from rxpipe.blocks.sources.stdin import StandardInput
from rxpipe.blocks.sources.stream import Stream
from rxpipe.blocks.sources.tuner import tuned, tuned_stream
from rxpipe.blocks.sources.zmq_stream import ZmqSource
from rxpipe.blocks.sources.zmq_wire import Framing
from rxpipe.engine.channel_choice import (
    channel_beside,
    channels_held,
    on_busy_channel,
    on_nearest_channel,
)
from rxpipe.engine.input_options import check_options, kind_of
from rxpipe.hardware.radio import FrontEnd
from rxpipe.hardware.scan import ScanningSource
from rxpipe.hardware.source import SoapySource
from rxpipe.settings.detect import Settings, is_file
from rxpipe.settings.options import pairs
from rxpipe.sim.live import LiveScene

Input = str | os.PathLike[str] | Samples | Source


def open_source(what: Input, settings: Settings, stop: Event) -> Source:
    if isinstance(what, Source):
        return what
    hints, scans = settings.hints(is_file(what)), len(settings.channel_freqs) > 1
    check_options(kind := kind_of(what), settings)
    if kind == "radio":
        named = {
            field.name: getattr(settings, field.name) for field in dataclasses.fields(FrontEnd)
        }
        radio = str(what).removeprefix("soapy:"), hints, FrontEnd(**named)
        if scans and settings.freq is not None:
            raise InputError("a radio that visits several channels takes no --freq")
        if scans:
            return _watched(
                ScanningSource(*radio, settings.channel_freqs, settings.dwell), settings
            )
        return _tuned_stream(SoapySource(*radio), settings)
    if isinstance(what, str | os.PathLike) and is_file(what):
        return _tuned(open_recording(Path(os.fsdecode(what)), hints), settings)
    if not isinstance(what, str):
        array = ArraySource(np.asarray(what), hints)
        # One that is on its channel is never decimated, so that indices stay the caller's.
        return array if array.center_freq == settings.channel_freq else _tuned(array, settings)
    scheme, _, rest = what.partition(":")
    stream: Stream
    if what == "-":
        stream = StandardInput(hints)
    elif scheme == "sim":
        stream = LiveScene(dict(pairs(re.sub(r",(?![\w-]+=|$)", "+", rest))), hints)
    else:
        stream = ZmqSource(
            scheme, rest, hints, Framing(settings.tags, settings.key, settings.item_size), stop
        )
    stream.mirrored = settings.swap_iq
    return _tuned_stream(stream, settings)


def _tuned(stored: Recording | ArraySource, settings: Settings) -> Source:
    needs_one_band = settings.detector_name in ("auto", "coherence")
    if settings.channel_freq is None and needs_one_band and (held := channels_held(stored)):
        return on_busy_channel(stored, held)
    if settings.channel_freq is None and stored.sample_type.is_complex:
        return on_nearest_channel(stored)
    return tuned(stored, settings.channel_freq)


def _tuned_stream(stream: Stream, settings: Settings) -> Source:
    return tuned_stream(_watched(stream, settings), settings.channel_freq or channel_beside(stream))


def _watched(stream: Stream, settings: Settings) -> Stream:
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


def make_frame_finder(settings: Settings, source: Source, detector: Detector) -> FrameFinder | None:
    if not settings.identify or source.rate < LOWEST_RATE:
        return None
    return FrameFinder(source, detector, Wanted(settings.decode, settings.cir))
