"""The collector's work: turning results into counters and messages."""

import logging
import math
import time
import uuid
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rxpipe.blocks import messages
from rxpipe.blocks.carry import Carrier
from rxpipe.blocks.clock import Clock
from rxpipe.blocks.detectors.base import Detector, Scores
from rxpipe.blocks.events import Closed, Event, Merger, Opened
from rxpipe.blocks.identify import Identifier
from rxpipe.blocks.levels import PROBE_SAMPLES, Levels
from rxpipe.blocks.samples import Indices, decibels
from rxpipe.blocks.sinks import Sink
from rxpipe.blocks.sinks.evidence import EvidenceSink, Finding
from rxpipe.blocks.sources.base import Break, Item, Mark, Source
from rxpipe.jobs import Job, Result
from rxpipe.settings import Settings

log = logging.getLogger(__name__)

STATUS_SECONDS = 1.0
PROBE_SECONDS = 0.1
OVERLOAD_WARNING_SECONDS = 10.0
IDENTIFY_HITS = 2
"""A false alarm is mostly a single hit, and is not worth identifying."""
IDENTIFY_FILL, IDENTIFY_SHARE = 0.15, 0.1
"""Live, identification is shed at this ring fill, before any window, or past this time share."""


@dataclass
class Counters:
    samples_received: int = 0
    samples_analysed: int = 0
    samples_skipped: int = 0
    samples_lost: int = 0
    windows: int = 0
    windows_detected: int = 0
    detections: int = 0
    gaps: int = 0


