"""Recognising the STS and the payload by which cycle frequencies they have, and which they lack.

    field                   124.8   62.4   31.2   15.6 MHz
    BPRF STS                  x       x
    HPRF STS                  x                             and it does not repeat, as SYNC does
    27 Mb/s payload                   x                     or 31.2 alone, at 16 MHz PRF
    6.8 Mb/s payload                                x

The slower payloads have none of these. They show as a line in the power, at twice the symbol rate.
"""

from functools import lru_cache

import numpy as np

from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.detectors.coherence import Coherence
from rxpipe.blocks.frames.preamble import Preamble
from rxpipe.blocks.samples import Samples, to_complex

PRESENT = 1.8
"""Above the mean in noise, in multiples of it. Noise seldom comes near it."""
ABSENT = 0.35
"""As a share of a cycle that is present."""
SFD_SECONDS = 25e-6
"""The longest that an HPRF SFD lasts. It looks like an STS."""

SLOW_LINES = {0.11: 243.75e3, 0.85: 1.95e6}
SLOW_SECONDS = 70e-6
"""An SFD, a PHR and a short fast payload end sooner than this after SYNC."""
STRAY = 0.25
"""By chance, up to this share of a slow payload's windows may look like a faster one."""


class _FieldFinder:
    def __init__(self, rate: float) -> None:
        self._detector, self._rate = Coherence(Spec(rate, pfa=1e-300)), rate
        self._detector.compile()

    def __call__(
        self, samples: Samples, clean: Samples, preamble: Preamble | None
    ) -> tuple[list[str], float | None]:
        """The fields after the preamble, in order, and the payload's rate in Mb/s."""
        geometry = self._detector.geometry
        if not geometry.windows_in(len(samples)):
            return [], None
        c124, c62, c31, c15 = self._detector.analyse(samples).strengths.T - 1
        sts = (np.minimum(c124, c62) > np.maximum(PRESENT, ABSENT * np.maximum(c124, c62))) & (
            c31 < ABSENT * c62
        )
        if preamble and preamble.family.code_length == 91:
            starts = geometry.hop_samples * np.arange(len(sts))
            sts = (c124 > PRESENT) & (
                starts > preamble.end + SFD_SECONDS * self._rate - geometry.window_samples
            )
        medium = (c15 > PRESENT) & (np.maximum(c124, c31) < ABSENT * c15)
        peak = np.maximum(c62, c31)
        fast = (peak > 2 * PRESENT) & (
            np.maximum.reduce([c124, np.minimum(c62, c31), c15]) < ABSENT / 2 * peak
        )
        found = {"sts": int(np.argmax(sts))} if np.count_nonzero(sts) >= 3 else {}
        mbps, payload = (6.81, medium) if medium.sum() >= fast.sum() else (27.24, fast)
        start = int(np.argmax(payload))
        # A weak STS may now and then lose its line at 124.8 MHz, and look like the fast payload.
        seen = medium.any() or np.count_nonzero(fast) > np.count_nonzero(sts) // 8
        if preamble:
            hop = geometry.hop_samples
            after, before = preamble.end // hop, len(sts)
            if found and found["sts"] - after > SLOW_SECONDS * self._rate / hop:
                before = found["sts"]
            elif found:
                after = max(after, int(np.flatnonzero(sts)[-1]) + 2)
            if np.count_nonzero(payload) < STRAY * (before - after) and (
                slow := _slow_payload(clean[after * hop : (before + 1) * hop], self._rate)
            ):
                seen, mbps, start = True, slow, after
        if seen:
            found["payload"] = start
        return sorted(found, key=found.__getitem__), mbps if seen else None


field_finder = lru_cache(4)(_FieldFinder)


def _slow_payload(samples: Samples, rate: float) -> float | None:
    """The rate whose line stands far above its neighbours in the spectrum of the power."""
    if len(samples) < SLOW_SECONDS * rate:
        return None
    x, block = to_complex(samples[: round(10 * SLOW_SECONDS * rate)]), round(64e-9 * rate)
    rows = x[: len(x) // block * block].reshape(-1, block)
    power = np.vecdot(rows, rows).real.astype(float)
    spectrum = np.abs(np.fft.rfft(power - power.mean(), 4 * len(power))) ** 2
    hertz = np.fft.rfftfreq(4 * len(power), block / rate)
    ratios = {}
    for mbps, line in SLOW_LINES.items():
        around = np.median(spectrum[np.abs(hertz - line) < line / 2])
        ratios[mbps] = spectrum[np.argmin(np.abs(hertz - line))] / around if around > 0 else 0
    best = max(ratios, key=ratios.__getitem__)
    return best if ratios[best] > 20 else None
