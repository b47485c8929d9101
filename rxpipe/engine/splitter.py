"""Putting an event's frames in order with its other hits, which make detections of their own."""

from collections import deque

from msgspec import Struct

from rxpipe.blocks.assemble.merger import Stretch
from rxpipe.blocks.decode.finder import Found
from rxpipe.blocks.decode.receiver import MARGIN_SECONDS, PIECES_SECONDS, is_same
from rxpipe.blocks.decode.records import Received
from rxpipe.blocks.detectors.records import joined
from rxpipe.blocks.messages import Frame, Signal
from rxpipe.blocks.samples import Records
from rxpipe.engine.frame_job import FrameResult


class Piece(Struct, frozen=True, gc=False):
    """What becomes one detection, in the source's positions."""

    start: int
    end: int
    statistic: float
    power: float
    analysis: str
    signal: Signal | None
    found: Found | None = None

    @property
    def frame(self) -> Frame | None:
        return self.found.frame if self.found else None


class EventSplitter:
    """It takes stretches in stream order. A long frame may lie in several of them."""

    def __init__(self, rate: float, window_samples: int, threshold: float) -> None:
        self._rate, self._window, self._threshold = rate, window_samples, threshold
        self._margin, self._slack = round(MARGIN_SECONDS * rate), PIECES_SECONDS * rate
        self._rest: list[Records] = []
        self._analysis = "done"
        self._signal: Signal | None = None
        self._recent: deque[Received] = deque(maxlen=4)
        self._explained_to = 0

    def add(self, stretch: Stretch, result: FrameResult) -> list[Piece]:
        if not self._rest:
            self._analysis, self._signal = "done", result.signal
        if result.analysis != "done":
            self._analysis = result.analysis
        if len(rest := stretch.hits if result.rest is None else result.rest):
            self._rest.append(rest)
        pieces: list[Piece] = []
        for each in result.frames or ():
            found = each.received
            may_repeat = found.start < self._explained_to + self._slack
            if not (may_repeat and any(self._belongs_to(found, old) for old in self._recent)):
                if self._rest:
                    pieces += self._before(found.start)
                own, self._analysis = (found.start, found.end, found.statistic, found.power), "done"
                pieces.append(Piece(*own, "done", each.signal, each))
                self._recent.append(found)
            self._explained_to = max(self._explained_to, found.end + self._margin)
        if self._rest and (
            stretch.last or stretch.end - self._window >= self.open_from + self._rate
        ):
            pieces += self._parts(stretch.last)
        return pieces

    def _belongs_to(self, found: Received, old: Received) -> bool:
        """A long payload can pass for a weak SYNC, in a stretch that does not see its start."""
        within = old.start < found.sync_end < old.end and found.snr < old.snr
        return (within and not found.whole) or is_same(found, old, self._slack)

    @property
    def open_from(self) -> int:
        """The first hit that is in no piece yet, or 0."""
        return int(self._rest[0]["start"][0]) if self._rest else 0

    def _before(self, frame_start: int) -> list[Piece]:
        hits = joined(self._rest)
        before, after = hits["start"].searchsorted(
            [frame_start - self._window - self._margin, frame_start]
        )
        self._rest = [hits[after:]] if after < len(hits) else []
        return self._unexplained(hits[:before])

    def _parts(self, last: bool) -> list[Piece]:
        """An event that goes on is reported each second, in parts that meet exactly."""
        hits, pieces = joined(self._rest), []
        while (cut := hits["start"].searchsorted(hits["start"][0] + round(self._rate))) < len(hits):
            pieces += self._unexplained(hits[:cut], int(hits["start"][cut]))
            hits, self._signal = hits[cut:], None
            self._analysis = "off" if self._analysis == "off" else "done"
        self._rest = [] if last else [hits]
        return pieces + self._unexplained(hits) if last else pieces

    def _unexplained(self, hits: Records, end: int | None = None) -> list[Piece]:
        hits = hits[hits["start"].searchsorted(self._explained_to) :]
        if not len(hits) or not (
            (statistic := float(hits["statistic"].max())) > self._threshold or end
        ):
            return []
        start, last = hits["start"][[0, -1]].tolist()
        power = float(hits["power"].sum()) / len(hits)
        return [
            Piece(start, end or last + self._window, statistic, power, self._analysis, self._signal)
        ]
