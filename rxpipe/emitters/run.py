"""What a run's messages tell of its receiver: how long it listened, and when it could not hear."""

from collections import deque
from dataclasses import dataclass, field
from math import inf

from rxpipe.blocks.messages import Detection, Gap, Message, Start, Status, Summary
from rxpipe.emitters.seen import DeafTimes, Marks, Seen


@dataclass
class Run:
    number: int
    sensor: str | None
    file: str | None
    rate: float | None = None
    seconds: float = 0.0
    channel_seconds: dict[str, float] = field(default_factory=dict)
    skipped: int = 0
    center_freq: float | None = None
    scans: bool = False
    detections: Seen = field(default_factory=Seen)
    gaps: Seen = field(default_factory=Seen)
    breaks: Marks = field(default_factory=Marks)
    """Gaps of unknown length."""
    retunes: Marks = field(default_factory=Marks)
    gaps_seen: bool = False
    deaf: DeafTimes = field(default_factory=DeafTimes)
    heard_from: float = inf
    heard_to: float = -inf
    """All frames between these two have been told of. A log may begin and end anywhere."""
    began_s: float | None = None
    """Above 0 if its log begins in the middle. None until a detection has come."""
    _untimed_gaps: deque[Gap] = field(default_factory=lambda: deque(maxlen=256))
    _counted_to: float = 0.0
    _latest: tuple[int, float] | None = None

    @property
    def heard_seconds(self) -> float:
        return self.seconds - (self.began_s or 0.0)

    def add_gap(self, gap: Gap) -> None:
        self.gaps_seen = True
        if gap.cause == "retune":
            self.scans = True
            self.retunes.add(gap.start_sample)
        if gap.lost_samples is None:
            self.breaks.add(gap.start_sample)
        self._untimed_gaps.append(gap)
        self._time_gaps()

    def _time_gaps(self) -> None:
        """If a run's start was missed, its rate is known only from a later message."""
        while self.rate and self._untimed_gaps:
            gap = self._untimed_gaps.pop()
            stop = gap.start_sample + (gap.lost_samples or 0)
            self.deaf.add(gap.start_sample / self.rate, stop / self.rate)

    def add_news(self, message: Message) -> int:
        """Take its set-up and counters. Returns how many more samples it has skipped."""
        if isinstance(message, Start | Status) and 1 <= message.rate <= 1e13:
            self.rate = message.rate
        if isinstance(message, Start) and not self._latest:
            self.heard_from = 0.0
        if not (isinstance(message, Status | Summary) and self.rate):
            return 0
        now = (message.samples_received + message.samples_lost) / self.rate
        self.seconds = max(self.seconds, now)
        self.channel_seconds = dict(list(message.channel_seconds.items())[:16])
        # Every run skips a little at its end.
        more = max(0, message.samples_skipped - self.skipped)
        more *= more > 1e-3 * self.rate
        if more:
            self.deaf.add(min(self._counted_to, now), now)
        if isinstance(message, Summary) and self._latest:
            is_last = self._latest[0] + 1 >= message.detections
            self.heard_to = max(self.heard_to, now) if is_last else self.heard_to
        self.skipped, self._counted_to = self.skipped + more, now
        return more

    def note_beginning(self, detection: Detection) -> None:
        if self.began_s is None and self.rate:
            self.began_s = detection.start_sample / self.rate if detection.seq else 0.0

    def add_detection(self, detection: Detection, rate: float) -> None:
        """A hole in the numbers shows that messages were lost."""
        start, end = detection.start_sample / rate, detection.end_sample / rate
        self.note_beginning(detection)
        if self._untimed_gaps:
            self._time_gaps()
        if self._latest and detection.seq > self._latest[0] + 1 and self._latest[1] < start:
            self.deaf.add(self._latest[1], start)
        if not self._latest and detection.seq:  # Its log begins in the middle.
            self.heard_from = start
        self._latest = detection.seq, end
        if start < self.heard_from:
            self.heard_from = start
        if end > self.heard_to:
            self.heard_to = end
        if end > self.seconds:
            self.seconds = end
