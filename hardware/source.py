"""The `soapy:` source."""

import logging
import time

import numpy as np

from rxpipe.blocks.clock import is_date
from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.base import Arrived, Break, Hints, Item, Mark
from rxpipe.blocks.sources.stream import POLL_SECONDS, Stream
from rxpipe.hardware import read_loop as loop
from rxpipe.hardware.binding import last_error, read_stream_address
from rxpipe.hardware.radio import FrontEnd, Radio
from rxpipe.hardware.rate_check import RateCheck

log = logging.getLogger(__name__)

CAUSES = {loop.OVERFLOW: "overflow", loop.CORRUPTION: "corruption"}


class SoapySource(Stream):
    """A loss is reported with the next packet, since only its time tells how much was lost."""

    live = True

    def __init__(self, arguments: str, hints: Hints, front_end: FrontEnd) -> None:
        self.name, self._request = f"soapy:{arguments}", (arguments, hints, front_end)
        self._radio = radio = Radio(*self._request)
        self.rate, self.sample_type, self.scale = radio.rate, radio.sample_type, radio.scale
        self.center_freq, self.mirrored = radio.center_freq, radio.mirrored != hints.swap_iq
        self.chose_tuning = hints.names_channel
        log.info("the radio reports %s", ", ".join(radio.facts))
        self._cause: str | None = None  # Of a loss that is not yet reported.
        self._failure: SourceError | None = None
        self._began = False
        self._rate_check = RateCheck(self.rate)

    def start(self) -> None:
        radio, timeout = self._radio, round(1e6 * POLL_SECONDS)
        assert radio.device and radio.stream
        handles = read_stream_address(), radio.device, radio.stream
        self._port = loop.Port(*handles, self.sample_type.size, timeout, self.rate / 1e9)
        self._last = np.array([0, -1])  # The latest stamp, and the samples since; -1 before any.
        self._heard = time.monotonic()
        # Compile before activating.
        loop.read_packets(self._port, 0, 0, self._last, False)
        loop.samples_late(self._port, self._last, 0)
        radio.activate()

    def read(self, out: Samples) -> list[Item]:
        if failure := self._failure:
            self._failure = None
            raise failure
        wary = not self._began or self._cause is not None
        count, got, flags, time_ns = loop.read_packets(
            self._port, out.ctypes.data, len(out), self._last, wary
        )
        news: list[Item] = [Arrived(count)]
        if got > 0:
            news += self._place(got, time_ns if flags & loop.HAS_TIME else None)
        elif got < loop.TIMEOUT and got not in CAUSES:
            self._failure = SourceError(f"reading failed: {last_error() or f'code {got}'}")
        # Overflows just after activation are normal, and nothing was promised yet.
        if self._began and (got in CAUSES or (got >= 0 and flags & loop.END_ABRUPT)):
            self._cause = self._cause or CAUSES.get(got, "abrupt end")
        if count or got > 0:
            self._heard = time.monotonic()
            lost = [item.lost for item in news if isinstance(item, Break)]
            if None in lost:
                self._rate_check.restart()
            self._rate_check.add(count + max(got, 0) + sum(filter(None, lost)), self._heard)
        return news

    def _place(self, count: int, time_ns: int | None) -> list[Item]:
        """Say where an unusual packet lies in time."""
        stamped_before, lost = self._last[1] >= 0, None
        if time_ns is not None and stamped_before:
            late = loop.samples_late(self._port, self._last, time_ns)
            self._cause = self._cause or ("time jump" if late else None)
            # A jump back, or one far longer than the wait for it, is a clock being set.
            lost = late if 0 <= late <= (time.monotonic() - self._heard + 60) * self.rate else None
        news: list[Item] = [Break(self._cause, lost)] if self._cause else []
        if is_date(time_ns):
            news.append(Mark(time_ns))
        elif not self._began or (self._cause and lost is None):
            news.append(Mark(time.time_ns() - round(1e9 * count / self.rate)))
        if time_ns is not None:
            self._last[:] = time_ns, count
        elif stamped_before:
            self._last[1] = -1 if self._cause else self._last[1] + count
        self._cause, self._began = None, True
        return [*news, Arrived(count)]

    def reopen(self) -> None:
        self._radio.close()
        self._cause = "reopened" if self._began else None
        self._radio = Radio(*self._request)
        if (self._radio.rate, self._radio.sample_type) != (self.rate, self.sample_type):
            raise InputError("it came back with another rate or sample type")
        self.start()

    def close(self) -> None:
        self._radio.close()
