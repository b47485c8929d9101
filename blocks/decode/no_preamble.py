"""Telling what a signal with no preamble is, by which cycle frequencies it has and lacks.

field                   124.8   62.4   31.2   15.6 MHz
BPRF STS                  x       x
27 Mb/s payload                   x                     or 31.2 alone, at 16 MHz PRF
6.8 Mb/s payload                                x
"""

from functools import lru_cache

import numpy as np

from rxpipe.blocks.detectors.auto.detector import Auto
from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.messages import Signal
from rxpipe.blocks.samples import Floats, Samples

PRESENT = 1.8
"""Above the mean in noise, in multiples of it. Noise seldom comes near it."""
ABSENT = 0.35
"""As a share of a cycle that is present."""


@lru_cache(8)
def _detector(rate: float) -> Auto:
    return Auto(Spec(rate))


def signal_without_preamble(samples: Samples, rate: float) -> Signal | None:
    return signal_by_cycles(_detector(rate).cycle_strengths(samples))


def signal_by_cycles(strengths: Floats) -> Signal | None:
    """From the coherence test's strengths, for windows in a row."""
    c124, c62, c31, c15 = strengths.T - 1
    both = np.minimum(c124, c62) > np.maximum(PRESENT, ABSENT * np.maximum(c124, c62))
    sts = both & (c31 < ABSENT * c62)
    medium = (c15 > PRESENT) & (np.maximum(c124, c31) < ABSENT * c15)
    peak, others = np.maximum(c62, c31), np.maximum.reduce([c124, np.minimum(c62, c31), c15])
    fast = (peak > 2 * PRESENT) & (others < ABSENT / 2 * peak)
    found = {"sts": int(np.argmax(sts))} if np.count_nonzero(sts) >= 3 else {}
    mbps, payload = (6.81, medium) if medium.sum() >= fast.sum() else (27.24, fast)
    # A weak STS may now and then lose its line at 124.8 MHz, and look like the fast payload.
    if medium.any() or np.count_nonzero(fast) > np.count_nonzero(sts) // 8:
        found["payload"] = int(np.argmax(payload))
    if not found:
        return None
    fields = sorted(found, key=found.__getitem__)
    return Signal(fields=fields, payload_mbps=mbps if "payload" in found else None)
