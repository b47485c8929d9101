"""A radio that visits several frequencies in turn."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

from rxpipe.blocks.clock import is_date
from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.base import Arrived, Break, Hints, Item, Mark
from rxpipe.hardware.radio import FrontEnd
from rxpipe.hardware.source import SoapySource

SETTLING_SECONDS = 10e-3
"""For the synthesiser, and for samples that are still on their way."""


class ScanningSource(SoapySource):
    def __init__(
        self,
        arguments: str,
        hints: Hints,
        front_end: FrontEnd,
        frequencies: Sequence[float],
        dwell: float,
    ) -> None:
        super().__init__(arguments, hints, front_end)
        try:
            for frequency in frequencies:
                self._radio.check_reach(self._radio.choose_tuning(frequency))
        except InputError as error:
            self.close()
            raise InputError(f"cannot set up the radio: {error}") from None
        self._coming = cycle([*frequencies[1:], frequencies[0]])
        self._dwell, self._count = max(1, round(dwell * self.rate)), 0
        self._origin = math.inf  # The host's time when the radio took this visit's first sample.

    def read(self, out: Samples) -> list[Item]:
        if self._count >= self._dwell:
            return self._move_on(out)
        news = super().read(out[: self._dwell - self._count])
        self._count += _arrived(news) + sum(
            item.lost or 0 for item in news if isinstance(item, Break)
        )
        if _arrived(news):
            self._origin = min(self._origin, time.monotonic() - self._count / self.rate)
        return news

    def _move_on(self, spare: Samples) -> list[Item]:
        """Retune, and skip what is left of the old frequency and the settling."""
        arguments, hints, front_end = self._request
        frequency = next(self._coming)
        self._request = arguments, replace(hints, center_freq=frequency), front_end  # To reopen.
        packets, lost, skipped = self._packets, list[int | None](), 0
        try:
            self._radio.tune(frequency)
            if self._radio.quirks.retunes_on_setup:
                self._radio.set_up_stream()
                self.start()
                self._rate_check.restart()
                self._origin, self._count, lost = math.inf, 0, [None]
        except (InputError, SourceError) as error:
            packets.failure = SourceError(f"retuning failed: {error}")
        settled = time.monotonic() + SETTLING_SECONDS
        wanted = round((settled - min(self._origin, settled)) * self.rate) - self._count
        wanted = max(wanted, round(SETTLING_SECONDS * self.rate))
        while skipped + sum(filter(None, lost)) < wanted or time.monotonic() < settled:
            if packets.failure:  # The next read raises it.
                break
            news = super().read(spare[: max(wanted - skipped, len(spare) // 4 + 1)])
            skipped += _arrived(news)
            lost += (breaks := [item.lost for item in news if isinstance(item, Break)])
            if None in breaks or (not _arrived(news) and time.monotonic() > settled):
                wanted = 0  # Its buffer is empty.
        self._count, self._origin = 0, time.monotonic()
        known = None if None in lost else sum(filter(None, lost))
        now = (
            packets.next_stamp
            if is_date(packets.next_stamp)
            else time.time_ns()
            if known is None
            else None
        )
        center = frequency if packets.failure else self._radio.center_freq
        mirrored = center < (front_end.converter or 0)
        return [Break("retune", known, skipped), Mark(now, center, mirrored != hints.swap_iq)]


def _arrived(news: list[Item]) -> int:
    return sum(item.count for item in news if isinstance(item, Arrived))
