"""A ranging session's rounds as they were judged, and its running totals in bounded memory."""

from collections import deque
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from math import hypot, inf
from typing import NamedTuple

from rxpipe.emitters.air import Air
from rxpipe.emitters.findings import Fault, Judge, Members, Verdict
from rxpipe.emitters.replies import reply_pairs
from rxpipe.emitters.rounds import Rounds
from rxpipe.emitters.series import JITTER
from rxpipe.emitters.spread import Spread
from rxpipe.emitters.usual_round import UsualRound, UsualSlot, usual_rounds

ENOUGH_ROUNDS = 8
"""Times from fewer rounds do not replace those from more."""
MOST_SLOTS = 64
KEPT_ROUNDS = 60
"""So many of the first faulty rounds are kept to be shown, and so many of the latest rounds."""
MOST_TOTALS = 256
"""Of kinds of finding, and of replies, in one session."""
_UNLIKE = Verdict((), (), False)


class ReplyKind(NamedTuple):
    sender: int
    to: int
    answers: bool
    turn: int
    """Two devices may answer each other more than once in a round, with different delays."""


def _reply_kinds(
    usual: UsualRound, addresses: dict[int, str | None]
) -> Iterator[tuple[ReplyKind, int, int]]:
    """Each with its two slots."""
    delays: dict[tuple[int, int, bool], list[float]] = {}
    for earlier, later, answers in reply_pairs(usual, addresses):
        a, b = usual.slots[earlier], usual.slots[later]
        known = delays.setdefault(both := (b.frame.sender, a.frame.sender, answers), [])
        known.append(b.at - a.at)
        turn = next(n for n, delay in enumerate(known) if abs(delay - known[-1]) < JITTER)
        yield ReplyKind(*both, turn), earlier, later


class Heard(NamedTuple):
    """One round."""

    time: float
    last_time: float
    date: str | None
    verdict: Verdict
    replies: list[tuple[ReplyKind, float, float, float]]
    """Each with its delay, the replier's carrier offset, and its error."""


@dataclass(slots=True)
class FaultTotals:
    first: Fault
    time: float
    date: str | None
    count: int = 0
    by: Spread = field(default_factory=Spread)


@dataclass(slots=True)
class ReplyTotals:
    seconds: Spread = field(default_factory=Spread)
    offsets: Spread = field(default_factory=Spread)
    error: float = 0.0


@dataclass
class RoundTotals:
    rounds: int = 0
    complete: int = 0
    unjudged: int = 0
    faults: dict[tuple[str, int], FaultTotals] = field(default_factory=dict)
    replies: dict[ReplyKind, ReplyTotals] = field(default_factory=dict)
    faulty: list[tuple[int, Heard]] = field(default_factory=list)
    latest: deque[tuple[int, Heard]] = field(default_factory=lambda: deque(maxlen=KEPT_ROUNDS))

    def add(self, heard: Heard) -> None:
        self.rounds, (_, faults, is_whole) = self.rounds + 1, heard.verdict
        self.complete += is_whole and not faults
        self.unjudged += not (is_whole or faults)
        self.latest.append((self.rounds, heard))
        if faults and len(self.faulty) < KEPT_ROUNDS:
            self.faulty.append(self.latest[-1])
        for fault in faults:
            if (key := (fault.kind, fault.sender)) in self.faults or len(self.faults) < MOST_TOTALS:
                totals = self.faults.setdefault(key, FaultTotals(fault, heard.time, heard.date))
                totals.count += 1
                totals.by.add(fault.by or 0.0)
        for kind, seconds, offset, error in heard.replies:
            if not (reply := self.replies.get(kind)):
                if len(self.replies) >= MOST_TOTALS:
                    continue
                reply = self.replies[kind] = ReplyTotals()
            reply.seconds.add(seconds)
            reply.offsets.add(offset)
            reply.error += (error - reply.error) / reply.seconds.count

    def with_more(self, rounds: list[Heard]) -> "RoundTotals":
        """A copy that counts these rounds too."""
        more = copy(self)
        more.faulty, more.latest = self.faulty.copy(), self.latest.copy()
        more.faults = {
            key: FaultTotals(each.first, each.time, each.date, each.count, each.by.copy())
            for key, each in self.faults.items()
        }
        more.replies = {
            key: ReplyTotals(each.seconds.copy(), each.offsets.copy(), each.error)
            for key, each in self.replies.items()
        }
        for heard in rounds:
            more.add(heard)
        return more


@dataclass(eq=False)
class SessionTotals:
    key: int
    number: int = 0
    block: float | None = None
    slot: float | None = None
    protocols: set[str] = field(default_factory=set)
    usual: list[UsualSlot] = field(default_factory=list)
    doubt: str | None = None
    settled: RoundTotals = field(default_factory=RoundTotals)
    recent: list[Heard] = field(default_factory=list)
    """The rounds after those, which each pass judges anew."""
    _settled_to: float = -inf
    _basis: int = 0

    def update(
        self, rounds: Rounds, addresses: dict[int, str | None], air: Air, members: Members
    ) -> None:
        """Take its latest rounds, of which some may be settled already."""
        frames = [each[:MOST_SLOTS] for each in rounds.frames]
        if len(self.protocols) < 2:
            self.protocols.update(f.protocol for each in frames for f in each if f.protocol)
        heard = [
            Heard(own[0].time, own[-1].time, own[0].date, _UNLIKE, []) for own in rounds.frames
        ]
        kinds = usual_rounds(frames)
        for usual in kinds:
            pairs = list(_reply_kinds(usual, addresses))
            for placed, verdict in Judge(usual, frames, air, members).verdicts():
                replies = [
                    (kind, b.time - a.time, b.offset, hypot(a.time_error, b.time_error))
                    for kind, earlier, later in pairs
                    if (a := placed.slots[earlier]) and (b := placed.slots[later])
                    if a.timed and b.timed and (b.sender, a.sender) == kind[:2]
                ]
                if usual is not kinds[0]:  # Its slots are not those that are shown.
                    verdict = verdict._replace(outcomes=())
                heard[placed.number] = Heard(*heard[placed.number][:3], verdict, replies)
        self.recent = [each for each in heard if each.time > self._settled_to]
        if len(frames) >= min(self._basis, ENOUGH_ROUNDS):
            self._basis, self.usual = len(frames), kinds[0].slots
            self.block, self.slot = rounds.block, rounds.slot

    def settle(self, before: float) -> Iterator[tuple[int, Heard]]:
        """Count the rounds that began by a time for good, and yield each with its number."""
        count = sum(heard.time <= before for heard in self.recent)
        leaving, self.recent = self.recent[:count], self.recent[count:]
        for heard in leaving:
            self.settled.add(heard)
            self._settled_to = heard.last_time
            yield self.settled.rounds, heard
