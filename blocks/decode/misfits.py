"""Whether a frame, as the receiver understood it, explains its samples.

The receiver takes the best of its hypotheses. These checks ask whether that one fits at all.
"""

import math

from rxpipe.blocks.kernels.band import STEP_RATE
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.samples import Complexes, Floats

EDGE_DEGREES, EDGE_SHARE = 75.0, 0.6
"""From one tap to the next, a response whose band lies at a channel's edge turns by more than the
first, which is 208 MHz. So narrow a band keeps more than the second of its correlation."""
INNER_HZ, OUTER_HZ, OUTER_SHARE = 250e6, (330e6, 450e6), 1 / 8
"""A channel reaches to the first. In the outer band, the standard's mask leaves a frame less than
this share of its density within the channel."""
BEFORE_SFD = 16
"""An SFD does not fit if a symbol surely differs, from so many before it to the last."""


@helper
def lies_at_edge(taps: Complexes, variance: float) -> bool:
    """As a frame of the next channel does, of which a front end's filter passes only the skirt."""
    energy, turned = 0.0, 0j
    for n in range(1, len(taps)):
        power = taps[n].real ** 2 + taps[n].imag ** 2
        if power > 6 * variance:
            energy += power
            turned += taps[n] * taps[n - 1].conjugate()
    is_turned = turned.real < abs(turned) * math.cos(math.radians(EDGE_DEGREES))
    return bool(energy > 100 * variance and abs(turned) > EDGE_SHARE * energy and is_turned)


@helper
def _density(spectrum: Complexes, low_hz: float, high_hz: float) -> float:
    step_hz = STEP_RATE / len(spectrum)
    first, stop = round(low_hz / step_hz), round(high_hz / step_hz)
    power = 0.0
    for k in range(first, stop):  # A negative index is a negative frequency.
        power += spectrum[k].real ** 2 + spectrum[k].imag ** 2
    return power / (stop - first)


@helper
def exceeds_channel(spectrum: Complexes, variance: float) -> bool:
    """As the pulses of channels 4, 7, 11 and 15 do. `variance` is that of one tap.

    Such a frame may be centred on the next channel. Echoes tilt a spectrum as much as that does.
    """
    (low, high), noise = OUTER_HZ, variance * len(spectrum)
    outer = max(_density(spectrum, low, high), _density(spectrum, -high, -low))
    return outer - 2 * noise > OUTER_SHARE * _density(spectrum, -INNER_HZ, INNER_HZ)


@helper
def sfd_misfits(matches: Floats, count: int, length: int, sfd: Floats, variance: float) -> bool:
    """`count` symbols were matched. They should be `length` of SYNC, the `sfd`, and then zeros."""
    allowed, wrong = 0.5 + 3 * math.sqrt(variance), 0.0
    for n in range(max(1, length - BEFORE_SFD), count):
        if n < length + len(sfd):
            wrong += abs(matches[n] - (1.0 if n < length else sfd[n - length])) > allowed
        else:  # An STS matches a sparse code by chance now and then, so that takes two.
            wrong += 0.5 * (abs(matches[n]) > allowed)
    return wrong >= 1
