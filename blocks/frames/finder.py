"""Finding every frame in a stretch of an event, with a bounded amount of work."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import permutations

from rxpipe.blocks.detectors.preamble_search import (
    WINDOW_SECONDS,
    Candidate,
    PreambleSearch,
    preamble_search,
)
from rxpipe.blocks.frames.event_samples import EventSamples
from rxpipe.blocks.frames.receiver import Received, Wanted, receive
from rxpipe.blocks.samples import Floats, Indices

QUICK_SECONDS = WINDOW_SECONDS / 4
"""A search this short finds all but weak frames, at a quarter of the cost."""
CLEAR_LOG10_P = -50.0
"""A candidate this good needs no better window."""
SHORTEST_SECONDS = 18e-6
"""What is left beside a frame is searched only if it could hold another."""
PIECES_SECONDS = 40e-6
WINDOWS_BEFORE, WINDOWS_WITHIN = 3, 4
"""How many windows are tried in vain. A weak frame's first hit may lie well after its SYNC."""
MOST_TRIES = 160
TAIL_DB = 15.0
RISE = 1.15
"""Of the power within a frame, that may be a stronger one on top of it."""


class FrameFinder:
    def __init__(
        self, rate: float, center_freq: float | None, window_samples: int, wanted: Wanted
    ) -> None:
        self.rate, self._window, self._wanted = rate, window_samples, wanted
        self.deep = preamble_search(rate, center_freq, WINDOW_SECONDS)
        self._quick = (
            None if self.deep.narrow else preamble_search(rate, center_freq, QUICK_SECONDS)
        )

    def __call__(self, samples: EventSamples, hits: Indices, powers: Floats) -> list[Received]:
        """`hits` are the starts of the detector's windows, from time 0. Frames come in order."""
        stop = int(hits[-1]) + self._window
        found: list[Received] = []
        # Each range comes with how far a search may reach before it, and whether to search deeply.
        waiting = [(range(stop), samples.first, True)]
        for _ in range(MOST_TRIES):
            if not waiting:
                break
            within, earliest, deeply = waiting.pop()
            if not (new := self._receive(samples, within, earliest, deeply)):
                if deeply:
                    waiting += self._rises(within, hits, powers)[:1]
                continue
            if any(new.is_same(old, PIECES_SECONDS * self.rate) for old in found):
                if deeply and new.end > within.start:
                    waiting += self._beside(range(new.end, within.stop))
                continue
            found.append(new)
            # A frame that did not come out right may have met another.
            right = new.whole and not (new.frame and new.frame.fcs_ok is False)
            waiting += self._beside(
                range(
                    max(within.start, new.end if right else new.sync_end),
                    within.stop if deeply else stop if not right else new.end,
                )
            )
            waiting += self._rises(range(new.start, new.end), hits, powers)
            waiting += self._beside(range(within.start, min(within.stop, new.start)))
        found = [each for each in found if not any(self._is_tail(each, own) for own in found)]
        return sorted(_without_blends(found), key=lambda each: each.start)

    def _is_tail(self, weak: Received, strong: Received) -> bool:
        """In a narrow band, a strong frame's SFD and STS can pass for a weak SYNC of their own."""
        below = (strong.signal.snr_db or 0) - (weak.signal.snr_db or -99)
        follows = strong.start < weak.start < strong.end + PIECES_SECONDS * self.rate
        return self.deep.narrow and follows and below > TAIL_DB

    def _beside(self, within: range) -> list[tuple[range, int, bool]]:
        return [(within, within.start, True)] * (len(within) > SHORTEST_SECONDS * self.rate)

    def _rises(self, within: range, hits: Indices, powers: Floats) -> list[tuple[range, int, bool]]:
        """Where the power first rises above what it was at the range's start."""
        first, stop = bisect_left(hits, within.start), bisect_left(hits, within.stop)
        if stop - first < 2:
            return []
        risen = powers[first:stop] > RISE * powers[first : first + 2].min()
        if not risen.any():
            return []
        start = int(hits[first + int(risen.argmax())]) + self._window // 2
        return [(range(start, start + self.deep.size), start, False)]

    def _receive(
        self, samples: EventSamples, within: range, earliest: int, deeply: bool
    ) -> Received | None:
        best: tuple[Candidate, PreambleSearch, range] | None = None
        samples.cut(None)  # The search deals with interferers by itself.
        for search, window in self._windows(within, earliest, deeply):
            # Within a range beside another frame, that frame must not be found again.
            latest = within.stop if earliest == within.start else window.stop
            if earliest <= window.start and window.stop <= latest:
                x = samples.read(window.start, window.stop)
            else:
                x = samples.floats(window.start, window.stop)
                x[: max(0, earliest - window.start)] = x[max(0, latest - window.start) :] = 0
            candidate = search.best(x)
            if candidate and (not best or candidate.log10_p < best[0].log10_p):
                best = candidate, search, window
                if candidate.log10_p < CLEAR_LOG10_P:
                    break
            elif best and best[1] is search:
                break
        return best and receive(samples, best[1], best[0], best[2], self._wanted)

    def _windows(
        self, within: range, earliest: int, deeply: bool
    ) -> Iterator[tuple[PreambleSearch, range]]:
        size = self.deep.size
        if self._quick:
            start = within.start + min(self._window, self._quick.size) // 2
            yield self._quick, range(start, start + self._quick.size)
        if deeply:
            onward = range(within.start, max(within.start + 1, within.stop - size // 2), size // 2)
            back = range(within.start - size // 2, earliest - size // 2, -size * 3 // 4)
            for start in (*onward[:WINDOWS_WITHIN], *back[:WINDOWS_BEFORE]):
                yield self.deep, range(start, start + size)


def _without_blends(found: list[Received]) -> list[Received]:
    """Of a frame that a stronger one overlaps, keep only what is known to be its own."""
    kept = dict(enumerate(found))
    for (index, weak), (_, strong) in permutations(enumerate(found), 2):
        overlap = min(weak.end, strong.end) - max(weak.start, strong.start)
        weaker = (weak.signal.snr_db or 0, weak.start) < (strong.signal.snr_db or 0, strong.start)
        if overlap <= 0 or not weaker or (weak.frame and weak.frame.fcs_ok):
            continue
        if weak.sync_end > strong.start:
            kept.pop(index, None)
        else:
            weak.signal.sts_packet, weak.signal.fields = None, ["preamble"]
    return list(kept.values())
