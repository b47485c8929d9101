"""Sending onsets and detections, and handing their samples to the sinks that keep evidence."""

from msgspec.structs import replace

from rxpipe.blocks.assemble.assembler import Finding
from rxpipe.blocks.assemble.clusters import Cluster, EventStart
from rxpipe.blocks.decode.description import frame_of, signal_of
from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.messages import Detection, Frame, Onset
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sinks.capture import MAX_SAMPLES
from rxpipe.blocks.sinks.evidence import Evidence, EvidenceSink
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.units import decibels, rounded
from rxpipe.engine.accounting import Account
from rxpipe.engine.levels import Levels
from rxpipe.engine.sender import MessageSender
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
        self._name, self._levels = settings.detector_name, levels
        self.captures = bool(settings.capture)
        self._kept: dict[int, Samples | None] = {}
        self._previous: tuple[Finding, Frame | None, Timeline] | None = None

    def send_onset(self, event: EventStart, timeline: Timeline) -> None:
        index, time = timeline.index(event.start), timeline.time(event.start)
        self._sender.send(Onset, event=event.event, start_sample=index, time=time)

    def send_detections(
        self, event: int, findings: list[Finding], timeline: Timeline, arrived: int
    ) -> None:
        """Unbroken samples have come up to the position `arrived`."""
        settings = self._settings
        for finding in findings:
            frame = finding.frame and frame_of(
                finding.frame, self._source.rate, timeline.mirrored, settings.decode, settings.cir
            )
            detection = self._send(event, finding, frame, timeline)
            is_sent = not settings.filter or settings.filter(detection)
            self._account.add_detection(detection, is_sent)
            if detection.clipped:
                self._levels.warn_of_clipping("a frame is clipped, so its time may be wrong")
            if not is_sent:
                continue
            self._previous = finding, frame, timeline
            if self._evidence_sinks:
                evidence = self._evidence(detection, finding, timeline, arrived)
                evidence = evidence._replace(overlapped=_is_overlapped(finding, findings))
                for sink in self._evidence_sinks:
                    sink.keep(evidence)

    def _send(
        self, event: int, finding: Finding, frame: Frame | None, timeline: Timeline
    ) -> Detection:
        decoded = finding.frame
        return self._sender.send(
            Detection,
            event=event,
            start_sample=timeline.index(finding.start),
            end_sample=timeline.index(finding.end),
            time=timeline.time(finding.start),
            duration_s=(finding.end - finding.start) / self._source.rate,
            detector=self._name,
            statistic=finding.statistic,
            threshold=self._detector.threshold,
            log10_p=self._detector.law.log10_p_of(finding.statistic),
            power_dbfs=decibels(finding.power / self._source.scale**2),
            **self._source.frequencies(timeline.center_freq),
            signal=signal_of(decoded, timeline.mirrored) if decoded else finding.signal,
            analysis=finding.analysis,
            frame=_placed(frame, timeline) if timeline.late else frame,
            since_previous_s=self._since_previous(finding, frame, timeline),
            clipped=decoded.clipped if decoded else None,
        )

    def _since_previous(
        self, finding: Finding, frame: Frame | None, timeline: Timeline
    ) -> float | None:
        """From RMARKER to RMARKER where both have one. None across a gap that is not exact."""
        if not self._previous:
            return None
        earlier, earlier_frame, then = self._previous
        if then.timed_from != timeline.timed_from:
            return None
        samples = finding.start - earlier.start + (timeline.missing - then.missing)
        seconds = (samples + timeline.late - then.late) / self._source.rate
        if frame and earlier_frame:
            seconds += frame.rmarker_offset_s - earlier_frame.rmarker_offset_s
        return rounded(seconds, 13)

    def _lead_in(self, start: int, timeline: Timeline) -> int:
        hop, window = self._detector.geometry.hop_samples, self._detector.geometry.window_samples
        lead = max(round(self._settings.capture_lead * self._source.rate), window)
        # Starting on a window puts a replay's windows where these were.
        return timeline.unbroken_from + max(0, (start - lead - timeline.unbroken_from) // hop) * hop

    def keep_start(self, cluster: Cluster, open_from: int, timeline: Timeline) -> None:
        """Keep the first samples of an event that outlasts a capture, before the ring loses
        them."""
        first = self._lead_in(open_from, timeline)
        if cluster.ends_event:
            self._kept = {}
        elif first not in self._kept and cluster.end >= first + MAX_SAMPLES:
            self._kept = {first: self._source.recall(first, first + MAX_SAMPLES)}

    def _evidence(
        self, detection: Detection, finding: Finding, timeline: Timeline, arrived: int
    ) -> Evidence:
        first = self._lead_in(finding.start, timeline)
        tail = 2 * self._detector.geometry.window_samples
        return Evidence(
            detection,
            self._source,
            range(finding.start, finding.end),
            range(first, min(arrived, finding.end + tail)),
            timeline.time(first),
            timeline.mirrored,
            self._kept.get(first),
            finding.frame,
        )


def _is_overlapped(finding: Finding, findings: list[Finding]) -> bool:
    frames = (each for each in findings if each.frame and each is not finding)
    return any(each.start < finding.end and finding.start < each.end for each in frames)
