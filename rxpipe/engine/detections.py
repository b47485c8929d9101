"""Sending detections, and handing their samples to the sinks that keep evidence."""

from msgspec.structs import replace

from rxpipe.blocks.assemble.merger import Stretch
from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.messages import Detection, Frame
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sinks.capture import MAX_SAMPLES
from rxpipe.blocks.sinks.evidence import Evidence, EvidenceSink
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.units import decibels, rounded
from rxpipe.engine.accounting import Account
from rxpipe.engine.frame_job import FrameResult
from rxpipe.engine.frame_queue import Waiting
from rxpipe.engine.levels import Levels
from rxpipe.engine.sender import MessageSender
from rxpipe.engine.splitter import EventSplitter, Piece
from rxpipe.engine.timeline import Timeline
from rxpipe.settings.detect import Settings


def _placed(frame: Frame | None, timeline: Timeline) -> Frame | None:
    late = timeline.late / timeline.rate
    return frame and replace(frame, rmarker_offset_s=rounded(frame.rmarker_offset_s + late, 13))


class DetectionReporter:
    def __init__(
        self,
        source: Source,
        detector: Detector,
        settings: Settings,
        sender: MessageSender,
        account: Account,
        levels: Levels,
        evidence_sinks: list[EvidenceSink],
    ) -> None:
        self._source, self._detector, self._settings = source, detector, settings
        self._sender, self._account, self._evidence_sinks = sender, account, evidence_sinks
        window, self._name = detector.geometry.window_samples, settings.detector_name
        self._splitter = EventSplitter(source.rate, window, detector.threshold)
        self._levels = levels
        self._kept: dict[int, Samples | None] = {}
        self._previous: tuple[Piece, Timeline] | None = None

    def report(self, waiting: Waiting, result: FrameResult, position: int) -> None:
        """Take a stretch whose job is done, when samples have come up to `position`."""
        pieces = self._splitter.add(waiting.stretch, result)
        for piece in pieces:
            detection = self._send(waiting.stretch.event, piece, waiting.timeline)
            is_sent = not self._settings.filter or self._settings.filter(detection)
            self._account.add_detection(detection, is_sent)
            if detection.clipped:
                self._levels.warn_of_clipping("a frame is clipped, so its time may be wrong")
            if not is_sent:
                continue
            self._previous = piece, waiting.timeline
            if self._evidence_sinks:
                arrived = waiting.ends_at or position
                evidence = self._evidence(detection, piece, waiting.timeline, arrived)
                evidence = evidence._replace(overlapped=_is_overlapped(piece, pieces))
                for sink in self._evidence_sinks:
                    sink.keep(evidence)
        if self._settings.capture:
            self._keep_start(waiting.stretch, waiting.timeline)

    def _send(self, event: int, piece: Piece, timeline: Timeline) -> Detection:
        return self._sender.send(
            Detection,
            event=event,
            start_sample=timeline.index(piece.start),
            end_sample=timeline.index(piece.end),
            time=timeline.time(piece.start),
            duration_s=(piece.end - piece.start) / self._source.rate,
            detector=self._name,
            statistic=piece.statistic,
            threshold=self._detector.threshold,
            log10_p=self._detector.law.log10_p_of(piece.statistic),
            power_dbfs=decibels(piece.power / self._source.scale**2),
            **self._source.frequencies(timeline.center_freq),
            signal=piece.signal,
            analysis=piece.analysis,
            frame=_placed(piece.frame, timeline) if timeline.late else piece.frame,
            since_previous_s=self._since_previous(piece, timeline),
            clipped=piece.found.clipped if piece.found else None,
        )

    def _since_previous(self, piece: Piece, timeline: Timeline) -> float | None:
        """From RMARKER to RMARKER where both have one. None across a gap that is not exact."""
        previous = self._previous
        if not previous or previous[1].timed_from != timeline.timed_from:
            return None
        samples = piece.start - previous[0].start + (timeline.missing - previous[1].missing)
        seconds = (samples + timeline.late - previous[1].late) / self._source.rate
        if (frame := piece.frame) and (earlier := previous[0].frame):
            seconds += frame.rmarker_offset_s - earlier.rmarker_offset_s
        return rounded(seconds, 13)

    def _lead_in(self, start: int, timeline: Timeline) -> int:
        hop, window = self._detector.geometry.hop_samples, self._detector.geometry.window_samples
        lead = max(round(self._settings.capture_lead * self._source.rate), window)
        # Starting on a window puts a replay's windows where these were.
        return timeline.unbroken_from + max(0, (start - lead - timeline.unbroken_from) // hop) * hop

    def _keep_start(self, stretch: Stretch, timeline: Timeline) -> None:
        """Of an event that goes on for longer than a capture, before the ring loses it."""
        first = self._lead_in(self._splitter.open_from, timeline)
        if stretch.last:
            self._kept = {}
        elif first not in self._kept and stretch.end >= first + MAX_SAMPLES:
            self._kept = {first: self._source.recall(first, first + MAX_SAMPLES)}

    def _evidence(
        self, detection: Detection, piece: Piece, timeline: Timeline, arrived: int
    ) -> Evidence:
        first, tail = (
            self._lead_in(piece.start, timeline),
            2 * self._detector.geometry.window_samples,
        )
        return Evidence(
            detection,
            self._source,
            range(piece.start, piece.end),
            range(first, min(arrived, piece.end + tail)),
            timeline.time(first),
            timeline.mirrored,
            self._kept.get(first),
            piece.found,
        )


def _is_overlapped(piece: Piece, pieces: list[Piece]) -> bool:
    frames = (each for each in pieces if each.found and each is not piece)
    return any(each.start < piece.end and piece.start < each.end for each in frames)
