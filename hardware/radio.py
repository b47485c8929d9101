"""Opening a radio, applying settings, and reading back what it really did."""

import logging
import time
from contextlib import suppress
from ctypes import byref, c_double, c_size_t
from dataclasses import dataclass
from typing import Any

from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.phy.channels import slice_tunings
from rxpipe.blocks.samples import SampleType, full_scale
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.units import si
from rxpipe.hardware.binding import RX, Kwargs, call
from rxpipe.hardware.limits import Ranges
from rxpipe.hardware.quirks import quirks_of

log = logging.getLogger(__name__)

FORMATS = ("CS16", "CS8", "CU8", "CF32")
MISTUNED_HZ = 50e6
"""A radio that reports a frequency this far off is not on the channel."""
MOST_MTU = 2**22
"""A driver that claims a larger one is not held to it."""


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
    converter: float | None = None
    """The oscillator of a frequency converter in front of the radio."""


class Radio:
    def __init__(self, arguments: str, hints: Hints, front_end: FrontEnd) -> None:
        self.stream: int | None = None
        self._channel, self._converter = hints.rx_channel, front_end.converter
        try:
            self.device: int | None = call("Device_makeStrArgs", arguments)
        except SourceError as error:
            raise InputError(
                f"cannot open the radio {arguments!r} ({error}): see `rxpipe devices`"
            ) from None
        try:
            self.quirks = quirks_of(arguments, call("Device_getDriverKey", self.device))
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
                self._set_reference(name, wanted)
        if front_end.antenna:
            self._rx("setAntenna", self._among("antenna", front_end.antenna, "listAntennas"))
        self._set_rate(hints.rate)
        self._tuning = Ranges.of(self.device, self._channel, "Frequency", "Hz")
        self._names_channel = hints.names_channel
        self.tune(hints.center_freq)
        self._set_bandwidth(front_end.bandwidth)
        for stage, decibels in front_end.gain or ():
            self._set_gain(stage, decibels)
        if (gain := self._optional("getGain")) is not None:
            self.facts.append(f"gain {gain:g} dB")
        self.facts.append(f"antenna {self._optional('getAntenna') or 'fixed'}")
        if front_end.time_source not in (None, "internal"):
            self._set_time()
        self._choose_format(hints.sample_type)
        self._stream_arguments = self.quirks.stream_arguments(self.rate)
        self._stream_arguments |= dict(front_end.stream_args or ())
        self.set_up_stream()

    def _set_reference(self, name: str, wanted: str) -> None:
        """Some radios take any name, and then run free: a bladeRF locks only for `ref_in`."""
        what, offered = f"{name.lower()} source", call(f"Device_list{name}Sources", self.device)
        if wanted not in offered:
            raise InputError(
                f"it has no {what} {wanted!r}: choose from {', '.join(offered) or 'none'}"
            )
        call(f"Device_set{name}Source", self.device, wanted)
        if (got := call(f"Device_get{name}Source", self.device)) != wanted:
            raise InputError(f"it kept its {what} at {got!r}, not {wanted!r}")
        self.facts.append(f"{name.lower()} {got}")

    def _optional(self, function: str, *arguments: Any) -> Any:
        """For a call that a run can do without. None if it fails."""
        try:
            return self._rx(function, *arguments)
        except SourceError as error:
            log.debug("%s", error)
            return None

    def _set_rate(self, wanted: float | None) -> None:
        rates = Ranges.of(self.device, self._channel, "SampleRate", "S/s")
        if wanted and not rates.is_near(wanted):
            raise InputError(
                f"it samples at {rates}, not {si(wanted, 'S/s')}. On a USRP X4x0 the rate is fixed "
                "by master_clock_rate= and the FPGA image"
            )
        self.rate = self._set("SampleRate", "S/s", wanted)
        if not 1 <= self.rate <= 1e12:
            raise InputError("it reports no sample rate: give --rate")

    def _converted(self, frequency: float) -> float:
        return abs(frequency - self._converter) if self._converter else frequency

    def choose_tuning(self, frequency: float) -> float:
        """At the antenna. Where `frequency` names a channel, a slice of it lies off its centre."""
        choices = slice_tunings(frequency, self.rate) if self._names_channel else []
        reached = (each for each in choices if self._tuning.holds(self._converted(each)))
        return next(reached, frequency)

    def check_reach(self, frequency: float) -> float:
        """What the radio itself must be tuned to, for this frequency at the antenna."""
        own = self._converted(frequency)
        if not self._tuning.holds(own):
            remedy = "Check --converter" if self._converter else "It needs a --converter"
            raise InputError(f"it tunes from {self._tuning}, not to {si(own, 'Hz', 7)}. {remedy}")
        return own

    def tune(self, frequency: float | None) -> None:
        """Sets `center_freq`, at the antenna, and whether the spectrum comes `mirrored`."""
        oscillator = self._converter or 0.0
        if oscillator and frequency is None:
            raise InputError("--converter needs a --channel or a --freq to convert")
        frequency = frequency and self.choose_tuning(frequency)
        own = None if frequency is None else self.check_reach(frequency)
        got = self._set("Frequency", "Hz", own, None)
        if own is not None and abs(got - own) > MISTUNED_HZ:
            raise InputError(f"it went to {si(got, 'Hz', 7)}, and cannot reach {si(own, 'Hz', 7)}")
        self.mirrored = frequency is not None and oscillator > frequency
        self.center_freq = oscillator - got if self.mirrored else oscillator + got

    def _set_bandwidth(self, wanted: float | None) -> None:
        """It follows the rate, unless given. Some radios would keep a narrow filter."""
        offered = Ranges.of(self.device, self._channel, "Bandwidth", "Hz")
        if wanted:
            if not offered.is_near(wanted):
                raise InputError(f"its bandwidth is {offered}, not {si(wanted, 'Hz')}")
            self._set("Bandwidth", "Hz", wanted)
        elif offered.spans:
            self._optional("setBandwidth", min(self.rate, offered.highest))
        if bandwidth := self._optional("getBandwidth"):
            self.facts.append(f"bandwidth {si(bandwidth, 'Hz')}")

    def _set_gain(self, stage: str, decibels: float | None) -> None:
        has_agc = self._optional("hasGainMode")
        switched = has_agc and self._optional("setGainMode", decibels is None) is not None
        if decibels is None:
            if not switched:
                log.warning("the radio has no automatic gain, and keeps its own: give --gain in dB")
            return
        named = [self._among("gain stage", stage, "listGains")] if stage else []
        self._rx("setGainElement" if stage else "setGain", *named, decibels)
        got = self._optional("getGainElement" if stage else "getGain", *named)
        if got is not None and abs(got - decibels) > 3:
            log.warning("the radio set its %s to %g dB, not %g", stage or "gain", got, decibels)
        if stage and got is not None:
            self.facts.append(f"{stage} {got:g} dB")

    def _set_time(self) -> None:
        """A time source gives only a pulse a second. The host's clock says which second it is."""
        try:
            if not call("Device_hasHardwareTime", self.device, ""):
                raise SourceError("it has no clock")
            if not 0.2 < time.time() % 1 < 0.6:  # Keep clear of the pulse.
                time.sleep((0.25 - time.time()) % 1)
            second = int(time.time()) + 1
            call("Device_setHardwareTime", self.device, second * 10**9, "PPS")
            time.sleep(max(0.0, second + 0.2 - time.time()))
        except SourceError as error:
            log.warning("the radio's time was not set (%s), so the host's clock is used", error)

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

    def _choose_format(self, wanted: SampleType | None) -> None:
        reported = c_double()
        native = self._rx("getNativeStreamFormat", byref(reported))
        offered = self._rx("getStreamFormats")
        if self.quirks.only_format:
            native, offered, reported.value = self.quirks.only_format, [self.quirks.only_format], 0
        usable = [
            name for name in (native, *FORMATS) if name in FORMATS and name in (native, *offered)
        ]
        chosen = [name for name in usable if wanted in (None, SampleType.parse(name))]
        if not chosen:
            raise InputError(f"it cannot stream that --format: it offers {', '.join(offered)}")
        self._format, self.sample_type = chosen[0], SampleType.parse(chosen[0])
        share = reported.value / full_scale(self.sample_type.scalar)
        # Some drivers report nonsense.
        self.scale = share if chosen[0] == native and 2**-12 <= share <= 1 else 1.0

    def set_up_stream(self) -> None:
        """Any earlier stream is closed first."""
        self._close_stream()
        channels, kwargs = c_size_t(self._channel), Kwargs.of(self._stream_arguments)
        self.stream = call(
            "Device_setupStream", self.device, RX, self._format, byref(channels), 1, byref(kwargs)
        )
        self.mtu = 1
        with suppress(SourceError):
            mtu = call("Device_getStreamMTU", self.device, self.stream)
            self.mtu = mtu if 0 < mtu <= MOST_MTU else 1

    def activate(self) -> None:
        call("Device_activateStream", self.device, self.stream, 0, 0, 0)

    def _close_stream(self) -> None:
        """Each step is tried, since an unplugged radio may fail any of them."""
        if self.stream:
            with suppress(SourceError):
                call("Device_deactivateStream", self.device, self.stream, 0, 0)
            with suppress(SourceError):
                call("Device_closeStream", self.device, self.stream)
        self.stream = None

    def close(self) -> None:
        self._close_stream()
        if self.device:
            with suppress(SourceError):
                call("Device_unmake", self.device)
        self.device = None
