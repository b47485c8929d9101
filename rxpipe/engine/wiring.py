"""From settings to a source, a detector and a frame decoder."""

import dataclasses
import os
import re
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from rxpipe.blocks.decode.decoder import FrameDecoder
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
from rxpipe.blocks.sources.tuner import Tuner, tuned, tuned_stream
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
from rxpipe.sim.simulation import Simulation

Input = str | os.PathLike[str] | Samples | Simulation | Source


def open_source(what: Input, settings: Settings, stop: Event) -> Source:
    if isinstance(what, Source):
        return what
    if isinstance(what, Simulation):
        rate, freq = settings.rate or what.rate, settings.freq or what.center_freq
        what, settings = what.samples, dataclasses.replace(settings, rate=rate, freq=freq)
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
        return _tuned(open_recording(Path(os.fsdecode(what)), hints), settings, stop)
    if not isinstance(what, str):
        array = ArraySource(np.asarray(what), hints)
        # One that is on its channel is never decimated, so that indices stay the caller's.
        is_on_channel = array.center_freq == settings.channel_freq
        return array if is_on_channel else _tuned(array, settings, stop)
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


def reopen(path: str, settings: Settings, channel: float | None) -> Source:
    """A recording as `open_source` gave it elsewhere, with the `channel` that it was tuned to."""
    stored = open_recording(Path(path), settings.hints(for_file=True))
    return Tuner(stored, channel) if channel else tuned(stored, settings.channel_freq)


def _tuned(stored: Recording | ArraySource, settings: Settings, stop: Event) -> Source:
    needs_one_band = settings.detector_name in ("auto", "coherence")
    if settings.channel_freq is None and needs_one_band and (held := channels_held(stored)):
        return on_busy_channel(stored, held, settings.duration, stop)
    if settings.channel_freq is None and stored.sample_type.is_complex:
        return on_nearest_channel(stored, stop)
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


def fitted_to(source: Source, settings: Settings) -> Settings:
    """`auto` reads a little past each window. A recording of just one window gets `coherence`."""
    if settings.detector or settings.detector_name != "auto" or source.length is None:
        return settings
    one_window = dataclasses.replace(settings, detector="coherence")

    def fits(each: Settings) -> bool:
        return make_detector(each, source.rate).geometry.windows_in(source.length or 0) > 0

    with suppress(InputError):  # The rate may be too high for `coherence`.
        if not fits(settings) and fits(one_window):
            return one_window
    return settings


def make_decoder(settings: Settings, source: Source) -> FrameDecoder | None:
    return FrameDecoder(source) if settings.identify and source.rate >= LOWEST_RATE else None
