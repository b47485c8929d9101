"""Chains: frames with no schedule that follow on at one carrier offset, while no other is near."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator

DRIFT, MOST_DRIFT = 0.2, 0.4
"""In ppm: what a second adds to the gate, and at most."""
CROWDED = 1.6
"""In gates. Two chains that come so near may cross, so both end there."""
MOVED_DB = 9.0


def chains(frames: Iterable[tuple[int, float, float, float, float]]) -> Iterator[list[int]]:
    """Each frame is its index, time, offset, gate and level, in order of time."""
    offsets: list[float] = []  # Of each open chain, rising.
    opened: list[tuple[float, float, list[int]]] = []  # Its last time, last level and members.
    for index, time, offset, gate, level in frames:
        place, members, near = bisect_left(offsets, offset), list[int](), []
        for n in range(min(len(offsets) - 1, place), max(-1, place - 2), -1):
            apart = abs(offsets[n] - offset) / (
                gate + min(DRIFT * (time - opened[n][0]), MOST_DRIFT)
            )
            if apart < CROWDED:
                near.append((apart, offsets.pop(n), opened.pop(n)))
        if len(near) == 1 and near[0][0] < 1 and not abs(near[0][2][1] - level) > MOVED_DB:
            _, latest, (_, _, members) = near.pop()
            offset = (offset + latest) / 2
        yield from (ended for _, _, (_, _, ended) in near)
        members.append(index)
        offsets.insert(place := bisect_left(offsets, offset), offset)
        opened.insert(place, (time, level, members))
    yield from (members for _, _, members in opened)
