"""A run's counters. Every sample is accounted for: received = analysed + skipped."""

import logging
import time
from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import Any

from rxpipe.blocks.detectors.base import FULL_EFFORT
from rxpipe.blocks.detectors.window_filter import WindowCounts
from rxpipe.blocks.messages import Detection
from rxpipe.blocks.phy.channels import channel_at
from rxpipe.blocks.sources.base import Break

log = logging.getLogger(__name__)

WARNING_SECONDS = 10.0


@dataclass
class _Counters:
    samples_received: int = 0
    samples_analysed: int = 0
    samples_skipped: int = 0
    samples_lost: int = 0
    windows: int = 0
    windows_detected: int = 0
    frames_skipped: int = 0
    frames_decoded: int = 0


class Account:
    def __init__(self, rate: float) -> None:
        self._rate, self._by_tuning = rate, Counter[float | None]()
        self._counters, self._at_last_check = _Counters(), _Counters()
        self._settled = 0  # Samples before this position are counted as analysed or skipped.
        self._overloaded, self._next_warning = False, 0.0

    def counters(self) -> dict[str, Any]:
        by_channel = Counter[int | None]()
        for center_freq, count in self._by_tuning.items():
            by_channel[channel_at(center_freq)] += count
        seconds = {str(n): count / self._rate for n, count in by_channel.items() if n is not None}
        return asdict(self._counters) | {"channel_seconds": seconds}

    def add_samples(self, count: int, effort: int, center_freq: float | None) -> None:
        self._by_tuning[center_freq] += count
        self._counters.samples_received += count
        self._overloaded |= effort != FULL_EFFORT

    def add_windows(self, counts: WindowCounts, hits: int) -> None:
        """Count the samples that analysed windows read, and those between as skipped."""
        counters = self._counters
        counters.windows_detected += hits
        if counts.analysed:
            self.skip_to(counts.start)
            counters.windows += counts.analysed
            counters.samples_skipped += counts.between
            counters.samples_analysed += counts.end - self._settled - counts.between
            self._settled = counts.end

    def skip_to(self, position: int) -> None:
        self._counters.samples_skipped += max(0, position - self._settled)
        self._settled = max(self._settled, position)

    def add_break(self, gap: Break) -> None:
        self._overloaded |= gap.cause == "overload"
        self._counters.samples_lost += gap.lost or 0
        self._counters.samples_received += gap.dropped
        self._counters.samples_skipped += gap.dropped

    def add_detection(self, detection: Detection, is_sent: bool) -> None:
        """A frame that there was no time for counts, even if a filter leaves it out."""
        self._counters.frames_skipped += detection.analysis == "skipped"
        self._counters.frames_decoded += bool(
            is_sent and detection.frame and detection.frame.fcs_ok
        )

    def warn_of_shedding(self, final: bool = False) -> None:
        if time.monotonic() < self._next_warning and not final:
            return
        now, then = self._counters, self._at_last_check
        analysed = now.samples_analysed - then.samples_analysed
        skipped = (now.samples_skipped - then.samples_skipped) * self._overloaded
        if skipped > 0:
            log.warning(
                "the analysis cannot keep up, so weak frames may be missed: "
                "%.1f%% of samples analysed",
                1000 * analysed // (analysed + skipped) / 10,
            )
        if frames := now.frames_skipped - then.frames_skipped:
            log.warning("there was no time to analyse %d frame(s), which are reported bare", frames)
        if skipped > 0 or frames:
            self._next_warning = time.monotonic() + WARNING_SECONDS
        self._at_last_check, self._overloaded = replace(now), False
