"""The collector: it takes results and news in stream order, and passes each to its owner."""

import logging
import math
import time
from collections.abc import Iterable

from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.messages import Gap, Window
from rxpipe.blocks.samples import Records
from rxpipe.blocks.sinks.evidence import EvidenceSink
from rxpipe.blocks.sources.base import Break, Item, Mark, Source
from rxpipe.engine.accounting import Account
from rxpipe.engine.bad_samples import BadSampleRanges
from rxpipe.engine.chain import Chain
from rxpipe.engine.decode_queue import DecodeQueue
from rxpipe.engine.detections import DetectionReporter
from rxpipe.engine.levels import PROBE_SAMPLES, Levels
from rxpipe.engine.outputs import Outputs
from rxpipe.engine.sender import MessageSender
from rxpipe.engine.spectrum import SpectrumReporter
from rxpipe.engine.status import StatusReporter
from rxpipe.engine.timeline import Timeline
from rxpipe.engine.window_job import WindowJob, WindowResult
from rxpipe.engine.workers import Pending, Workers
from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)

PROBE_SECONDS = 0.1


class Collector:
    def __init__(
        self,
        source: Source,
        detector: Detector,
        settings: Settings,
        workers: Workers,
        sender: MessageSender,
        outputs: Outputs,
        evidence_sinks: list[EvidenceSink],
    ) -> None:
        self._source, self._detector, self._settings = source, detector, settings
        self._sender, self._outputs = sender, outputs
        span = detector.geometry.span_samples
        self._context = detector.context_windows * detector.geometry.hop_samples
        self._account, self._levels = Account(source.rate), Levels(source.scale)
        self._bad_samples = BadSampleRanges(span, source.rate if source.live else math.inf)
        self._decoding = DecodeQueue(source, detector, workers, settings.identify)
        reporter = DetectionReporter(
            source, detector, settings, sender, self._account, self._levels, evidence_sinks
        )
        self._chain = Chain(source, detector, settings.hold, self._decoding, reporter)
        self._status = StatusReporter(source, detector, settings, sender, self._account)
        self._spectrum = SpectrumReporter(source, detector, sender)
        self._timeline = Timeline(source.rate, source.center_freq, source.mirrored)
        self.position = 0
        """How far the results have come, in the source's positions."""
        self._scored = 0  # No window job needs anything before this position.
        self._next_probe, self._zeros_to = 0.0, 0

    def start(self) -> None:
        self._status.start()

    def collect(
        self, job: WindowJob, pending: Pending[WindowResult], next_start: int, arrival: float
    ) -> None:
        """Take one job's result. Later windows start at `next_start` or after."""
        self._status.note_arrival(arrival)
        result, self.position = pending.result(), job.arrived.stop
        self._account.add_samples(len(job.arrived), result.effort, self._timeline.center_freq)
        if result.unusable is not None:
            self._send_bad_samples(self._bad_samples.add(result.unusable, job.seen.stop))
        for start, stop in result.zeros.tolist() if result.zeros is not None else ():
            if start >= self._zeros_to:  # Jobs overlap.
                self._zeros_to = stop
                self._send_gap(start, stop - start, "zeros")
        if result.counts.saturated:
            self._levels.warn_of_saturation()
        if result.spurs is not None:
            self._levels.warn_of_spurs(
                result.spurs * self._source.rate * (-1) ** self._timeline.mirrored
            )
        if job.windows:
            self._detector.settle(windows := result.windows)
            self._probe(job, result)
            if self._settings.windows:
                self._send_windows(windows)
            hits = self._chain.add(result, next_start, self._timeline)
            self._account.add_windows(result.counts, hits)
        self._scored = min(next_start, job.seen.stop)

    def note(self, item: Item) -> None:
        """Take news other than samples."""
        if isinstance(item, Mark):
            self._timeline = self._timeline.marked(self.position, item)
            return
        self._flush()
        if isinstance(item, Break):
            self._scored = self.position
            self._send_gap(self.position, item.dropped or item.lost, item.cause)
            self._account.add_break(item)
            self._timeline = self._timeline.broken(self.position, item)

    def tick(self) -> None:
        """Do what waits for no result: after each step, and ten times a second without one."""
        self._chain.report(self.position)
        self._account.skip_to(self._scored)
        # A source that can wait keeps a decode job's samples. A live one has its ring's history.
        needed = math.inf if self._source.live else self._decoding.needed_from
        self._source.release(int(min(self._scored - self._context, needed)))
        self._status.send_if_due(self._timeline.center_freq, self._levels)

    def finish(self) -> None:
        self._flush()
        self._chain.report(self.position, wait=True)
        self._account.skip_to(self.position)
        if 0 < self.position < (span := self._detector.geometry.span_samples):
            log.warning(
                "nothing was analysed: a window needs %d samples, not %d", span, self.position
            )
        self._status.finish()

    def _send_windows(self, windows: Records) -> None:
        threshold, size = self._detector.threshold, self._detector.geometry.window_samples
        for position, value in windows[~windows["skipped"]][["start", "statistic"]].tolist():
            start = self._timeline.index(position)
            verdict = {"statistic": value, "threshold": threshold, "detected": value > threshold}
            self._sender.send(Window, start_sample=start, end_sample=start + size, **verdict)

    def _flush(self) -> None:
        self._send_bad_samples(self._bad_samples.close())
        self._chain.close(self.position, self._timeline)
        if not self._source.live:  # A gap then follows the detections before it.
            self._chain.report(self.position, wait=True)
        self._spectrum.send(self._timeline)

    def _send_bad_samples(self, ranges: Iterable[range]) -> None:
        for bad in ranges:
            self._send_gap(bad.start, len(bad), "non-finite samples")

    def _send_gap(self, position: int, lost: int | None, cause: str) -> None:
        start = self._timeline.index(position)
        self._sender.send(Gap, start_sample=start, lost_samples=lost, cause=cause)

    def _probe(self, job: WindowJob, result: WindowResult) -> None:
        if result.strengths is not None and self._outputs.spectrum_wanted():
            self._spectrum.watch(result.windows[result.counts.best_kept], result.strengths)
        if (now := time.monotonic()) >= self._next_probe:
            self._next_probe = now + PROBE_SECONDS
            self._spectrum.send(self._timeline)
            samples = self._source.view(
                max(job.start, job.seen.stop - PROBE_SAMPLES), job.seen.stop
            )
            self._levels.probe(samples, result.windows["power"][result.windows["is_noise_sample"]])
