"""From hits to onsets, detections and evidence."""

import math
import time
from collections.abc import Iterable

from rxpipe.blocks.carry import Carrier
from rxpipe.blocks.detectors.base import Detector, Scores
from rxpipe.blocks.events import Closed, Event, Merger, Opened
from rxpipe.blocks.identify import Identifier
from rxpipe.blocks.messages import Detection, Onset, Signal
from rxpipe.blocks.samples import Indices, decibels
from rxpipe.blocks.sinks.evidence import EvidenceSink, Finding
from rxpipe.blocks.sources.base import Source
from rxpipe.settings import Settings
from rxpipe.voice import Voice

IDENTIFY_HITS = 2
"""A false alarm is mostly a single hit, and is not worth identifying."""
IDENTIFY_FILL, IDENTIFY_SHARE = 0.25, 0.1
"""Live, identification is shed at this ring fill, before any window, or past this time share."""
SAVED_SECONDS = 0.5
"""Unused time is saved up, so that a quick exchange of frames is still identified whole."""


class Findings:
    def __init__(
        self,
        source: Source,
        detector: Detector,
        settings: Settings,
        voice: Voice,
        evidence: list[EvidenceSink],
    ) -> None:
        self._source, self._detector, self._settings = source, detector, settings
        self._voice, self._evidence = voice, evidence
        window, hold = detector.geometry.window_samples, round(settings.hold * source.rate)
        self._merger, self._reach = Merger(window, hold, round(source.rate)), window + hold
        self._carrier = Carrier(source.rate)
        self._identifier = Identifier(source.rate, window) if settings.identify else None
        self._next_identify, self._skipping = 0.0, False
        self.count = 0
        self.unbroken = range(0)
        """The positions that have arrived since the last break."""

    def add(self, starts: Indices, scores: Scores, next_start: int, slack: int) -> None:
        """Take usable windows. `slack` lengthens the hold by what was skipped between them."""
        self._skipping = slack > 0
        members = scores.statistic > self._detector.threshold
        if scores.envelope is not None:
            members = self._carrier(starts, members, scores.envelope, self._reach + slack)
        chosen = starts[members], scores.statistic[members], scores.power[members]
        self._report(self._merger.add(*chosen, next_start, slack))

    def close(self) -> None:
        """End the open event, since the stream has broken, paused or ended."""
        self._report(self._merger.close())
        self._carrier.reset()

    def _report(self, changes: Iterable[Opened | Closed]) -> None:
        voice = self._voice
        for change in changes:
            event = change.event
            start, began = event.start_sample + voice.offset, voice.time(event.start_sample)
            if isinstance(change, Opened):
                voice.send(Onset, event=event.number, start_sample=start, time=began)
                continue
            self.count += 1
            detection = voice.send(
                Detection,
                event=event.number,
                start_sample=start,
                end_sample=event.end_sample + voice.offset,
                time=began,
                duration_s=(event.end_sample - event.start_sample) / self._source.rate,
                detector=self._settings.detector_name,
                statistic=event.statistic,
                threshold=self._detector.threshold,
                log10_p=float(self._detector.law.log10_p(event.statistic)),
                power_dbfs=decibels(event.power_sum / event.hits / self._source.scale**2),
                center_freq=voice.center_freq,
                signal=self._identify(event),
            )
            for sink in self._evidence:
                sink.keep(self._finding(detection, event))

    def _identify(self, event: Event) -> Signal | None:
        source, began = self._source, time.monotonic()
        if not self._identifier or event.hits < IDENTIFY_HITS or not event.first_part:
            return None
        busy = self._skipping or source.fill > IDENTIFY_FILL
        if source.live and (busy or began < self._next_identify):
            return None
        stop = min(event.end_sample, event.start_sample + self._identifier.most_samples)
        samples = source.recall(event.start_sample, stop)
        signal = None if samples is None else self._identifier(samples)
        cost = (time.monotonic() - began) / IDENTIFY_SHARE
        self._next_identify = max(self._next_identify, began - SAVED_SECONDS) + cost
        return signal

    def _finding(self, detection: Detection, event: Event) -> Finding:
        hop, window = self._detector.geometry.hop_samples, self._detector.geometry.window_samples
        # Whole hops of lead-in put a replay's windows where these were.
        lead = math.ceil(max(self._settings.capture_lead * self._source.rate, window) / hop) * hop
        first = max(self.unbroken.start, event.start_sample - lead)
        around = range(first, min(self.unbroken.stop, event.end_sample + 2 * window))
        place = range(event.start_sample, event.end_sample)
        return Finding(detection, self._source, place, around, self._voice.time(first))
