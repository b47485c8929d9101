"""Numbering events, and cutting them into the clusters that are decoded together.

Candidates and bursts belong to one *event* while no more than the hold lies between them. The user
may make that long, so a *cluster* ends sooner, and its frames are decoded while their samples last.
"""

from msgspec import Struct

from rxpipe.blocks.detectors.records import NO_BURSTS, NO_CANDIDATES, joined
from rxpipe.blocks.kernels.toolkit.jit import short_kernel
from rxpipe.blocks.samples import Records

GAP_SECONDS = 30e-6
"""A longer silence ends a cluster. Frames so far apart cannot disturb each other."""
LONGEST_SECONDS = 2e-3
"""A cluster takes nothing that starts later than this, which bounds its work and its delay."""
_NEVER = 2**62


class EventStart(Struct, frozen=True, gc=False):
    event: int
    start: int


class Cluster(Struct, frozen=True, gc=False):
    """Candidates and bursts that lie close together. One that only ends an event has neither."""

    event: int
    start: int
    end: int
    candidates: Records
    bursts: Records
    is_continued: bool
    """Whether it goes on from the cluster before, which grew too long."""
    ends_event: bool
    goes_on: bool = False
    """Whether it grew too long itself."""


class Clusterer:
    """It takes candidates and bursts in stream order."""

    def __init__(self, rate: float) -> None:
        self._gap, self._longest = round(GAP_SECONDS * rate), round(LONGEST_SECONDS * rate)
        self._candidates, self._bursts = NO_CANDIDATES, NO_BURSTS
        self._event, self._event_is_open, self._end, self._is_continued = -1, False, 0, False

    def add(
        self, candidates: Records, bursts: Records, next_start: int, hold: int, untested: int = 0
    ) -> list[EventStart | Cluster]:
        """Take all that start before `next_start`, and return what is settled.

        The `hold` is in samples. Under overload, so many more may lie `untested` between two hits.
        """
        if len(candidates):
            self._candidates = joined([self._candidates, candidates])
        if len(bursts):
            self._bursts = joined([self._bursts, bursts])
        news, gap = list[EventStart | Cluster](), min(self._gap, hold) + untested
        hold += untested
        while self._candidates.size or self._bursts.size:
            start, end, following, taken, burst_count = _first_cluster(
                self._candidates, self._bursts, gap, self._longest
            )
            if self._event_is_open and start - self._end > hold:
                news.append(self._end_event())
            if not self._event_is_open:
                self._event, self._event_is_open, self._end = self._event + 1, True, start
                news.append(EventStart(self._event, start))
            self._end = max(self._end, end)
            next_possible = min(following, next_start)
            silence = next_possible - end
            if following == _NEVER and silence <= gap:
                return news  # More may join it.
            members = self._candidates[:taken], self._bursts[:burst_count]
            self._candidates, self._bursts = self._candidates[taken:], self._bursts[burst_count:]
            self._event_is_open = next_possible - self._end <= hold
            flags = self._is_continued, not self._event_is_open, silence <= gap
            news.append(Cluster(self._event, start, end, *members, *flags))
            self._is_continued = silence <= gap
        if self._event_is_open and next_start - self._end > hold:
            news.append(self._end_event())
        return news

    def close(self, position: int, hold: int, untested: int = 0) -> list[EventStart | Cluster]:
        """End the open event, since the stream has broken, paused or ended."""
        news = self.add(NO_CANDIDATES, NO_BURSTS, _NEVER, hold, untested)
        # An endless signal outlasts its events, so the assembler must hear of the end itself.
        end = Cluster(self._event, position, position, NO_CANDIDATES, NO_BURSTS, False, True)
        return [*news, end] if self._event >= 0 else news

    def _end_event(self) -> Cluster:
        self._event_is_open = False
        return Cluster(self._event, self._end, self._end, NO_CANDIDATES, NO_BURSTS, False, True)


@short_kernel
def _first_cluster(
    candidates: Records, bursts: Records, gap: int, longest: int
) -> tuple[int, int, int, int, int]:
    """Its start and end, the start of what follows it, and how many of each kind it takes."""
    start, end, taken, burst_count = _NEVER, -_NEVER, 0, 0
    while True:
        next_candidate = candidates[taken].start if taken < len(candidates) else _NEVER
        next_burst = bursts[burst_count].start if burst_count < len(bursts) else _NEVER
        following = min(next_candidate, next_burst)
        if start == _NEVER:
            start = following
        elif following - end > gap or following - start >= longest:
            return start, end, following, taken, burst_count
        if next_candidate <= next_burst:
            end, taken = max(end, candidates[taken].end), taken + 1
        else:
            end, burst_count = max(end, bursts[burst_count].end), burst_count + 1
