"""Who answers whom in a session's rounds, and after how long."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from math import hypot
from typing import NamedTuple

import numpy as np

from rxpipe.emitters.periods import LONGEST_WAIT
from rxpipe.emitters.series import JITTER
from rxpipe.emitters.sighting import BROADCAST, Sighting


class ReplyTime(NamedTuple):
    sender: int
    to: int
    seconds: float
    own_clock: float | None
    answers: bool
    """Otherwise it is only known to follow."""
    error: float


def reply_times(
    rounds: list[list[Sighting]], addresses: dict[int, str | None], carrier: float | None
) -> list[ReplyTime]:
    """Medians. A delay that seldom occurs spans a missed frame, and is left out."""
    ((initiator, opened),) = Counter(frames[0].sender for frames in rounds).most_common(1)
    found: defaultdict[tuple[int, int, bool], list[tuple[float, float, float]]] = defaultdict(list)
    for frames in rounds:
        for a, b, answers in _pairs(frames, addresses, initiator * (2 * opened > len(rounds))):
            if a.timed and b.timed and b.time - a.time < LONGEST_WAIT:
                error = hypot(a.time_error, b.time_error)
                found[b.sender, a.sender, answers].append((b.time - a.time, b.offset, error))
    kinds, most = [], Counter[tuple[int, int]]()
    for (sender, to, answers), pairs in found.items():
        table = np.array(sorted(pairs))
        for alike in np.split(table, np.flatnonzero(np.diff(table[:, 0]) > JITTER) + 1):
            if len(alike) >= min(3, len(rounds) / 2) and 4 * len(alike) >= len(rounds) * (
                not answers
            ):
                kinds.append((sender, to, answers, alike))
                key = sender, to * answers
                most[key] = max(most[key], len(alike))
    answering, replies = {sender for sender, _, answers, _ in kinds if answers}, []
    for sender, to, answers, alike in kinds:
        if 2 * len(alike) > most[sender, to * answers] and (answers or sender not in answering):
            seconds, offsets, errors = alike.T
            own = float(np.median(seconds * (1 + offsets / carrier))) if carrier else None
            usual, error = float(np.median(seconds)), float(np.median(errors))
            replies.append(ReplyTime(sender, to, usual, own, answers, error))
    return replies


def _pairs(
    frames: list[Sighting], addresses: dict[int, str | None], initiator: int
) -> Iterator[tuple[Sighting, Sighting, bool]]:
    """Each frame of a round after the one that it answers, or else after the one before it."""
    latest: dict[int, Sighting] = {}
    poll: Sighting | None = None
    for place, frame in enumerate(frames):
        own = latest.get(frame.sender)
        addressed = (f for key, f in latest.items() if frame.peer and addresses[key] == frame.peer)
        asked = next(addressed, None)
        if asked and asked.peer not in (None, BROADCAST, addresses[frame.sender]):
            asked = None  # That frame was for another.
        elif not asked and poll and frame.has_payload == poll.has_payload and not frame.peer:
            asked = poll
        is_first = asked and asked.sender != frame.sender and not (own and own.time > asked.time)
        if asked and is_first and frame.message != "poll":
            yield asked, frame, True
        elif place and frames[place - 1].sender != frame.sender:
            yield frames[place - 1], frame, False
        latest[frame.sender] = frame
        if frame.message in (None, "poll") and (frame.message or frame.packet == "SP3"):
            poll = frame if frame.sender == initiator else poll
