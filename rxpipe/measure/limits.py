"""The limits of IEEE 802.15.4's HRP transmitter, and how a noisy value is held against one."""

from typing import NamedTuple

MOST_PPM = 20.0
MAIN_LOBE_LEVEL, MOST_SIDE_LOBE = 0.8, 0.3
MASK = ((0.65, -10.0), (0.8, -18.0))
"""From so many times 1 / Tp off the carrier on, the density must lie below this, in dB."""
SURE_DEVIATIONS = 4.0

NARROW_BAND = "the capture's band is too narrow"
FILTERED = "the noise shows that the front end's filter cuts into the pulse's band"
CLOCK_BY_CARRIER = (
    "it is taken from the carrier: this slice shows the pulses' own clock too roughly"
)
NOISY = "there is too much noise"
ECHOES = "the channel has echoes: use a cable"
CLIPPED = "the capture is clipped"
NO_FREQUENCY = "the exact centre frequency is not known"
NO_CHANNEL = "the pulse is wide, and its channel is not known"
OTHER_SIGNAL = "another signal overlaps the frame"
INCOMPLETE = "too little of the frame was received"


class PulseLimits(NamedTuple):
    duration: float
    """Tp, of the reference pulse."""
    least_main_lobe: float
    """Tw"""


NARROW_PULSE = PulseLimits(2e-9, 0.5e-9)
WIDE_PULSES = {
    4: PulseLimits(0.75e-9, 0.2e-9),
    7: PulseLimits(0.92e-9, 0.2e-9),
    11: PulseLimits(0.75e-9, 0.2e-9),
    15: PulseLimits(0.74e-9, 0.2e-9),
}


class Verdict(NamedTuple):
    result: str | None
    reason: str = ""


def verdict(*margins: tuple[float, float]) -> Verdict:
    """Each is how far a value lies within its limit, and its deviation. Noise never fails one."""
    if any(margin < -SURE_DEVIATIONS * deviation for margin, deviation in margins):
        return Verdict("fail")
    if all(margin >= deviation for margin, deviation in margins):
        return Verdict("pass")
    return Verdict(None, "it lies too near the limit for this much noise")
