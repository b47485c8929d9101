"""A window job: the windows that became whole when a chunk of samples arrived."""

import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.base import Detector, Scores
from rxpipe.blocks.detectors.saturation import PROBE_SAMPLES, saturated
from rxpipe.blocks.detectors.spurs import steady_lines
from rxpipe.blocks.kernels.toolkit.lanes import float_gain
from rxpipe.blocks.samples import Floats, Indices, Samples
from rxpipe.blocks.sources.base import Source

OVERFLOWS = 1e7
"""A sample this many times the usual size overflows the kernels' fourth powers."""
SPUR_SECONDS = 60.0
"""Between two looks for steady spurs."""


class WindowJob(NamedTuple):
    """All in the source's positions. It needs nothing from other jobs, so it may run anywhere."""

    first_window: int
    """How many windows came before it since the last gap."""
    windows: int
    start: int
    fresh: int
    """Where the samples begin that no earlier job has seen."""
    stop: int
    check_spurs: bool = False


class JobCutter:
    """Cuts arriving samples into jobs. A window waits until its context has come too."""

    def __init__(self, detector: Detector, rate: float) -> None:
        self._geometry, self._context = detector.geometry, detector.context_windows
        self._position = self._windows = 0
        self._spurs_at = 0 if detector.ignores_spurs else math.inf
        self._spur_samples = round(SPUR_SECONDS * rate)
        self.next_start = 0
        """Of the first window that no job has yet."""

    def add(self, count: int) -> WindowJob:
        return self._cut(count, self._context)

    def flush(self) -> WindowJob | None:
        """The windows that wait, since the stream has broken, paused or ended."""
        job = self._cut(0, 0)
        return job if job.windows else None

    def restart(self) -> None:
        self.next_start, self._windows = self._position, 0

    def _cut(self, fresh: int, waiting: int) -> WindowJob:
        stop = self._position + fresh
        count = max(0, self._geometry.windows_in(stop - self.next_start) - waiting)
        if check_spurs := count > 0 and stop >= self._spurs_at:
            self._spurs_at = stop + self._spur_samples
        job = WindowJob(self._windows, count, self.next_start, self._position, stop, check_spurs)
        self._position, self._windows = stop, self._windows + count
        self.next_start += count * self._geometry.hop_samples
        return job


class WindowResult(NamedTuple):
    stride: int
    starts: Indices
    scores: Scores | None
    """Of the usable windows at `starts`, or None if the job had no window."""
    unusable: Indices
    """(n, 2): ranges of samples that are NaN, infinite or absurdly large. Jobs may overlap."""
    saturated: bool
    """Whether hits were made unusable, because a clipped tone explains them."""
    spurs: Floats
    """Steady lines, in cycles a sample, the strongest first."""


def compile_window_job(detector: Detector) -> None:
    detector.compile()
    saturated(np.zeros((PROBE_SAMPLES, 2), np.int16), np.zeros(1, np.int64), PROBE_SAMPLES)


def run_window_job(
    source: Source, detector: Detector, job: WindowJob, stride: int = 1
) -> WindowResult:
    geometry, hop = detector.geometry, detector.geometry.hop_samples
    before = min(job.first_window, detector.context_windows)
    origin = job.start - before * hop
    base = min(origin, job.fresh)
    samples, starts = source.view(base, job.stop), np.empty(0, np.int64)
    spurs: Floats = np.empty(0)
    scores, unchecked, limit, spoilt = None, job.fresh, np.inf, False
    if job.windows:
        wanted = range(before, before + job.windows)
        windows, scores = detector.analyse_within(
            samples[origin - base :], job.first_window - before, wanted, stride
        )
        starts = origin + hop * windows
        if unusable := bool(np.isnan(scores.statistic).any()):
            # An earlier job could not tell that a finite sample in its tail was too large.
            unchecked, limit = min(job.start, job.fresh), min(OVERFLOWS / float_gain(samples), 3e38)
        elif len(starts) and hop <= geometry.window_samples:
            unchecked = max(unchecked, int(starts[-1]) + geometry.window_samples)
        hits = np.flatnonzero(scores.statistic > detector.threshold)
        if job.check_spurs:
            spurs = steady_lines(samples, source.rate, starts[hits] - base)
        hits = hits[saturated(samples, starts[hits] - base, geometry.window_samples)]
        scores.statistic[hits], spoilt = np.nan, len(hits) > 0
        if unusable or spoilt:
            usable = ~np.isnan(scores.statistic)
            starts, scores = (
                starts[usable],
                Scores._make(None if c is None else c[usable] for c in scores),
            )
    bad = _unusable(samples[unchecked - base :], limit, geometry.span_samples) + unchecked
    source.verify()
    return WindowResult(stride, starts, scores, bad, spoilt, spurs)


def _unusable(samples: Samples, limit: float, span: int) -> Indices:
    """Ranges of bad samples. Those too close for a window between them are joined."""
    if samples.dtype.kind != "f" or np.abs(samples).max(initial=0) < limit:
        return np.empty((0, 2), np.int64)
    good = np.abs(samples) < limit
    bad = np.flatnonzero(~(good[:, 0] & good[:, 1]))
    cuts = np.flatnonzero(np.diff(bad) > span)
    return np.stack([bad[np.append(0, cuts + 1)], bad[np.append(cuts, -1)] + 1], axis=1)
