"""Opening a radio, applying settings, and reading back what it really did."""

import logging
from contextlib import suppress
from ctypes import byref, c_double, c_size_t
from dataclasses import dataclass
from typing import Any

from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.samples import SampleType, full_scale
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.units import si
from rxpipe.hardware.binding import RX, Kwargs, call

log = logging.getLogger(__name__)

FORMATS = ("CS16", "CS8", "CU8", "CF32")


@dataclass(frozen=True)
class FrontEnd:
    """Settings beyond rate and frequency. None leaves the driver's own."""

    gain: tuple[tuple[str, float | None], ...] | None = None
    """(stage, dB). An empty stage is the overall gain, and no value is automatic gain."""
    antenna: str | None = None
    bandwidth: float | None = None
    clock_source: str | None = None
    time_source: str | None = None
    stream_args: tuple[tuple[str, str], ...] | None = None


class Radio:
    def __init__(self, arguments: str, hints: Hints, front_end: FrontEnd) -> None:
        self.stream: int | None = None
        self._channel = hints.rx_channel
        try:
            self.device: int | None = call("Device_makeStrArgs", arguments)
        except SourceError as error:
            raise InputError(
                f"cannot open the radio {arguments!r} ({error}): see `rxpipe devices`"
            ) from None
        try:
            self._configure(hints, front_end)
        except (SourceError, InputError) as error:
            self.close()
            raise InputError(f"cannot set up the radio: {error}") from None

    def _rx(self, function: str, *arguments: Any) -> Any:
        return call("Device_" + function, self.device, RX, self._channel, *arguments)

    def _configure(self, hints: Hints, front_end: FrontEnd) -> None:
        if self._channel >= (count := call("Device_getNumChannels", self.device, RX)):
            raise InputError(f"it has no --rx-channel {self._channel}: it has {count}, from 0")
        self.facts: list[str] = []
        """What it reports of its settings."""
        # The clock comes first, since the rates on offer may depend on it.
        for name, wanted in (("Clock", front_end.clock_source), ("Time", front_end.time_source)):
            if wanted:
                call(f"Device_set{name}Source", self.device, wanted)
                self.facts.append(f"{name.lower()} {call(f'Device_get{name}Source', self.device)}")
        if front_end.antenna:
            self._rx("setAntenna", self._among("antenna", front_end.antenna, "listAntennas"))
        self.rate = self._set("SampleRate", "S/s", hints.rate)
        if not 1 <= self.rate <= 1e12:
            raise InputError("it reports no sample rate: give --rate")
        self.center_freq = self._set("Frequency", "Hz", hints.center_freq, None)
        if bandwidth := self._set("Bandwidth", "Hz", front_end.bandwidth):
            self.facts.append(f"bandwidth {si(bandwidth, 'Hz')}")
        for stage, decibels in front_end.gain or ():
            self._rx("setGainMode", decibels is None)
            if stage:
                self._rx("setGainElement", self._among("gain stage", stage, "listGains"), decibels)
                self.facts.append(f"{stage} {self._rx('getGainElement', stage):g} dB")
            elif decibels is not None:
                self._rx("setGain", decibels)
        self.facts += [
            f"gain {self._rx('getGain'):g} dB",
            f"antenna {self._rx('getAntenna') or 'fixed'}",
        ]
        self._set_up_stream(hints.sample_type, dict(front_end.stream_args or ()))

    def _among(self, what: str, name: str, listing: str) -> str:
        if name not in (names := self._rx(listing)):
            raise InputError(f"it has no {what} {name!r}: choose from {', '.join(names) or 'none'}")
        return name

    def _set(self, name: str, unit: str, wanted: float | None, *more: Any) -> float:
        if wanted is not None:
            self._rx("set" + name, wanted, *more)
        got = float(self._rx("get" + name))
        if wanted is not None and abs(got - wanted) > 1e-7 * wanted:
            log.warning(
                "the radio set its %s to %s, not %s", name, si(got, unit, 9), si(wanted, unit, 9)
            )
        return got

    def _set_up_stream(self, wanted: SampleType | None, arguments: dict[str, str]) -> None:
        reported = c_double()
        native, offered = (
            self._rx("getNativeStreamFormat", byref(reported)),
            self._rx("getStreamFormats"),
        )
        usable = [
            name for name in (native, *FORMATS) if name in FORMATS and name in (native, *offered)
        ]
        chosen = [name for name in usable if wanted in (None, SampleType.parse(name))]
        if not chosen:
            raise InputError(f"it cannot stream that --format: it offers {', '.join(offered)}")
        self.sample_type = SampleType.parse(chosen[0])
        share = reported.value / full_scale(self.sample_type.scalar)
        self.scale = (
            share if chosen[0] == native and 2**-12 <= share <= 1 else 1.0
        )  # Some report nonsense.
        channels, kwargs = c_size_t(self._channel), Kwargs.of(arguments)
        self.stream = call(
            "Device_setupStream", self.device, RX, chosen[0], byref(channels), 1, byref(kwargs)
        )

    def activate(self) -> None:
        call("Device_activateStream", self.device, self.stream, 0, 0, 0)

    def close(self) -> None:
        """Each step is tried, since an unplugged radio may fail any of them."""
        steps: list[tuple[Any, ...]] = [("unmake",)] if self.device else []
        if self.stream:
            steps[:0] = [("deactivateStream", self.stream, 0, 0), ("closeStream", self.stream)]
        for function, *arguments in steps:
            with suppress(SourceError):
                call("Device_" + function, self.device, *arguments)
        self.device = self.stream = None
