"""Whether a frame, as the receiver understood it, explains its samples.

The receiver takes the best of its hypotheses. These checks ask whether that one fits at all.
"""

import math

from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.samples import Complexes, Floats

EDGE_DEGREES, EDGE_SHARE = 75.0, 0.6
"""From one tap to the next, a response whose band lies at a channel's edge turns by more than the
first, which is 208 MHz. So narrow a band keeps more than the second of its correlation."""
WRONG_SYMBOLS, BEFORE_SFD = 2, 16
"""An SFD does not fit if so many symbols surely differ, from so many before it to the last."""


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
def sfd_misfits(matches: Floats, count: int, length: int, sfd: Floats, variance: float) -> bool:
    """`count` symbols were matched. They should be `length` of SYNC, the `sfd`, and then zeros."""
    allowed, wrong = 0.5 + 2.5 * math.sqrt(variance), 0
    for n in range(max(1, length - BEFORE_SFD), count):
        expected = 1.0 if n < length else sfd[n - length] if n - length < len(sfd) else 0.0
        wrong += abs(matches[n] - expected) > allowed
    return wrong >= WRONG_SYMBOLS
