"""A window job: the windows that became whole when a chunk of samples arrived."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.base import Detector, Scores
from rxpipe.blocks.detectors.saturation import saturated
from rxpipe.blocks.kernels.toolkit.lanes import float_gain
from rxpipe.blocks.samples import Indices, Samples
from rxpipe.blocks.sources.base import Source

OVERFLOWS = 1e7
"""A sample this many times the usual size overflows the kernels' fourth powers."""


class WindowJob(NamedTuple):
    """All in the source's positions. It needs nothing from other jobs, so it may run anywhere."""

    first_window: int
    """How many windows came before it since the last gap."""
    start: int
    fresh: int
    """Where the samples begin that no earlier job has seen."""
    stop: int


class WindowResult(NamedTuple):
    start: int
    stride: int
    scores: Scores | None
    """For every `stride`th window from `start`, or None if there was no window."""
    unusable: Indices
    """(n, 2): ranges of samples that are NaN, infinite or absurdly large. Jobs may overlap."""
    saturated: bool
    """Whether hits were made unusable, because a clipped tone explains them."""


def run_window_job(
    source: Source, detector: Detector, job: WindowJob, stride: int = 1
) -> WindowResult:
    geometry = detector.geometry
    base = min(job.start, job.fresh)
    samples = source.view(base, job.stop)
    start = job.start + -job.first_window % stride * geometry.hop_samples
    scores, unchecked, limit, spoilt = None, job.fresh, np.inf, False
    if count := geometry.windows_in(job.stop - start, stride):
        scores = detector.analyse(samples[start - base :], stride)
        if np.isnan(scores.statistic).any():
            # An earlier job could not tell that a finite sample in its tail was too large.
            unchecked, limit = base, min(OVERFLOWS / float_gain(samples), 3e38)
        else:
            last = start + (count - 1) * stride * geometry.hop_samples
            unchecked = max(unchecked, last + geometry.window_samples)
        hits = np.flatnonzero(scores.statistic > detector.threshold)
        starts = start - base + hits * stride * geometry.hop_samples
        hits = hits[saturated(samples, starts, geometry.window_samples)]
        scores.statistic[hits], spoilt = np.nan, len(hits) > 0
    unusable = _unusable(samples[unchecked - base :], limit, geometry.span_samples) + unchecked
    return WindowResult(start, stride, scores, unusable, spoilt)


def _unusable(samples: Samples, limit: float, span: int) -> Indices:
    """Ranges of bad samples. Those too close for a window between them are joined."""
    if samples.dtype.kind != "f" or np.abs(samples).max(initial=0) < limit:
        return np.empty((0, 2), np.int64)
    good = np.abs(samples) < limit
    bad = np.flatnonzero(~(good[:, 0] & good[:, 1]))
    cuts = np.flatnonzero(np.diff(bad) > span)
    return np.stack([bad[np.append(0, cuts + 1)], bad[np.append(cuts, -1)] + 1], axis=1)
