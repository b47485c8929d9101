"""What a detector is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.laws import Law
from rxpipe.blocks.detectors.records import WINDOW
from rxpipe.blocks.kernels.toolkit.lanes import Geometry
from rxpipe.blocks.samples import Floats, Records, Samples

SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 25)
"""Of the samples, that a test of every window still reads at each level of effort."""
FULL_EFFORT, LEAST_EFFORT = 0, len(SHARES) - 1


@dataclass(frozen=True)
class Spec:
    """The test that was asked for, in hertz and seconds. None means the detector's own choice."""

    rate: float
    pfa: float = 1e-9
    features: str = "hrp"
    cycles: tuple[float, ...] | None = None
    lags: tuple[tuple[float, ...], ...] | None = None
    """One set for all cycles, or one for each."""
    conjugate: bool = False
    window: float | None = None
    hop: float | None = None
    estimator: str = "blocks"
    threshold: str = "exact"
    center_freq: float | None = None
    max_ppm: float = 40.0
    noise_dbfs: float | None = None
    noise_lags: int = 5
    fft_step: float | None = None


class Scores(NamedTuple):
    """One row for each window."""

    statistic: Floats
    """NaN where the window's samples cannot be used."""
    power: Floats
    """Relative to full scale."""
    strengths: Floats
    """(window, part): each part of the statistic, as a multiple of its mean in noise."""
    envelope: Floats | None = None
    """(window, 2): the wideband level without interferers, and how much it varies in time."""
    candidates: Records | None = None


class Detector(ABC):
    """A constant-false-alarm-rate test. A window is a hit if its statistic exceeds `threshold`."""

    geometry: Geometry
    law: Law
    """Of the statistic, in noise."""
    threshold: float
    parts: tuple[str, ...] = ()
    """Names for the columns of `Scores.strengths`."""
    job_windows = 2048
    """The most windows worth handing over at once."""
    context_windows = 0
    """How many windows on either side a window's result depends on."""
    tile_windows = 1
    """Windows are scored in runs of this many, counted from the last gap, and never apart."""
    learns = False
    """Whether `settle` must see every window."""
    ignores_spurs = False
    """If so, the user is told of them."""
    remark: str | None = None
    """A choice the detector made by itself, which the user should hear of."""

    @property
    def reach_samples(self) -> int:
        """All that one window's result depends on."""
        others = 2 * self.context_windows + self.tile_windows - 1
        return self.geometry.span_samples + others * self.geometry.hop_samples

    @abstractmethod
    def analyse(self, samples: Samples, stride: int = 1) -> Scores:
        """Score every `stride`th window in `samples`. Threads may call it at once."""

    def stride(self, effort: int) -> int:
        """How many windows apart a steady signal's hits lie, at this level of effort."""
        overlap = self.geometry.span_samples / self.geometry.hop_samples
        return 1 if effort == FULL_EFFORT else max(2, round(overlap / SHARES[effort]))

    def score(
        self, samples: Samples, first: int, wanted: range, effort: int
    ) -> tuple[Records, Floats]:
        """A range of the windows in `samples`, or under overload some of them, and their strengths.

        `first` windows came before `samples` since the last gap.
        """
        stride, hop = self.stride(effort), self.geometry.hop_samples
        chosen = wanted[-(first + wanted.start) % stride :: stride]
        windows = np.zeros(len(chosen), WINDOW)
        if not chosen:
            return windows, np.empty((0, len(self.parts)))
        stop = chosen[-1] * hop + self.geometry.span_samples
        scores = self.analyse(samples[chosen[0] * hop : stop], stride)
        windows["start"] = np.arange(chosen.start * hop, chosen.stop * hop, stride * hop)
        windows["statistic"], windows["power"] = scores.statistic, scores.power
        if scores.envelope is not None:
            windows["level"], windows["roughness"] = scores.envelope.T
        if scores.candidates is not None:
            windows["candidate"] = scores.candidates
        return windows, scores.strengths

    def strengths_to_show(self, window: Samples, strengths: Floats) -> Floats:
        """Of one window, given what `score` said of it."""
        return strengths

    def settle(self, windows: Records) -> None:  # noqa: B027 - most detectors have no memory
        """Correct the windows' statistics, in stream order."""
