"""The collector's work: taking results and news in stream order, and reporting them."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from rxpipe.blocks.detectors.base import Detector, Scores
from rxpipe.blocks.levels import PROBE_SAMPLES, Levels
from rxpipe.blocks.messages import Gap, Spectrum, Start, Status, Summary, Window
from rxpipe.blocks.samples import Indices
from rxpipe.blocks.scope import Scope
from rxpipe.blocks.sources.base import Break, Item, Mark, Source
from rxpipe.findings import Findings
from rxpipe.jobs import Job, Result
from rxpipe.ledger import Ledger
from rxpipe.settings import Settings
from rxpipe.voice import Voice

log = logging.getLogger(__name__)

STATUS_SECONDS = 1.0
PROBE_SECONDS = 0.1


class Reporter:
    def __init__(
        self,
        source: Source,
        detector: Detector,
        settings: Settings,
        voice: Voice,
        findings: Findings,
        spectrum_wanted: Callable[[], bool],
    ) -> None:
        self._source, self._detector, self._settings = source, detector, settings
        self._voice, self._findings, self._spectrum_wanted = voice, findings, spectrum_wanted
        self._geometry = geometry = detector.geometry
        self._ledger, self._levels = Ledger(geometry.span_samples), Levels(source.scale)
        self._scope = Scope(source, detector.parts, geometry.window_samples)
        self.position = 0
        """How far the results have come, in the source's positions."""
        self._last_stride = 1
        self._unusable: list[int] = []  # A range that the next job may extend.
        self._unusable_to = 0
        self._began: float | None = None
        self._next_status = self._next_probe = 0.0

    def start(self) -> None:
        self._voice.send(Start, **self._setup())
        self._next_status = time.monotonic() + STATUS_SECONDS

    def begin(self) -> None:
        """Samples have come. The reader's thread calls this."""
        self._began = self._began or time.monotonic()

    def collect(self, job: Job, wait: Callable[[], Result], next_start: int) -> None:
        """Take one job's result. Later windows start at `next_start` or after."""
        result, hop = wait(), self._geometry.hop_samples
        self.position = job.stop
        self._findings.unbroken = range(self._findings.unbroken.start, job.stop)
        self._ledger.counters.samples_received += job.stop - job.fresh
        self._ledger.overloaded |= result.stride > 1
        self._note_unusable(result.unusable)
        if result.saturated:
            self._levels.warn_of_saturation()
        if result.scores:
            starts, scores = self._usable(result, self._detector.settle(result.scores))
            self._count(starts, scores)
            # Where the stride changes, the two spacings can add up.
            slack, self._last_stride = (result.stride + self._last_stride - 2) * hop, result.stride
            self._findings.add(starts, scores, next_start, slack)
            self._probe(job, starts, scores)
        self._release(min(next_start, job.stop))

    def note(self, item: Item) -> None:
        """Take news other than samples."""
        if isinstance(item, Mark):
            self._voice.mark(self.position, item)
            return
        self._flush()
        if isinstance(item, Break):
            self._release(self.position)
            self._gap(self.position, item.dropped or item.lost, item.cause)
            self._ledger.add_break(item.lost or 0, item.dropped)
            self._voice.offset += item.dropped + (item.lost or 0)
            self._findings.unbroken = range(self.position, self.position)

    def tick(self) -> None:
        """Send a status if one is due."""
        if (now := time.monotonic()) >= self._next_status:
            self._next_status = max(self._next_status + STATUS_SECONDS, now)
            noise, clipping = self._levels.take()
            levels = {"ring_fill": self._source.fill, "noise_dbfs": noise, "clipping": clipping}
            self._voice.send(Status, **self._setup(), **self._totals(), **levels)
            self._ledger.warn_of_overload()

    def finish(self) -> None:
        self._flush()
        self._ledger.skip_to(self.position)
        self._ledger.warn_of_overload(final=True)
        if 0 < self.position < (span := self._geometry.span_samples):
            log.warning(
                "nothing was analysed: a window needs %d samples, not %d", span, self.position
            )
        self._voice.send(Summary, **self._totals())

    def _setup(self) -> dict[str, Any]:
        return {
            "rate": self._source.rate,
            "center_freq": self._voice.center_freq,
            "detector": self._settings.detector_name,
            "pfa": self._settings.pfa,
            "window_samples": self._geometry.window_samples,
            "hop_samples": self._geometry.hop_samples,
            "decimation": self._source.decimation,
        }

    def _totals(self) -> dict[str, Any]:
        return asdict(self._ledger.counters) | {
            "detections": self._findings.count,
            "elapsed_s": time.monotonic() - self._began if self._began else 0.0,
            "messages_refused": self._source.refused,
        }

    def _usable(self, result: Result, scores: Scores) -> tuple[Indices, Scores]:
        usable = ~np.isnan(scores.statistic)
        starts = result.start + self._geometry.hop_samples * result.stride * np.flatnonzero(usable)
        if len(starts) < len(usable):
            scores = Scores._make(None if column is None else column[usable] for column in scores)
        return starts, scores

    def _count(self, starts: Indices, scores: Scores) -> None:
        threshold, size = self._detector.threshold, self._geometry.window_samples
        self._ledger.cover(starts)
        self._ledger.counters.windows_detected += int(
            np.count_nonzero(scores.statistic > threshold)
        )
        if self._settings.windows:
            indices = (starts + self._voice.offset).tolist()
            for start, value in zip(indices, scores.statistic.tolist(), strict=True):
                verdict = {
                    "statistic": value,
                    "threshold": threshold,
                    "detected": value > threshold,
                }
                self._voice.send(Window, start_sample=start, end_sample=start + size, **verdict)

    def _release(self, position: int) -> None:
        self._ledger.skip_to(position)
        self._source.release(position)

    def _flush(self) -> None:
        self._flush_unusable()
        self._findings.close()
        self._send_spectrum()

    def _note_unusable(self, ranges: Indices) -> None:
        span = self._geometry.span_samples
        for start, stop in ranges[ranges[:, 1] > self._unusable_to].tolist():
            start, self._unusable_to = max(start, self._unusable_to), stop
            if self._unusable and start - self._unusable[1] >= span:
                self._flush_unusable()
            self._unusable = [self._unusable[0] if self._unusable else start, stop]
        if self._unusable:
            start, stop = self._unusable
            overdue = self._source.live and stop - start > self._source.rate
            if overdue or self.position - stop >= span:
                self._flush_unusable()

    def _flush_unusable(self) -> None:
        if self._unusable:
            (start, stop), self._unusable = self._unusable, []
            self._gap(start, stop - start, "non-finite samples")

    def _gap(self, position: int, lost: int | None, cause: str) -> None:
        self._ledger.counters.gaps += 1
        self._voice.send(
            Gap, start_sample=position + self._voice.offset, lost_samples=lost, cause=cause
        )

    def _probe(self, job: Job, starts: Indices, scores: Scores) -> None:
        if len(starts) and self._spectrum_wanted():
            self._scope.watch(starts, scores)
        if (now := time.monotonic()) >= self._next_probe:
            self._next_probe = now + PROBE_SECONDS
            self._send_spectrum()
            samples = self._source.view(max(job.start, job.stop - PROBE_SAMPLES), job.stop)
            self._levels.probe(samples, scores.power)

    def _send_spectrum(self) -> None:
        if self._scope.statistic > -np.inf:
            start, fields = self._scope.take()
            self._voice.send(
                Spectrum,
                start_sample=start + self._voice.offset,
                rate=self._source.rate,
                center_freq=self._voice.center_freq,
                threshold=self._detector.threshold,
                **fields,
            )
