"""The first path of an impulse response that has two taps a chip."""

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import short_kernel
from rxpipe.blocks.kernels.toolkit.tracking import PHASES, interpolator
from rxpipe.blocks.samples import Complexes, Floats

FINE = 8
"""Points a tap, where peaks are looked for."""
ABOVE_NOISE = 4.5
SIDELOBE, SIDELOBE_TAPS, SIDELOBE_FLOOR = 0.3, 3.5, 0.05
"""What a pulse may put before itself, as a share of its peak: at most, out to how many taps before
it falls off as 1 / distance, and at least."""
REACH_TAPS = 32
_WEIGHTS = np.ascontiguousarray(interpolator(16, 0.5)[:: PHASES // FINE, ::2])


def first_path(taps: Complexes, variance: float, widening: float, cut_share: float) -> float:
    """The peak of the first pulse that is neither noise nor a later one's sidelobe, in taps.

    A narrower band widens the sidelobes, and a part cut out of it raises their floor.
    """
    limits = ABOVE_NOISE * variance**0.5, SIDELOBE_TAPS * widening, SIDELOBE_FLOOR + 1.5 * cut_share
    return _first_peak(taps, *limits, np.empty(len(taps)), np.empty(FINE * len(taps)))


@short_kernel
def _first_peak(
    taps: Complexes, noise: float, width: float, floor: float, sizes: Floats, fine: Floats
) -> float:
    strongest = 8
    for n in range(len(taps)):
        sizes[n] = (taps[n].real ** 2 + taps[n].imag ** 2) ** 0.5
        strongest = n if 8 < n < len(taps) - 10 and sizes[n] > sizes[strongest] else strongest
    least, found = max(noise, floor * sizes[strongest]), strongest * FINE
    for n in range(8, strongest + 1):
        if max(sizes[n - 1], sizes[n], sizes[n + 1]) < 0.7 * least and n < strongest:
            continue
        for point in range(FINE * (n - 1), FINE * (n + 1) + 1):
            value = 0j
            for k in range(16):
                value += taps[point // FINE + k - 7] * _WEIGHTS[point % FINE, k]
            fine[point] = (value.real**2 + value.imag**2) ** 0.5
        sidelobe, peak = 0.0, 0
        for later in range(n + 2, min(len(taps), n + REACH_TAPS)):
            sidelobe = max(sidelobe, 1.1 * sizes[later] * SIDELOBE * min(1.0, width / (later - n)))
        for point in range(FINE * n + FINE - 1, FINE * (n - 1), -1):
            peak = point if fine[point - 1] < fine[point] >= fine[point + 1] else peak
        if peak and (n == strongest or fine[peak] > max(least, sidelobe + noise / 2)):
            before, after = fine[peak - 1], fine[peak + 1]
            return float(peak + (after - before) / (4 * fine[peak] - 2 * before - 2 * after)) / FINE
    return found / FINE
