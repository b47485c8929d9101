"""A frame's whole way, from what a window job found to the messages that tell of it.

    screen -----> confirm -----------> gather -----> decode ---------> assemble ----> sinks
          TRIGGER         Candidate,          Cluster       DecodedFrame        Finding,
                          WINDOW                                                Detection

The screen and the tests that confirm run together in a window job, on a worker
(blocks/detectors/auto/detector.py). Decoding runs on a worker too (decode_job.py). This class runs
in the collector's thread, and hands each result on in stream order.
"""

from rxpipe.blocks.assemble.assembler import Assembler
from rxpipe.blocks.assemble.bursts import BurstFinder
from rxpipe.blocks.assemble.clusters import Cluster, Clusterer, EventStart
from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.sources.base import Source
from rxpipe.engine.decode_queue import DecodeQueue
from rxpipe.engine.detections import DetectionReporter
from rxpipe.engine.timeline import Timeline
from rxpipe.engine.window_job import WindowResult


class Chain:
    def __init__(
        self,
        source: Source,
        detector: Detector,
        hold: float,
        decoding: DecodeQueue,
        reporter: DetectionReporter,
    ) -> None:
        self._detector, self._decoding, self._reporter = detector, decoding, reporter
        self._bursts = BurstFinder(
            source.rate, detector.threshold, detector.geometry.window_samples
        )
        self._clusters = Clusterer(source.rate)
        self._assembler = Assembler(source.rate, detector.threshold)
        self._hold = max(round(hold * source.rate), detector.least_hold_samples)
        self._left_out = self._untested = self._unbroken_from = 0

    def add(self, found: WindowResult, next_start: int, timeline: Timeline) -> int:
        """Take the candidates and the windows before `next_start`. Returns the number of hits."""
        self._note_effort(found.effort)
        bursts, hits = self._bursts.add(found.windows, self._hold + self._untested)
        news = self._clusters.add(found.candidates, bursts, next_start, self._hold, self._untested)
        self._start_decoding(news, timeline)
        return hits

    def close(self, position: int, timeline: Timeline) -> None:
        """No samples follow on from here, since the stream has broken, paused or ended."""
        self._bursts.forget()
        self._start_decoding(self._clusters.close(position, self._hold, self._untested), timeline)
        self._decoding.note_end(position)

    def _note_effort(self, effort: int) -> None:
        """Overload leaves windows out. Where its level changes, two such spacings can add up."""
        left_out = (self._detector.stride(effort) - 1) * self._detector.geometry.hop_samples
        self._untested, self._left_out = left_out + self._left_out, left_out

    def _start_decoding(self, news: list[EventStart | Cluster], timeline: Timeline) -> None:
        for each in news:
            if isinstance(each, EventStart):
                self._reporter.send_onset(each, timeline)
            else:
                self._decoding.add(each, timeline)

    def report(self, position: int, wait: bool = False) -> None:
        """Send the detections of the clusters that are decoded. `wait` waits for all of them."""
        for queued, decoded in self._decoding.ready(position, wait):
            cluster, timeline = queued.cluster, queued.timeline
            if timeline.unbroken_from != self._unbroken_from:
                self._unbroken_from = timeline.unbroken_from
                self._assembler.forget()
            findings = self._assembler.add(
                cluster, decoded.frames, decoded.analysis, decoded.signal, decoded.endless
            )
            self._reporter.send_detections(
                cluster.event, findings, timeline, queued.ends_at or position
            )
            if self._reporter.captures:
                self._reporter.keep_start(cluster, self._assembler.open_from, timeline)
