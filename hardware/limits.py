"""What a radio says that it can do."""

from contextlib import suppress
from typing import NamedTuple

from rxpipe.blocks.errors import SourceError
from rxpipe.blocks.phy.channels import CHANNEL_CENTERS, slice_tunings
from rxpipe.blocks.units import si
from rxpipe.hardware.binding import RX, call

WHOLE_CHANNEL_RATE, LOWEST_RATE = 368.64e6, 8e6


class Ranges(NamedTuple):
    spans: list[tuple[float, float]]
    """Empty where the driver does not say, and then anything is tried."""
    unit: str

    @classmethod
    def of(cls, device: int | None, channel: int, name: str, unit: str) -> "Ranges":
        with suppress(SourceError):
            spans = call(f"Device_get{name}Range", device, RX, channel)
            return cls(sorted(span for span in spans if span[1] > 0), unit)
        return cls([], unit)

    @property
    def highest(self) -> float:
        return max(high for _, high in self.spans)

    def holds(self, value: float) -> bool:
        return not self.spans or any(low <= value <= high for low, high in self.spans)

    def is_near(self, value: float) -> bool:
        """Between two of its values, the driver may round."""
        return not self.spans or 0.98 * self.spans[0][0] <= value <= 1.02 * self.highest

    def __str__(self) -> str:
        spans = self.spans if len(self.spans) < 4 else [(self.spans[0][0], self.highest)]
        ends = (dict.fromkeys(si(end, self.unit, 6) for end in span) for span in spans)
        return " and ".join(" to ".join(each) for each in ends)


def describe_reach(arguments: str) -> list[str]:
    """For people: which UWB channels a radio reaches, and what it would see there."""
    try:
        device = call("Device_makeStrArgs", arguments)
    except SourceError as error:
        return [f"cannot be opened: {error}"]
    try:
        tuning, rates = (
            Ranges.of(device, 0, *each) for each in (("Frequency", "Hz"), ("SampleRate", "S/s"))
        )
    finally:
        with suppress(SourceError):
            call("Device_unmake", device)
    if not (tuning.spans and rates.spans):
        return ["its driver does not tell its frequencies and rates"]
    reached = [
        str(n)
        for n, center in enumerate(CHANNEL_CENTERS)
        if any(map(tuning.holds, slice_tunings(center, rates.highest)))
    ]
    missed = [str(n) for n in (5, 9) if str(n) not in reached]
    sees = "everything" if rates.highest >= WHOLE_CHANNEL_RATE else "frames, with rough times"
    sees = sees if rates.highest >= LOWEST_RATE else "nothing: its rate is too low"
    return [
        f"tunes from {tuning}, at up to {si(rates.highest, 'S/s')} as it is set up now",
        f"channels {', '.join(reached)}: it would see {sees}" if reached else "no UWB channel",
        *[f"channel {' and '.join(missed)}, which phones use: only with --converter"]
        * bool(missed),
    ]
