"""From clusters and their frames to findings: each frame once, and what no frame explains."""

from collections import deque

import numpy as np
from msgspec import Struct

from rxpipe.blocks.assemble.clusters import Cluster
from rxpipe.blocks.assemble.duplicates import NEAR_FRAME_SECONDS, PIECES_SECONDS, is_explained_by
from rxpipe.blocks.assemble.endless import goes_on
from rxpipe.blocks.decoded import DecodedFrame
from rxpipe.blocks.detectors.records import BURST, Candidate, candidates_in, joined
from rxpipe.blocks.messages import Signal
from rxpipe.blocks.samples import Records

RECENT_FRAMES = 4
"""A frame is compared with so many before it, which covers any that it could overlap."""


class Finding(Struct, frozen=True, gc=False):
    """What becomes one detection, in the source's positions."""

    start: int
    end: int
    statistic: float
    power: float
    analysis: str
    frame: DecodedFrame | None = None
    signal: Signal | None = None
    """What is known of it, if it is no frame."""


class Assembler:
    """It takes clusters in stream order. A long frame may lie in several of them."""

    def __init__(self, rate: float, threshold: float) -> None:
        self._rate, self._threshold = rate, threshold
        self._margin = round(NEAR_FRAME_SECONDS * rate)
        self._unexplained: list[Records] = []  # Bursts of the open event.
        self._analysis = "done"
        self._signal: Signal | None = None
        self._recent: deque[DecodedFrame] = deque(maxlen=RECENT_FRAMES)
        self._explained_to = 0
        self._endless_to = 0  # An endless preamble is known to go on beyond this.

    def forget(self) -> None:
        """After a gap, positions that lie close together say nothing about their frames."""
        self._recent.clear()
        self._explained_to = 0

    @property
    def open_from(self) -> int:
        """The first burst that is in no finding yet, or 0."""
        return int(self._unexplained[0]["start"][0]) if self._unexplained else 0

    def add(
        self,
        cluster: Cluster,
        frames: list[DecodedFrame],
        analysis: str,
        signal: Signal | None = None,
        endless: DecodedFrame | None = None,
    ) -> list[Finding]:
        """`frames` are the cluster's, in order. `signal` is what its bursts seem to be.

        A piece of an `endless` preamble counts as a burst, and keeps the event open if it goes on.
        """
        findings: list[Finding] = []
        if self._endless_to and cluster.start >= self._endless_to:
            findings += self._bursts_by_second(True)
        if not self._unexplained:
            self._analysis, self._signal = "done", None
        self._signal = self._signal or signal
        if analysis != "done":
            self._analysis = analysis
        candidates = candidates_in(cluster.candidates)
        found = _frames_found(cluster, candidates, frames)
        if (rest := self._bursts_left(cluster.bursts, candidates, found)).size:
            self._unexplained.append(rest)
        if endless and self._unexplained:
            self._extend_bursts(endless)
        for finding in found:
            assert finding.frame
            if not self._was_reported(finding.frame):
                if self._unexplained:
                    findings += self._bursts_before(finding.start)
                findings += [finding]
                self._recent.append(finding.frame)
                self._analysis = "done"
            self._explained_to = max(self._explained_to, finding.end + self._margin)
        ends_event = cluster.ends_event and not self._endless_to
        if self._unexplained and (ends_event or cluster.end > self.open_from + self._rate):
            findings += self._bursts_by_second(ends_event)
        if endless and ends_event:
            self._explained_to = max(self._explained_to, endless.end + self._margin)
        return findings

    def _extend_bursts(self, endless: DecodedFrame) -> None:
        """The screen sees such a signal only in patches, and the receiver has followed it."""
        first, last = self._unexplained[0][0], self._unexplained[-1][-1]
        if first["start"] >= self._explained_to:
            first["start"] = max(self._explained_to, min(first["start"], endless.start))
        last["end"] = max(last["end"], endless.end)
        self._endless_to = endless.end if goes_on(endless) else 0

    def _was_reported(self, frame: DecodedFrame) -> bool:
        if frame.start > self._explained_to + PIECES_SECONDS * self._rate:
            return False
        return any(is_explained_by(frame, earlier, self._rate) for earlier in self._recent)

    def _bursts_left(self, bursts: Records, lost: list[Candidate], found: list[Finding]) -> Records:
        """Those that lie near no frame. A candidate that gave none counts as a burst."""
        for finding in found:
            start, end = finding.start - self._margin, finding.end + self._margin
            lost = [row for row in lost if not _test_overlaps(row, start, end)]
            if bursts.size:
                bursts = bursts[(bursts["end"] <= start) | (bursts["start"] >= end)]
        if not lost:
            return bursts
        rows = [(each.start, each.end, each.statistic, each.power) for each in lost]
        bursts = joined([bursts, np.array(rows, BURST)])
        return bursts[bursts["start"].argsort(kind="stable")]

    def _bursts_before(self, frame_start: int) -> list[Finding]:
        bursts = joined(self._unexplained)
        after = bursts[bursts["start"] >= frame_start]
        self._unexplained = [after] if len(after) else []
        return self._as_finding(bursts[bursts["end"] < frame_start - self._margin])

    def _bursts_by_second(self, ends_event: bool) -> list[Finding]:
        """An event that goes on is reported each second, in parts that meet exactly."""
        if ends_event:
            self._endless_to = 0
        if not self._unexplained:
            return []
        bursts, findings = joined(self._unexplained), []
        while bursts["start"][-1] >= bursts["start"][0] + round(self._rate):
            cut = bursts["start"].searchsorted(bursts["start"][0] + round(self._rate))
            findings += self._as_finding(bursts[:cut], int(bursts["start"][cut]))
            bursts, self._signal = bursts[cut:], None
            self._analysis = "off" if self._analysis == "off" else "done"
        self._unexplained = [] if ends_event else [bursts]
        return findings + self._as_finding(bursts) if ends_event else findings

    def _as_finding(self, bursts: Records, end: int | None = None) -> list[Finding]:
        """Nothing, if none of them is a hit and they only carried a frame's power on."""
        bursts = bursts[bursts["start"].searchsorted(self._explained_to) :]
        statistic = float(bursts["statistic"].max(initial=-np.inf))
        if not (len(bursts) and (statistic > self._threshold or end)):
            return []
        start, end = bursts["start"].item(0), end or int(bursts["end"].max())
        power = float(np.average(bursts["power"], weights=bursts["end"] - bursts["start"]))
        return [Finding(start, end, statistic, power, self._analysis, signal=self._signal)]


def _frames_found(
    cluster: Cluster, candidates: list[Candidate], frames: list[DecodedFrame]
) -> list[Finding]:
    """Each has the highest statistic of what it overlaps. One beside the cluster is left out."""
    findings = []
    for n, frame in enumerate(frames):
        start, end = frame.start, frame.end
        if not frame.whole:  # It takes the rest of the cluster, up to the next frame.
            following = frames[n + 1].start if n + 1 < len(frames) else cluster.end
            end = max(end, min(cluster.end, following))
        tested = [each for each in candidates if _test_overlaps(each, start, end)]
        seen = tested or [each for each in candidates if each.start < end and start < each.end]
        statistics = [each.statistic for each in seen]
        if cluster.bursts.size and (hits := _between(cluster.bursts, start, end)).size:
            statistics.append(float(hits["statistic"].max()))
        if statistics:
            findings.append(Finding(start, end, max(statistics), frame.power, "done", frame))
    return findings


def _between(bursts: Records, start: int, end: int) -> Records:
    return bursts[bursts["end"].searchsorted(start, "right") : bursts["start"].searchsorted(end)]


def _test_overlaps(candidate: Candidate, start: int, end: int) -> bool:
    return candidate.test_start < end and start < candidate.test_start + candidate.test_samples
