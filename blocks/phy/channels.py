"""The chip rate, and the channels."""

CHIP_RATE = 499.2e6

CHANNEL_CENTERS = tuple(
    CHIP_RATE * multiple for multiple in (1, 7, 8, 9, 8, 13, 14, 13, 15, 16, 17, 16, 18, 19, 20, 19)
)
"""In Hz, by channel number."""
WIDE_CHANNELS = {4: 1331.2e6, 7: 1081.6e6, 11: 1331.2e6, 15: 1354.97e6}
"""Their widths in Hz. Every other channel is as wide as the chip rate."""
SLICE_BELOW = 260e6
"""Under this sample rate a band is a *slice* of its channel, which cannot resolve the pulses."""
BEST_SLICE_OFFSET = CHIP_RATE / 4
"""From the channel's centre. Here neighbouring chips are a quarter turn apart, so that a burst's
pulses seldom cancel, and the pulse's spectrum is still flat."""


def channel_at(hertz: float | None) -> int | None:
    """The lowest-numbered channel whose 499.2 MHz hold this frequency."""
    for number, center in enumerate(CHANNEL_CENTERS):
        if hertz and abs(hertz - center) < CHIP_RATE / 2:
            return number
    return None


def as_carrier(hertz: float | None) -> float | None:
    """None unless it can be a UWB carrier. Behind a converter, a radio's own frequency is not."""
    return hertz if hertz and 3e9 < hertz < 11e9 else None


def slice_offset(hertz: float | None) -> float:
    """From the centre of the channel that holds it. Without one, a slice is taken to be centred."""
    number = channel_at(as_carrier(hertz))
    return 0.0 if hertz is None or number is None else hertz - CHANNEL_CENTERS[number]


def slice_tunings(center: float, rate: float) -> list[float]:
    """Where a radio of this rate may be tuned to hear a channel, the best first."""
    if rate >= SLICE_BELOW or not as_carrier(center):
        return [center]
    furthest = (CHIP_RATE - rate) / 2
    offset = min(BEST_SLICE_OFFSET, furthest)
    # Radios are better at lower frequencies, and one may reach only the channel's edge.
    return [center - offset, center + offset, center - furthest, center + furthest]


def nominal_carrier(center_freq: float | None, tuned_freq: float | None) -> float | None:
    """What a detection's carrier offset counts from, given its two frequencies."""
    return tuned_freq - slice_offset(tuned_freq) if tuned_freq else center_freq
