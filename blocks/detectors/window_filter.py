"""Reducing a job's windows to the few that the collector needs, and counting the rest."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.saturation import PROBE_SAMPLES, is_saturated
from rxpipe.blocks.kernels.toolkit.consecutive import cursor_at
from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.kernels.toolkit.lanes import Raw
from rxpipe.blocks.samples import Records

NOISE_SAMPLE_EVERY = 16
ROUGH = 0.12
"""The roughness that tells bursts of pulses from a change of gain."""


class WindowFilter(NamedTuple):
    threshold: float
    window_samples: int
    span_samples: int
    hop_samples: int
    keeps_all: bool


class WindowCounts(NamedTuple):
    """Of a job's windows. One that is usable and had its full test counts as analysed."""

    kept: int
    best: int
    """The place of the window with the highest statistic, before filtering, or -1."""
    best_kept: int
    analysed: int
    start: int
    end: int
    """Of the samples that those read,"""
    between: int
    """and how many within that range they did not."""
    unusable: bool
    """Whether some window had samples that are not finite."""
    saturated: bool
    """Whether hits were dropped, because a clipped tone explains them."""


@kernel
def filter_windows(
    rules: WindowFilter, windows: Records, x: Raw, position: int, first: int, stride: int
) -> tuple[int, int, int, int, int, int, int, bool, bool]:
    """Move the hits, what may carry an event on, the best and the noise's sample to the front.

    `x` begins at `position`, after `first` windows since the last gap. Returns its WindowCounts.
    """
    best, best_kept, unusable, saturated = -1, -1, False, False
    for n in range(len(windows)):
        window, middle = windows[n], (rules.window_samples - PROBE_SAMPLES) // 2
        unusable |= np.isnan(window.statistic)
        is_hit = window.statistic > rules.threshold
        if is_hit and middle >= 0 and is_saturated(cursor_at(x, window.start + middle)):
            window.statistic, saturated = np.nan, True
        if window.statistic > (windows[best].statistic if best >= 0 else -np.inf):
            best = n
    kept = analysed = start = end = between = 0
    for n in range(len(windows)):
        window = windows[n]
        if np.isnan(window.statistic):
            continue
        window.is_noise_sample = (
            first + window.start // rules.hop_samples
        ) // stride % NOISE_SAMPLE_EVERY == 0
        window.start += position
        if not window.skipped:
            between += max(0, window.start - end) if analysed else 0
            start = start if analysed else window.start
            analysed, end = analysed + 1, window.start + rules.span_samples
        notable = (
            window.statistic > rules.threshold or window.in_candidate or window.roughness > ROUGH
        )
        if notable or window.is_noise_sample or n == best or rules.keeps_all:
            best_kept = kept if n == best else best_kept
            windows[kept], kept = window, kept + 1
    return kept, best, best_kept, analysed, start, end, between, unusable, saturated
