"""The chip rate, and the channels."""

CHIP_RATE = 499.2e6

CHANNEL_CENTERS = tuple(
    CHIP_RATE * multiple for multiple in (1, 7, 8, 9, 8, 13, 14, 13, 15, 16, 17, 16, 18, 19, 20, 19)
)
"""In Hz, by channel number."""
WIDE_CHANNELS = {4: 1331.2e6, 7: 1081.6e6, 11: 1331.2e6, 15: 1354.97e6}
"""Their widths in Hz. Every other channel is as wide as the chip rate."""


def channel_at(hertz: float | None) -> int | None:
    """The lowest-numbered channel whose 499.2 MHz hold this frequency."""
    for number, center in enumerate(CHANNEL_CENTERS):
        if hertz and abs(hertz - center) < CHIP_RATE / 2:
            return number
    return None


def as_carrier(hertz: float | None) -> float | None:
    """None unless it can be a UWB carrier. Behind a converter, a radio's own frequency is not."""
    return hertz if hertz and 3e9 < hertz < 11e9 else None
