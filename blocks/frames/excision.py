"""Cutting narrowband interferers out of an event's samples."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.detectors.preamble_search import Levels
from rxpipe.blocks.kernels.fourier import fft, ifft
from rxpipe.blocks.samples import Floats

PART_HZ = 4e6
"""Several of a preamble's lines, so that its comb does not look like interference."""
HOT, WARM = 12.0, 2.0
"""A part with this many times the median power is cut, with its neighbours down to the second."""
OUTSIDE = 4.0
"""All that lies beyond the channel is cut, if its mean level is this many times the median."""
WORTHWHILE = 0.2
"""Of the rest of the channel's power. Cutting less would gain under a decibel."""
MARGIN = 1024
BLOCK = 2**14 - 2 * MARGIN


class Excision:
    """A filter that stops the parts of the band that stand far above the rest."""

    def __init__(self, hot: NDArray[np.bool], part: float, cut_outside: bool) -> None:
        """`hot` has a flag for each `part` cycles a sample, evenly about 0 Hz."""
        self.share = float((hot | np.roll(hot, 1)).mean())
        """Of the channel, that is cut."""
        places = np.fft.fftfreq(BLOCK + 2 * MARGIN) / part + len(hot) / 2
        edges = np.r_[cut_outside, hot] | np.r_[hot, cut_outside]
        beyond = 1.0 - cut_outside
        kept = np.interp(places, np.arange(len(edges)), 1.0 - edges, beyond, beyond)
        self._gains = (kept**2 * (3 - 2 * kept)).astype(np.float32)  # Smooth edges ring briefly.

    @classmethod
    def needed_for(cls, spectrum: Levels) -> Self | None:
        levels, part = spectrum.inside, spectrum.part
        if (joined := round(PART_HZ / (part * spectrum.rate))) > 1:
            extra = len(levels) % (2 * joined) // 2
            levels, part = (
                levels[extra : len(levels) - extra].reshape(-1, joined).mean(1),
                part * joined,
            )
        ordered = np.sort(levels)
        median = float(ordered[len(levels) // 2])
        cut_outside = spectrum.outside > OUTSIDE * median
        if ordered[-1] <= HOT * median and not cut_outside:
            return None
        hot, warm = levels > HOT * median, levels > WARM * median
        if levels[hot].sum() <= WORTHWHILE * median * len(levels) and not cut_outside:
            return None
        for _ in range(4):
            hot |= (np.roll(hot, 1) | np.roll(hot, -1)) & warm
        return cls(hot, part, cut_outside)

    def __call__(self, padded: Floats) -> Floats:
        """A block, from it with a margin on each side."""
        spectrum = fft(padded.view(np.complex64)[:, 0])
        spectrum *= self._gains
        return ifft(spectrum).view(np.float32).reshape(-1, 2)[MARGIN:-MARGIN]
