"""What a detector is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.laws import Law
from rxpipe.blocks.kernels.toolkit.lanes import Geometry
from rxpipe.blocks.samples import Floats, Samples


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
    remark: str | None = None
    """A choice the detector made by itself, which the user should hear of."""

    @abstractmethod
    def analyse(self, samples: Samples, stride: int = 1) -> Scores:
        """Score every `stride`th window in `samples`. Threads may call it at once."""

    def settle(self, scores: Scores) -> Scores:
        """See the scores in stream order. For a detector that learns from the past."""
        return scores

    def compile(self) -> None:
        """Build or load the kernels now, so that the first samples need not wait."""
        self.analyse(np.zeros((self.geometry.span_samples, 2), np.int16))
