"""Learning a session's usual round, and putting the frames of each round into its slots."""

from bisect import bisect_left, bisect_right
from collections import Counter
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from rxpipe.emitters.series import JITTER
from rxpipe.emitters.sighting import Sighting

MOST_KINDS, FEWEST_ROUNDS = 8, 3
"""A session may have so many kinds of round, as when tags share an anchor. Beyond the first, each
must come so often."""
Frames = list[Sighting]


@dataclass(slots=True)
class UsualSlot:
    frame: Sighting
    """One that is typical of it."""
    at: float
    role: str | None = None


class Placed(NamedTuple):
    """One round, slot by slot."""

    number: int
    start: float
    """When its first slot was due, as most of its frames have it."""
    slots: list[Sighting | None]


class UsualRound:
    def __init__(self, alike: list[Frames]) -> None:
        """From rounds that have the same senders and messages in the same order."""
        self.slots = [
            UsualSlot(
                _typical([each[n] for each in alike]),
                median(each[n].time - each[0].time for each in alike),
            )
            for n in range(len(alike[0]))
        ]
        self.initiator, self.rounds = self.slots[0].frame.sender, list[Placed]()
        self._fitting: dict[tuple[int, object], list[int]] = {}
        self._name_roles()

    def _name_roles(self) -> None:
        """Ranging frames with no bytes, and FiRa's encrypted ones, are told by their order."""
        bare = [slot for slot in self.slots if slot.frame.packet == "SP3"]
        own = [slot for slot in bare if slot.frame.sender == self.initiator]
        for slot in self.slots:
            frame, slot.role = slot.frame, slot.frame.message
            if frame.packet == "SP3" and own and own[0] is bare[0] and len(own) < len(bare):
                is_own = frame.sender == self.initiator
                slot.role = "poll" if slot is own[0] else "final" if is_own else "response"
            elif frame.protocol == "fira" and bare:
                slot.role = "control" if slot.at < bare[0].at else "report"

    def _slots_for(self, sender: int, kind: tuple[str | None, ...]) -> list[int]:
        """Those of this sender whose frames may be of this kind. What is unknown fits anything."""
        return [
            n
            for n, slot in enumerate(self.slots)
            if slot.frame.sender == sender
            if all(a == b or not (a and b) for a, b in zip(kind, slot.frame.kind, strict=True))
        ]

    def place(self, index: int, frames: Frames) -> Placed | None:
        """None unless most of the frames have a slot."""
        pairs, fitting = [], 0
        for frame in frames:
            if (own := self._fitting.get(key := (frame.sender, frame.kind))) is None:
                own = self._fitting[key] = self._slots_for(frame.sender, frame.kind)
            fitting += bool(own)
            for n in own:
                pairs.append((frame, n, self.marker(frame, n) - self.slots[n].at))
        if 2 * fitting <= len(frames):
            return None
        starts = [start for *_, start in pairs]
        ordered, start, most = sorted(starts), 0.0, 0
        for each in starts:
            agreeing = bisect_right(ordered, each + JITTER) - bisect_left(ordered, each - JITTER)
            if agreeing > most:
                start, most = each, agreeing
            if most >= len(frames):
                break
        slots: list[Sighting | None] = [None] * len(self.slots)
        for frame, n, _ in sorted(pairs, key=lambda pair: abs(pair[2] - start)):
            if slots[n] is None and frame not in slots:
                slots[n] = frame
        return Placed(index, start, slots)

    def marker(self, frame: Sighting, n: int) -> float:
        """A frame's RMARKER. If it has none, where it would be in slot `n`."""
        usual = self.slots[n].frame
        return frame.time if frame.timed else frame.start + usual.time - usual.start


def _typical(frames: Frames) -> Sighting:
    """The latest that has the commonest settings and length."""
    looks = [(frame.settings, round(1e5 * frame.duration), frame.timed) for frame in frames]
    ((usual, _),) = Counter(looks).most_common(1)
    return frames[len(looks) - 1 - looks[::-1].index(usual)]


def usual_rounds(rounds: list[Frames]) -> list[UsualRound]:
    """Each with the rounds that are of its kind. The commonest kind comes first."""
    orders = [tuple([(frame.sender, frame.kind) for frame in frames]) for frames in rounds]
    found, left = list[UsualRound](), list(range(len(rounds)))
    while left and len(found) < MOST_KINDS:
        counts = Counter(orders[n] for n in left)
        # Frames are often missed, so a fuller order counts for more.
        order = max(counts, key=lambda each: counts[each] * len(each) ** 2)
        if found and (counts[order] < FEWEST_ROUNDS or len(order) < 2):
            break
        usual, unlike = UsualRound([rounds[n] for n in left if orders[n] == order]), []
        for n in left:
            if orders[n] == order:
                usual.rounds.append(Placed(n, rounds[n][0].time, [*rounds[n]]))
            elif placed := usual.place(n, rounds[n]):
                usual.rounds.append(placed)
            else:
                unlike.append(n)
        found, left = [*found, usual], unlike
    return found
