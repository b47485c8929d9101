"""Events that wait for their frame jobs, and then leave in order as detections."""

import math
from collections import deque
from concurrent.futures import CancelledError
from typing import NamedTuple

from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.events.merger import Event
from rxpipe.blocks.messages import Detection
from rxpipe.blocks.samples import decibels
from rxpipe.blocks.sinks.evidence import Evidence, EvidenceSink
from rxpipe.blocks.sources.base import Source
from rxpipe.engine.accounting import Account
from rxpipe.engine.frame_job import SKIPPED, FrameJob, FrameResult
from rxpipe.engine.sender import MessageSender
from rxpipe.engine.timeline import Timeline
from rxpipe.engine.workers import Pending, Workers
from rxpipe.settings.detect import Settings

IDENTIFY_HITS = 2
"""A false alarm is mostly a single hit, and is not worth identifying."""
LIVE_LAG = 0.6
"""A frame job that has not begun when this share of the ring has passed is skipped."""
FILE_LAG = 2**24
"""A replay waits for a frame job that is this many samples behind."""


class _Waiting(NamedTuple):
    event: Event
    timeline: Timeline
    arrived: int
    job: Pending[FrameResult] | None


class DetectionQueue:
    def __init__(
        self,
        source: Source,
        detector: Detector,
        settings: Settings,
        workers: Workers,
        sender: MessageSender,
        account: Account,
        evidence_sinks: list[EvidenceSink],
    ) -> None:
        self._source, self._detector, self._settings = source, detector, settings
        self._workers, self._sender, self._account = workers, sender, account
        self._evidence_sinks = evidence_sinks
        self._waiting: deque[_Waiting] = deque()

    def add(self, event: Event, timeline: Timeline, arrived: int) -> None:
        """Take an event that has closed, when samples have come up to position `arrived`."""
        wanted = self._settings.identify and event.hits >= IDENTIFY_HITS and event.first_part
        job = FrameJob(event.start_sample, event.end_sample)
        pending = self._workers.analyse(job) if wanted else None
        self._waiting.append(_Waiting(event, timeline, arrived, pending))

    @property
    def _patience(self) -> float:
        source = self._source
        return LIVE_LAG * source.capacity if source.live else FILE_LAG * self._workers.job_scale

    @property
    def needed_from(self) -> float:
        """The first position that a waiting event needs."""
        return self._waiting[0].event.end_sample if self._waiting else math.inf

    def send(self, position: float = math.inf) -> None:
        """Send those that are ready, or that lie too far behind `position` to wait any longer."""
        while self._waiting:
            event, job = self._waiting[0].event, self._waiting[0].job
            if job and not job.done():
                if position - event.end_sample < self._patience:
                    return
                if self._source.live and position < math.inf and not job.cancel():
                    return
            try:
                done = FrameResult("done" if self._settings.identify else "off")
                result = job.result() if job else done
            except CancelledError:
                result = SKIPPED
            self._send(self._waiting.popleft(), result)

    def _send(self, waiting: _Waiting, result: FrameResult) -> None:
        event, timeline = waiting.event, waiting.timeline
        if result == SKIPPED:
            self._account.add_skipped_frame()
        detection = self._sender.send(
            Detection,
            event=event.number,
            start_sample=timeline.index(event.start_sample),
            end_sample=timeline.index(event.end_sample),
            time=timeline.time(event.start_sample),
            duration_s=(event.end_sample - event.start_sample) / self._source.rate,
            detector=self._settings.detector_name,
            statistic=event.statistic,
            threshold=self._detector.threshold,
            log10_p=float(self._detector.law.log10_p(event.statistic)),
            power_dbfs=decibels(event.power_sum / event.hits / self._source.scale**2),
            center_freq=timeline.center_freq,
            signal=result.signal,
            analysis=result.analysis,
        )
        for sink in self._evidence_sinks:
            sink.keep(self._evidence(detection, waiting))

    def _evidence(self, detection: Detection, waiting: _Waiting) -> Evidence:
        event, timeline, geometry = waiting.event, waiting.timeline, self._detector.geometry
        hop, window = geometry.hop_samples, geometry.window_samples
        # Whole hops of lead-in put a replay's windows where these were.
        lead = math.ceil(max(self._settings.capture_lead * self._source.rate, window) / hop) * hop
        first = max(timeline.unbroken_from, event.start_sample - lead)
        around = range(first, min(waiting.arrived, event.end_sample + 2 * window))
        place = range(event.start_sample, event.end_sample)
        return Evidence(detection, self._source, place, around, timeline.time(first))