class Reporter:
    """Works in the source's positions, and adds `_offset` to make a message's sample index."""

    def __init__(
        self,
        source: Source,
        detector: Detector,
        settings: Settings,
        file: str | None,
        sinks: list[Sink],
        evidence: list[EvidenceSink],
    ) -> None:
        self._source, self._detector, self._settings, self._sinks = (
            source,
            detector,
            settings,
            sinks,
        )
        self._evidence = evidence
        self._geometry = geometry = detector.geometry
        self._stamp = messages.Stamper(uuid.uuid4().hex[:12], settings.sensor_name, file)
        hold = round(settings.hold * source.rate)
        self._merger = Merger(geometry.window_samples, hold, round(source.rate))
        self._carrier, self._reach = Carrier(source.rate), geometry.window_samples + hold
        self._clock, self._levels = Clock(source.rate), Levels(source.scale)
        self._center_freq = source.center_freq
        self.counters = Counters()
        self.position = self._offset = self._unbroken_from = 0
        self._settled = 0  # Samples before this position are counted as analysed or skipped.
        self._last_stride = 1
        self._unusable: list[int] = []  # A range that the next job may extend.
        self._began: float | None = None
        self._next_status = time.monotonic() + STATUS_SECONDS
        self._next_probe = self._next_warning = self._next_identify = 0.0
        self._identifier = (
            Identifier(source.rate, geometry.window_samples) if settings.identify else None
        )
        self._at_last_status = Counters()
        self._overloaded = False

    def _send(self, kind: type[messages.Kind], **fields: Any) -> messages.Kind:
        message = self._stamp(kind, **fields)
        for sink in self._sinks:
            sink.send(message)
        return message

    def _setup(self) -> dict[str, Any]:
        return {
            "rate": self._source.rate,
            "center_freq": self._center_freq,
            "detector": self._settings.detector_name,
            "pfa": self._settings.pfa,
            "window_samples": self._geometry.window_samples,
            "hop_samples": self._geometry.hop_samples,
            "decimation": self._source.decimation,
        }

    def _totals(self) -> dict[str, Any]:
        elapsed = time.monotonic() - self._began if self._began else 0.0
        return {
            **asdict(self.counters),
            "elapsed_s": elapsed,
            "messages_refused": self._source.refused,
        }

    def start(self) -> None:
        self._send(messages.Start, **self._setup())
        self._next_status = time.monotonic() + STATUS_SECONDS

    def begin(self) -> None:
        """Samples have come. The reader's thread calls this."""
        self._began = self._began or time.monotonic()

    def collect(self, job: Job, wait: Callable[[], Result], next_start: int) -> None:
        """Take one job's result. Later windows start at `next_start` or after."""
        result, hop = wait(), self._geometry.hop_samples
        self.counters.samples_received += job.stop - job.fresh
        self.position = job.stop
        self._overloaded |= result.stride > 1
        self._note_unusable(result.unusable)
        if result.scores:
            scores = self._detector.settle(result.scores)
            starts = result.start + hop * result.stride * np.arange(len(scores.statistic))
            # Where the stride changes, the two spacings can add up.
            slack = (result.stride + self._last_stride - 2) * hop
            self._last_stride = result.stride
            self._decide(starts, scores, next_start, slack)
            self._probe(job, scores)
        self._skip_to(min(next_start, job.stop))
        self._source.release(min(next_start, job.stop))

    def _decide(self, starts: Indices, scores: Scores, next_start: int, slack: int) -> None:
        if not (usable := ~np.isnan(scores.statistic)).all():
            starts, scores = (
                starts[usable],
                Scores._make(None if a is None else a[usable] for a in scores),
            )
        statistic, power, threshold = scores.statistic, scores.power, self._detector.threshold
        hits = statistic > threshold
        self._cover(starts)
        self.counters.windows += len(starts)
        self.counters.windows_detected += int(np.count_nonzero(hits))
        if self._settings.windows:
            for start, value in zip(
                (starts + self._offset).tolist(), statistic.tolist(), strict=True
            ):
                self._send(
                    messages.Window,
                    start_sample=start,
                    end_sample=start + self._geometry.window_samples,
                    statistic=value,
                    threshold=threshold,
                    detected=value > threshold,
                )
        if scores.envelope is not None:
            hits = self._carrier(starts, hits, scores.envelope, self._reach + slack)
        self._report(
            self._merger.add(starts[hits], statistic[hits], power[hits], next_start, slack)
        )

    def _cover(self, starts: Indices) -> None:
        """Count the samples that these windows read as analysed, and those between as skipped."""
        if len(starts):
            span = self._geometry.span_samples
            self._skip_to(int(starts[0]))
            end = int(starts[-1]) + span
            between = int(np.maximum(starts[1:] - starts[:-1] - span, 0).sum())
            self.counters.samples_skipped += between
            self.counters.samples_analysed += end - self._settled - between
            self._settled = end

    def _skip_to(self, position: int) -> None:
        self.counters.samples_skipped += max(0, position - self._settled)
        self._settled = max(self._settled, position)

    def _report(self, changes: Iterable[Opened | Closed]) -> None:
        for change in changes:
            event = change.event
            start = event.start_sample + self._offset
            common = {"event": event.number, "start_sample": start, "time": self._clock.text(start)}
            if isinstance(change, Opened):
                self._send(messages.Onset, **common)
            else:
                self.counters.detections += 1
                self._keep(self._send(messages.Detection, **common, **self._describe(event)), event)

    def _keep(self, detection: messages.Detection, event: Event) -> None:
        if not self._evidence:
            return
        # Whole hops of lead-in put a replay's windows where these were.
        hop, window = self._geometry.hop_samples, self._geometry.window_samples
        lead = math.ceil(max(self._settings.capture_lead * self._source.rate, window) / hop) * hop
        first = max(self._unbroken_from, event.start_sample - lead)
        around = range(first, min(self.position, event.end_sample + 2 * window))
        place, began = (
            range(event.start_sample, event.end_sample),
            self._clock.text(first + self._offset),
        )
        for sink in self._evidence:
            sink.keep(Finding(detection, self._source, place, around, began))

    def _describe(self, event: Event) -> dict[str, Any]:
        return {
            "end_sample": event.end_sample + self._offset,
            "duration_s": (event.end_sample - event.start_sample) / self._source.rate,
            "detector": self._settings.detector_name,
            "statistic": event.statistic,
            "threshold": self._detector.threshold,
            "log10_p": float(self._detector.law.log10_p(event.statistic)),
            "power_dbfs": decibels(event.power_sum / event.hits / self._source.scale**2),
            "center_freq": self._center_freq,
            "signal": self._identify(event),
        }

    def _identify(self, event: Event) -> messages.Signal | None:
        source, began = self._source, time.monotonic()
        if not self._identifier or event.hits < IDENTIFY_HITS or not event.first_part:
            return None
        if source.live and (source.fill > IDENTIFY_FILL or began < self._next_identify):
            return None
        stop = min(event.end_sample, event.start_sample + self._identifier.most_samples)
        samples = source.recall(event.start_sample, stop)
        signal = None if samples is None else self._identifier(samples)
        # Unused time is saved up, so that a quick exchange of frames is still identified whole.
        cost = (time.monotonic() - began) / IDENTIFY_SHARE
        self._next_identify = max(self._next_identify, began - 0.5) + cost
        return signal

    def _note_unusable(self, ranges: Indices) -> None:
        span = self._geometry.span_samples
        for start, stop in ranges.tolist():
            if self._unusable and start - self._unusable[1] >= span:
                self._flush_unusable()
            self._unusable = [self._unusable[0] if self._unusable else start, stop]
        if self._unusable:
            start, stop = self._unusable
            if self.position - stop >= span or (
                self._source.live and stop - start > self._source.rate
            ):
                self._flush_unusable()

    def _flush_unusable(self) -> None:
        if self._unusable:
            start, stop = self._unusable
            self._unusable = []
            self._gap(start, stop - start, "non-finite samples")

    def _gap(self, position: int, lost: int | None, cause: str) -> None:
        self.counters.gaps += 1
        self._send(
            messages.Gap, start_sample=position + self._offset, lost_samples=lost, cause=cause
        )

    def note(self, item: Item) -> None:
        """Take news other than samples."""
        if isinstance(item, Mark):
            if item.time_ns is not None:
                self._clock.set(self.position + self._offset, item.time_ns)
            if item.center_freq is not None:
                self._center_freq = item.center_freq
            return
        self._flush_unusable()
        self._report(self._merger.close())
        self._carrier.reset()
        if isinstance(item, Break):
            self._skip_to(self.position)
            self._source.release(self.position)
            self._unbroken_from = self.position
            self._gap(self.position, item.dropped or item.lost, item.cause)
            self._offset += item.dropped + (item.lost or 0)
            self._overloaded |= item.dropped > 0
            self.counters.samples_lost += item.lost or 0
            self.counters.samples_received += item.dropped
            self.counters.samples_skipped += item.dropped

    def _probe(self, job: Job, scores: Scores) -> None:
        if time.monotonic() >= self._next_probe:
            self._next_probe = time.monotonic() + PROBE_SECONDS
            samples = self._source.view(max(job.start, job.stop - PROBE_SAMPLES), job.stop)
            self._levels.probe(samples, scores.power)

    def tick(self) -> None:
        """Send a status if one is due."""
        now = time.monotonic()
        if now < self._next_status:
            return
        self._next_status = max(self._next_status + STATUS_SECONDS, now)
        noise, clipping = self._levels.take()
        levels = {"ring_fill": self._source.fill, "noise_dbfs": noise, "clipping": clipping}
        self._send(messages.Status, **self._setup(), **self._totals(), **levels)
        if now >= self._next_warning:
            self._warn_of_overload()

    def _warn_of_overload(self) -> None:
        before, self._at_last_status = self._at_last_status, Counters(**asdict(self.counters))
        skipped = self.counters.samples_skipped - before.samples_skipped
        analysed = self.counters.samples_analysed - before.samples_analysed
        if self._overloaded and skipped > 0:
            self._next_warning = time.monotonic() + OVERLOAD_WARNING_SECONDS
            log.warning(
                "the analysis cannot keep up, and skips windows evenly: %.1f%% of samples analysed",
                100 * analysed / (analysed + skipped),
            )
        self._overloaded = False

    def finish(self) -> None:
        self._flush_unusable()
        self._report(self._merger.close())
        self._skip_to(self.position)
        self._warn_of_overload()
        if 0 < self.counters.samples_received < self._geometry.span_samples:
            log.warning(
                "nothing was analysed: a window needs %d samples, and there were only %d",
                self._geometry.span_samples,
                self.counters.samples_received,
            )
        self._send(messages.Summary, **self._totals())
