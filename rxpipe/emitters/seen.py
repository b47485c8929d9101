"""What a run has sent so far, in bounded memory: which messages, and where it was deaf."""

from bisect import bisect_left, bisect_right, insort

MOST_KEPT = 2**14


class Seen:
    """Sequence numbers, as ranges. A log may be given twice, or overlap another."""

    def __init__(self) -> None:
        self._edges: list[int] = []  # Where each range starts and stops.

    def __contains__(self, number: int) -> bool:
        return bisect_right(self._edges, number) % 2 == 1

    def is_new(self, number: int) -> bool:
        """It is noted too."""
        edges = self._edges
        if edges and edges[-1] == number:  # The usual case.
            edges[-1] += 1
            return True
        place = bisect_right(edges, number)
        if place % 2:
            return False
        joins_before = place > 0 and edges[place - 1] == number
        joins_after = place < len(edges) and edges[place] == number + 1
        new = [number] * (not joins_before) + [number + 1] * (not joins_after)
        edges[place - joins_before : place + joins_after] = new
        if len(edges) > MOST_KEPT:  # The oldest holes are closed.
            del edges[1 : MOST_KEPT // 2 + 1]
        return True


class Marks:
    """Samples at which something happened. A live run may tell of one before earlier frames."""

    def __init__(self) -> None:
        self._samples: list[int] = []
        self._forgotten = 0

    def add(self, sample: int) -> None:
        insort(self._samples, sample)
        if len(self._samples) > MOST_KEPT:
            del self._samples[: MOST_KEPT // 2]
            self._forgotten += MOST_KEPT // 2

    def before(self, sample: int) -> int:
        return self._forgotten + bisect_right(self._samples, sample)


class DeafTimes:
    """The times at which a receiver may have missed frames, in seconds since its run began."""

    def __init__(self) -> None:
        self._edges: list[float] = []  # Where each range starts and stops.

    def add(self, start: float, stop: float) -> None:
        edges = self._edges
        low, high = bisect_left(edges, start), bisect_right(edges, stop)
        edges[low:high] = [start] * (low % 2 == 0) + [stop] * (high % 2 == 0)
        if len(edges) > MOST_KEPT:  # The oldest ranges become one.
            del edges[1 : MOST_KEPT // 2 + 1]

    def meets(self, start: float, stop: float) -> bool:
        low = bisect_left(self._edges, start)
        return low % 2 == 1 or low < bisect_right(self._edges, stop)
