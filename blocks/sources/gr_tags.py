"""GNU Radio's rx_time, rx_rate and rx_freq tags, as gaps and marks."""

from typing import Any

from rxpipe.blocks.clock import is_date
from rxpipe.blocks.sources.base import Break, Mark
from rxpipe.blocks.sources.pmt import Malformed

KEYS = ("rx_time", "rx_rate", "rx_freq")


def checked(key: str, value: Any) -> float:
    """A tag's value as a number: nanoseconds for rx_time, and otherwise hertz."""
    if key == "rx_time" and isinstance(value, tuple) and len(value) == 2:
        seconds, fraction = value
        if isinstance(seconds, int) and isinstance(fraction, float) and abs(fraction) < 2**32:
            return seconds * 10**9 + round(fraction * 1e9)
    lowest = {"rx_rate": 1, "rx_freq": -1e12}.get(key)
    if lowest and type(value) in (int, float) and lowest <= value <= 1e12:
        return float(value)
    raise Malformed(f"its {key} tag has an impossible value")


class Timeline:
    """Follows the tags of one stream. They are sent only when something changes."""

    def __init__(self, rate: float | None) -> None:
        """A `rate` wins over the tags', which a decimator passes on unchanged."""
        self.rate = self._true_rate = rate
        self.center_freq: float | None = None
        self._anchor: tuple[int, int] | None = None

    def forget_time(self) -> None:
        self._anchor = None

    def follow(self, sample: int, tags: dict[str, float]) -> tuple[Break | None, Mark | None]:
        """Take the checked tags of one sample, as the sender counts it. Returns what is new."""
        before = self.rate, self.center_freq, self._anchor
        self.rate, gap = tags.get("rx_rate", self.rate), None
        time_ns = int(tags["rx_time"]) if "rx_time" in tags else None
        if time_ns is not None and self._anchor and (rate := self._true_rate or self.rate):
            late = (time_ns - self._anchor[1]) * rate / 1e9 - (sample - self._anchor[0])
            if abs(late) > rate / 1e9 + 0.5:
                # A jump of more than a day is a clock being set, not a loss.
                gap = Break("time jump", round(late) if 0 < late < 86_400 * rate else None)
        if time_ns is not None and (gap or not self._anchor):
            self._anchor = sample, time_ns
        if self.center_freq not in (None, tags.get("rx_freq", self.center_freq)):
            gap = Break("retune", gap.lost if gap else 0)
        self.center_freq = tags.get("rx_freq", self.center_freq)
        changed = before != (self.rate, self.center_freq, self._anchor)
        return gap, Mark(
            time_ns if is_date(time_ns) else None, self.center_freq
        ) if changed else None
