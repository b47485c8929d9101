"""What a detector is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.laws import Law
from rxpipe.blocks.detectors.records import NO_CANDIDATES, WINDOW
from rxpipe.blocks.kernels.toolkit.lanes import Geometry
from rxpipe.blocks.samples import Floats, Records, Samples

SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 25)
"""At each level of effort, a detector that tests every window still reads this share of the
samples."""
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


class Scored(NamedTuple):
    """What a detector makes of some samples."""

    windows: Records
    strengths: Floats
    """(window, part): each part of the statistic, as a multiple of its mean in noise."""
    candidates: Records

    @property
    def statistic(self) -> Floats:
        return self.windows["statistic"]

    @property
    def power(self) -> Floats:
        return self.windows["power"]


class Detector(ABC):
    """A constant-false-alarm-rate test. A window is a hit if its statistic exceeds `threshold`."""

    geometry: Geometry
    law: Law
    """The statistic's distribution in noise."""
    threshold: float
    parts: tuple[str, ...] = ()
    """Names for the columns of `Scored.strengths`."""
    job_windows = 2048
    """The most windows worth handing over at once."""
    context_windows = 0
    """How many windows on either side a window's result depends on."""
    tile_windows = 1
    """Windows are scored in runs of this many, counted from the last gap, and never apart."""
    least_hold_samples = 0
    """So many may lie untested between two hits of one burst, and so must not end an event."""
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
    def score(self, samples: Samples, first: int, wanted: range, effort: int) -> Scored:
        """The `wanted` windows of `samples`. Threads may call it at once.

        `first` windows came before `samples` since the last gap.
        """

    def analyse(self, samples: Samples, stride: int = 1) -> Scored:
        """Every `stride`th window of `samples`."""
        return self.score(
            samples, 0, range(0, self.geometry.windows_in(len(samples)), stride), FULL_EFFORT
        )

    def stride(self, effort: int) -> int:
        """How many windows apart those lie that are scored, at this level of effort."""
        overlap = self.geometry.span_samples / self.geometry.hop_samples
        return 1 if effort == FULL_EFFORT else max(2, round(overlap / SHARES[effort]))

    def strengths_to_show(self, window: Samples, strengths: Floats) -> Floats:
        """The strengths of one window's parts, given what `score` said of them."""
        return strengths

    def settle(self, windows: Records) -> None:  # noqa: B027 - most detectors have no memory
        """Correct the windows' statistics, in stream order."""


class Scores(NamedTuple):
    """One row for each window."""

    statistic: Floats
    """NaN where the window's samples cannot be used."""
    power: Floats
    """Relative to full scale."""
    strengths: Floats
    envelope: Floats | None = None
    """(window, 2): the wideband level without interferers, and how much it varies in time."""
    candidates: Records | None = None
    """What each window would be as a candidate, with a `log10_p` of 0 where it holds no SYNC."""


class WindowDetector(Detector):
    """One that runs the same test on every window, each by itself."""

    @abstractmethod
    def test_windows(self, samples: Samples, stride: int) -> Scores:
        """Every `stride`th window of `samples`, which hold at least one."""

    def score(self, samples: Samples, first: int, wanted: range, effort: int) -> Scored:
        windows, hop = np.zeros(len(wanted), WINDOW), self.geometry.hop_samples
        if not wanted:
            return Scored(windows, np.empty((0, len(self.parts))), NO_CANDIDATES)
        stop = wanted[-1] * hop + self.geometry.span_samples
        scores = self.test_windows(samples[wanted[0] * hop : stop], wanted.step)
        windows["start"] = np.arange(wanted.start * hop, wanted.stop * hop, wanted.step * hop)
        windows["statistic"], windows["power"] = scores.statistic, scores.power
        if scores.envelope is not None:
            windows["level"], windows["roughness"] = scores.envelope.T
        if (rows := scores.candidates) is None:
            return Scored(windows, scores.strengths, NO_CANDIDATES)
        rows["start"] = rows["window"] = rows["test_start"] = windows["start"]
        rows["end"] = windows["start"] + self.geometry.window_samples
        rows["statistic"], rows["power"] = scores.statistic, scores.power
        windows["in_candidate"] = (scores.statistic > self.threshold) & (rows["log10_p"] < 0)
        return Scored(windows, scores.strengths, rows[windows["in_candidate"]])
