"""The low-rate picture that a monitor draws: a spectrum, and the best window since the last one."""

from typing import Any

import numpy as np

from rxpipe.blocks.detectors.base import Scores
from rxpipe.blocks.samples import Indices, to_complex
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.spectra import power_spectrum

BINS = 256
SAMPLES = 8192


class Scope:
    """The spectrum is that of the best window, so that a short frame shows in a slow waterfall."""

    def __init__(self, source: Source, parts: tuple[str, ...], window_samples: int) -> None:
        self._source, self._parts, self._count = source, parts, min(SAMPLES, window_samples)
        self.statistic = -np.inf

    def watch(self, starts: Indices, scores: Scores) -> None:
        """Call it before the windows' samples are released."""
        best = int(scores.statistic.argmax())
        if scores.statistic[best] > self.statistic:
            start, self.statistic = int(starts[best]), float(scores.statistic[best])
            self._best = (
                start,
                self._source.view(start, start + self._count).copy(),
                scores.strengths[best],
            )

    def take(self) -> tuple[int, dict[str, Any]]:
        """The best window's position, and the fields of its message."""
        (start, samples, strengths), statistic, self.statistic = self._best, self.statistic, -np.inf
        power = power_spectrum(to_complex(samples), BINS) / self._source.scale**2
        return start, {
            "statistic": statistic,
            "power_dbfs": np.round(10 * np.log10(np.maximum(power, 1e-30)), 1).tolist(),
            "features": dict(zip(self._parts, np.round(strengths, 2).tolist(), strict=True)),
        }
