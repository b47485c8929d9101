"""A window job: the windows that became whole when a chunk of samples arrived."""

import math
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.base import FULL_EFFORT, Detector
from rxpipe.blocks.detectors.records import joined, move_candidates
from rxpipe.blocks.detectors.spurs import steady_lines
from rxpipe.blocks.detectors.window_filter import WindowCounts, WindowFilter, filter_windows
from rxpipe.blocks.kernels.toolkit.lanes import float_gain, raw
from rxpipe.blocks.kernels.zero_runs import find_zero_runs
from rxpipe.blocks.samples import Floats, Indices, Records, Samples
from rxpipe.blocks.sources.base import Source

OVERFLOWS = 1e7
"""A sample this many times the usual size overflows the kernels' fourth powers."""
MOST_ZERO_RUNS = 256
SPUR_SECONDS = 60.0
"""The samples are searched for steady spurs this often."""


class WindowJob(NamedTuple):
    """All in the source's positions. It needs nothing from other jobs, so it may run anywhere."""

    first_window: int
    """How many windows came before it since the last gap."""
    windows: int
    start: int
    seen: range
    """The samples that it is the first to read. They end with its windows' context."""
    arrived: range
    """Those that have come since the job before."""
    check_spurs: bool = False


class JobCutter:
    """Cuts arriving samples into jobs. A window waits for its tile and its context."""

    def __init__(self, detector: Detector, rate: float) -> None:
        self._geometry, self._context = detector.geometry, detector.context_windows
        self._tile = detector.tile_windows
        self._position = self._seen = self._windows = 0
        self._spurs_at = 0 if detector.ignores_spurs else math.inf
        self._spur_samples = round(SPUR_SECONDS * rate)
        self.next_start = 0
        """The position of the first window that no job has yet."""

    def add(self, count: int) -> WindowJob:
        return self._cut(count, self._context, self._tile)

    def flush(self) -> WindowJob | None:
        """The windows that wait, since the stream has broken, paused or ended."""
        job = self._cut(0, 0, 1)
        return job if job.windows or job.seen else None

    def restart(self) -> None:
        self.next_start, self._windows = self._position, 0

    def _cut(self, fresh: int, waiting: int, tile: int) -> WindowJob:
        stop = self._position + fresh
        whole = self._windows + self._geometry.windows_in(stop - self.next_start) - waiting
        count = max(0, whole - whole % tile - self._windows)
        if check_spurs := count > 0 and stop >= self._spurs_at:
            self._spurs_at = stop + self._spur_samples
        needed = stop - whole % tile * self._geometry.hop_samples if count or tile == 1 else 0
        seen = range(self._seen, max(self._seen, needed))
        job = WindowJob(
            self._windows, count, self.next_start, seen, range(self._position, stop), check_spurs
        )
        self._position, self._seen, self._windows = stop, seen.stop, self._windows + count
        self.next_start += count * self._geometry.hop_samples
        return job


class WindowResult(NamedTuple):
    effort: int
    counts: WindowCounts
    candidates: Records
    windows: Records
    """Those that the filter kept."""
    strengths: Floats | None
    """The strengths of the best window's parts."""
    unusable: Indices | None
    """(n, 2): ranges of samples that are NaN, infinite or absurdly large. Jobs may overlap."""
    zeros: Indices | None
    """Likewise runs of zeros in noise."""
    spurs: Floats | None
    """Steady lines, in cycles a sample, the strongest first."""


def filter_of(detector: Detector, keep_all: bool) -> WindowFilter:
    sizes = detector.geometry.window_samples, detector.geometry.span_samples
    hop = detector.geometry.hop_samples
    return WindowFilter(float(detector.threshold), *sizes, hop, keep_all or detector.learns)


def run_window_job(
    source: Source,
    detector: Detector,
    window_filter: WindowFilter,
    job: WindowJob,
    effort: int = FULL_EFFORT,
) -> WindowResult:
    before = min(job.first_window, detector.context_windows)
    origin, first = job.start - before * window_filter.hop_samples, job.first_window - before
    base = min(origin, job.seen.start) if job.windows else job.seen.start
    samples = source.view(base, job.seen.stop)
    scored, stride = samples[max(0, origin - base) :], detector.stride(effort)
    wanted = range(before + -job.first_window % stride, before + job.windows, stride)
    windows, strengths, candidates = detector.score(scored, first, wanted, effort)
    x = raw(scored)
    counts = WindowCounts._make(filter_windows(window_filter, windows, x, origin, first, stride))
    windows, bad, spurs = joined([windows[: counts.kept]]), None, None
    if len(candidates):
        move_candidates(candidates, origin)
        if counts.saturated:  # The filter has dropped the hits that a clipped tone explains.
            candidates = candidates[np.isin(candidates["window"], windows["start"])]
    if job.check_spurs:
        is_busy = (windows["statistic"] > window_filter.threshold) | windows["in_candidate"]
        spurs = steady_lines(samples, source.rate, windows["start"][is_busy] - base)
    if samples.dtype.kind == "f":
        unchecked, limit = job.seen.start, np.inf
        if counts.unusable:
            # An earlier job could not tell that a finite sample in its tail was too large.
            unchecked = min(job.start, job.seen.start)
            limit = min(OVERFLOWS / float_gain(samples), 3e38)
        elif counts.analysed and window_filter.hop_samples <= window_filter.window_samples:
            unchecked = max(
                unchecked, counts.end - window_filter.span_samples + window_filter.window_samples
            )
        bad = _unusable(samples[unchecked - base :], limit, window_filter.span_samples) + unchecked
    zeros = np.empty((MOST_ZERO_RUNS, 2), np.int64)
    count = find_zero_runs(x if origin <= base else raw(samples), zeros)
    source.verify()
    best = strengths[counts.best].copy() if counts.best >= 0 else None
    return WindowResult(
        effort,
        counts,
        candidates,
        windows,
        best,
        bad,
        zeros[:count] + base if count else None,
        spurs,
    )


def _unusable(samples: Samples, limit: float, span: int) -> Indices:
    """Ranges of bad samples. Those too close for a window between them are joined."""
    if -limit < samples.min(initial=0) and samples.max(initial=0) < limit:
        return np.empty((0, 2), np.int64)
    good = np.abs(samples) < limit
    bad = np.flatnonzero(~(good[:, 0] & good[:, 1]))
    cuts = np.flatnonzero(np.diff(bad) > span)
    return np.stack([bad[np.append(0, cuts + 1)], bad[np.append(cuts, -1)] + 1], axis=1)
