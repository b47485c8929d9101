"""What a detector is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.laws import Law
from rxpipe.blocks.kernels.toolkit.lanes import Geometry
from rxpipe.blocks.samples import Floats, Indices, Samples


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
    ignores_spurs = False
    """If so, the user is told of them."""
    remark: str | None = None
    """A choice the detector made by itself, which the user should hear of."""

    @property
    def reach_samples(self) -> int:
        """All that one window's result depends on."""
        return self.geometry.span_samples + 2 * self.context_windows * self.geometry.hop_samples

    @abstractmethod
    def analyse(self, samples: Samples, stride: int = 1) -> Scores:
        """Score every `stride`th window in `samples`. Threads may call it at once."""

    def analyse_within(
        self, samples: Samples, first: int, wanted: range, stride: int
    ) -> tuple[Indices, Scores]:
        """Score a range of the windows in `samples`, or under overload about one in `stride`.

        `first` windows came before `samples` since the last gap. Returns which were scored.
        """
        windows, hop = (
            np.arange(wanted.start + -(first + wanted.start) % stride, wanted.stop, stride),
            self.geometry.hop_samples,
        )
        if not len(windows):
            return windows, Scores(np.empty(0), np.empty(0), np.empty((0, len(self.parts))))
        stop = windows[-1] * hop + self.geometry.span_samples
        return windows, self.analyse(samples[windows[0] * hop : stop], stride)

    def settle(self, scores: Scores) -> Scores:
        """See the scores in stream order. For a detector that learns from the past."""
        return scores

    def compile(self) -> None:
        """Build or load the kernels now, so that the first samples need not wait."""
        self.analyse(np.zeros((self.geometry.span_samples, 2), np.int16))
