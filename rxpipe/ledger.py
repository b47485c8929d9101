"""Accounting for every sample: received = analysed + skipped, and lost never arrived."""

import logging
import time
from dataclasses import dataclass

import numpy as np

from rxpipe.blocks.samples import Indices

log = logging.getLogger(__name__)

WARNING_SECONDS = 10.0


@dataclass
class Counters:
    samples_received: int = 0
    samples_analysed: int = 0
    samples_skipped: int = 0
    samples_lost: int = 0
    windows: int = 0
    windows_detected: int = 0
    gaps: int = 0


class Ledger:
    def __init__(self, span_samples: int) -> None:
        self.counters = Counters()
        self.overloaded = False
        """Set when samples were skipped for lack of time."""
        self._span = span_samples
        self._settled = 0  # Samples before this position are counted as analysed or skipped.
        self._at_last_check, self._next_warning = (0, 0), 0.0

    def cover(self, starts: Indices) -> None:
        """Count the samples that these windows read as analysed, and those between as skipped."""
        if len(starts):
            self.skip_to(int(starts[0]))
            end = int(starts[-1]) + self._span
            between = int(np.maximum(starts[1:] - starts[:-1] - self._span, 0).sum())
            self.counters.windows += len(starts)
            self.counters.samples_skipped += between
            self.counters.samples_analysed += end - self._settled - between
            self._settled = end

    def skip_to(self, position: int) -> None:
        self.counters.samples_skipped += max(0, position - self._settled)
        self._settled = max(self._settled, position)

    def add_break(self, lost: int, dropped: int) -> None:
        self.overloaded |= dropped > 0
        self.counters.samples_lost += lost
        self.counters.samples_received += dropped
        self.counters.samples_skipped += dropped

    def warn_of_overload(self, final: bool = False) -> None:
        if time.monotonic() < self._next_warning and not final:
            return
        totals = self.counters.samples_analysed, self.counters.samples_skipped
        analysed, skipped = (
            now - then for now, then in zip(totals, self._at_last_check, strict=True)
        )
        if self.overloaded and skipped > 0:
            self._next_warning = time.monotonic() + WARNING_SECONDS
            log.warning(
                "the analysis cannot keep up, and skips windows evenly: %.1f%% of samples analysed",
                100 * analysed / (analysed + skipped),
            )
        self._at_last_check, self.overloaded = totals, False
