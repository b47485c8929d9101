"""Who answers whom in a session's usual round."""

from collections.abc import Iterator
from typing import NamedTuple

from rxpipe.blocks.ranging_messages import BROADCAST
from rxpipe.emitters.sighting import Sighting
from rxpipe.emitters.usual_round import UsualRound


class Pair(NamedTuple):
    """Two slots, by their places in the round."""

    earlier: int
    later: int
    answers: bool
    """Otherwise it is only known to follow."""


def reply_pairs(usual: UsualRound, addresses: dict[int, str | None]) -> list[Pair]:
    """An emitter that answers none is given one that it follows."""
    frames = [slot.frame for slot in usual.slots]
    pairs = list(_pairs(frames, addresses))
    chosen = [pair for pair in pairs if pair.answers]
    for pair in pairs:
        if all(frames[pair.later].sender != frames[each.later].sender for each in chosen):
            chosen.append(pair)
    return sorted(chosen, key=lambda pair: pair.later)


def _pairs(frames: list[Sighting], addresses: dict[int, str | None]) -> Iterator[Pair]:
    """Each frame after the one that it answers, or else after the one before it."""
    latest: dict[int, int] = {}
    poll: int | None = None
    for n, frame in enumerate(frames):
        addressed = (m for key, m in latest.items() if frame.peer and addresses[key] == frame.peer)
        asked = next(addressed, None)
        if asked is not None:
            if frames[asked].peer not in (None, BROADCAST, addresses[frame.sender]):
                asked = None  # That frame was for another.
        elif poll is not None and frame.has_payload == frames[poll].has_payload and not frame.peer:
            asked = poll
        if asked is not None and asked > latest.get(frame.sender, -1) and frame.message != "poll":
            yield Pair(asked, n, True)
        elif n and frames[n - 1].sender != frame.sender:
            yield Pair(n - 1, n, False)
        latest[frame.sender] = n
        may_be_poll = frame.message == "poll" or (not frame.message and frame.packet == "SP3")
        if may_be_poll and frame.sender == frames[0].sender:
            poll = n
