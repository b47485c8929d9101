"""What went wrong in each round, by comparison with the session's usual one.

"Not heard" is not "not sent". A device is blamed only where the sniffer should have heard it well.
"""

from bisect import bisect_left
from collections.abc import Iterator
from math import nan
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from rxpipe.emitters.air import Air
from rxpipe.emitters.lateness import LEAST_SECONDS, lateness
from rxpipe.emitters.series import JITTER
from rxpipe.emitters.sighting import Sighting, differences, shown_address
from rxpipe.emitters.usual_round import FEWEST_ROUNDS, Frames, Placed, UsualRound

SURELY_FOUND_DB, SURELY_READ_DB = 19.0, 22.0
"""With this SNR in 1 MHz, the receiver finds a frame, or decodes it, with 8 dB to spare."""
IN_SLOT_PPM, ELSEWHERE_PPM, LEVEL_DB = 0.3, 0.1, 6.0
"""A frame is a member's if it has its level and, in or out of its slot, its offset to this."""
USUAL_SHARE = 0.6
"""A frame that fewer rounds have is optional, unless it is one of the ranging frames."""
RANGING_ROLES = ("poll", "response", "final")
KINDS = (
    *("missing", "late", "early", "collision", "bad-fcs", "other-settings", "shared-address"),
    "not-heard",
)
OK, UNJUDGED = "ok", ""
"""Beside the kinds of finding, a slot has one of these outcomes."""


Members = dict[int, bool]
"""The emitters of all sessions on the air, and whether each may be confused with another."""


class Fault(NamedTuple):
    """Emitters are given by their keys."""

    kind: str
    sender: int
    role: str | None
    by: float | None = None
    other: int | None = None
    detail: str | None = None


class Verdict(NamedTuple):
    outcomes: tuple[str, ...]
    faults: tuple[Fault, ...]
    is_whole: bool
    """Whether all of the round could be judged."""


class Judge:
    def __init__(self, usual: UsualRound, rounds: list[Frames], air: Air, members: Members) -> None:
        self._usual, self._rounds, self._air, self._members = usual, rounds, air, members
        self._weak, self._required, self._heard = list[bool](), list[bool](), list[Frames]()
        addresses = {(slot.frame.address, slot.frame.sender) for slot in usual.slots}
        claimed = [address for address, _ in addresses if address]
        self._shares_address = len(set(claimed)) < len(claimed)
        for n, slot in enumerate(usual.slots):
            self._heard.append([frame for each in usual.rounds if (frame := each.slots[n])])
            margins = sorted([frame.margin for frame in self._heard[-1]])
            self._weak.append(margins[len(margins) // 10] < SURELY_FOUND_DB)
            is_needed = slot.role in RANGING_ROLES and claimed.count(slot.frame.address or "") < 2
            self._required.append(is_needed or len(margins) >= USUAL_SHARE * len(usual.rounds))

    def verdicts(self) -> Iterator[tuple[Placed, Verdict]]:
        rounds = self._usual.rounds
        for placed in rounds:
            if None in placed.slots:
                self._fill(placed)
        times = np.array([[f.time if f and f.timed else nan for f in r.slots] for r in rounds])
        is_clear = [
            [f is not None and f.margin >= SURELY_FOUND_DB and not f.overlapped for f in each.slots]
            for each in rounds
        ]
        late = lateness(times, np.where(is_clear, times, nan)).tolist()
        for placed, own in zip(rounds, late, strict=True):
            yield placed, self._verdict(placed, own)

    def _fill(self, placed: Placed) -> None:
        """Look on every code for the frames that a round seems to lack."""
        usual, start = self._usual, placed.start
        around = self._air.during(start - JITTER, start + 1.25 * usual.slots[-1].at + JITTER)
        loose = [frame for frame in around if frame not in placed.slots]
        for n, slot in enumerate(usual.slots) if loose else ():
            for frame in () if placed.slots[n] else loose:
                off = abs(usual.marker(frame, n) - start - slot.at)
                is_free = frame.sender not in self._members and frame.packet == slot.frame.packet
                near = IN_SLOT_PPM if off < JITTER else ELSEWHERE_PPM if is_free else 0.0
                member = self._nearby(placed, n) if near else slot.frame
                if (
                    abs(frame.ppm - member.ppm) < near
                    and not abs(frame.snr - member.snr) > LEVEL_DB
                ):
                    self._air.give(frame, slot.frame.sender)
                # One exactly in its place may have been grouped wrongly, and is no fault.
                elif not (off < LEAST_SECONDS and frame.settings[0] == slot.frame.settings[0]):
                    continue
                placed.slots[n] = frame
                loose = [each for each in loose if each is not frame]
                break

    def _nearby(self, placed: Placed, n: int) -> Sighting:
        """The slot's next frame, or else its last, since offsets drift."""
        heard = self._heard[n]
        return heard[bisect_left(heard, placed.start, hi=len(heard) - 1, key=attrgetter("time"))]

    def _verdict(self, placed: Placed, late: list[float]) -> Verdict:
        if len(self._usual.rounds) < FEWEST_ROUNDS:
            outcomes = tuple(OK if frame else UNJUDGED for frame in placed.slots)
            return Verdict(outcomes, (), all(outcomes))
        marks, faults, is_whole = [], list[Fault](), True
        may_share = self._shares_address or len(self._rounds[placed.number]) > sum(
            map(bool, placed.slots)
        )
        for n, frame in enumerate(placed.slots):
            fault = None
            if frame:
                fault = self._of_heard(placed, n, frame, late[n], may_share)
            elif not self._was_listening(placed, n):
                is_whole = False
            elif self._required[n] and not self._follows_from(faults, n):
                fault = self._of_absent(placed, n)
            if fault and (excuse := self._excuse(placed, n, fault)):
                fault = Fault("not-heard", fault.sender, fault.role, detail=excuse)
            marks.append(fault.kind if fault else OK if frame else UNJUDGED)
            if fault and all(fault[:2] != each[:2] for each in faults):
                faults.append(fault)
        return Verdict(tuple(marks), tuple(faults), is_whole)

    def _of_heard(
        self, placed: Placed, n: int, frame: Sighting, late: float, may_share: bool
    ) -> Fault | None:
        slot = self._usual.slots[n]
        usual, sender = slot.frame, slot.frame.sender
        if frame.sender != sender:
            return None
        if may_share and (twin := self._twin(placed, frame)):
            address = shown_address(twin.address or "")
            return Fault("shared-address", sender, slot.role, None, twin.sender, address)
        is_unread = frame.fcs_ok is False or (usual.fcs_ok and not frame.fcs_ok)
        changes = differences(frame, usual)
        if not (late or changes or is_unread or frame.overlapped):
            return None
        end = frame.start + frame.duration
        other = self._other_during(frame.start, end, frame) if frame.overlapped else None
        # A collision can spoil what is read of a frame, and move its time by a few symbols.
        if other and abs(late) < JITTER:
            return Fault("collision", sender, slot.role, None, other.sender)
        if changes and not other:
            return Fault("other-settings", sender, slot.role, detail=changes)
        if late:
            kind = "late" if late > 0 else "early"
            return Fault(kind, sender, slot.role, abs(late), other.sender if other else None)
        if frame.fcs_ok is False:
            return Fault("bad-fcs", sender, slot.role)
        return (
            Fault("not-heard", sender, slot.role, detail="it gave no bytes") if is_unread else None
        )

    def _twin(self, placed: Placed, frame: Sighting) -> Sighting | None:
        """Another device that claims this frame's address in this round. One of two is told."""
        for other in self._rounds[placed.number]:
            is_twin = frame.address and other.address == frame.address
            is_other = other.sender != frame.sender and abs(other.ppm - frame.ppm) > IN_SLOT_PPM
            has_slot = other in placed.slots
            if is_twin and is_other and not (has_slot and other.sender < frame.sender):
                return other
        return None

    def _other_during(self, start: float, stop: float, own: Sighting | None) -> Sighting | None:
        return next((frame for frame in self._air.during(start, stop) if frame is not own), None)

    def _due(self, placed: Placed, n: int) -> tuple[float, float]:
        """When the frame of a slot would have begun and ended."""
        slot = self._usual.slots[n]
        start = placed.start + slot.at - (slot.frame.time - slot.frame.start)
        return start, start + slot.frame.duration

    def _excuse(self, placed: Placed, n: int, fault: Fault) -> str | None:
        """Why the fault may be the sniffer's."""
        length = 1.1 * (self._usual.slots[-1].at + self._usual.slots[-1].frame.duration)
        frames, frame = self._rounds[placed.number], placed.slots[n]
        # Anywhere near the round, since what is left of it may have been put in the wrong slots.
        if self._air.run.deaf.meets(frames[-1].time - length, frames[0].time + length):
            return "the sniffer was not hearing everything"
        was_seen = frame and fault.kind == "collision"
        if not was_seen and (
            self._weak[n] or (frame and frame.margin < SURELY_READ_DB and not fault.other)
        ):
            return "it is barely heard"
        if frame and frame.clipped and fault.kind == "bad-fcs":
            return "it is clipped"
        if self._members[fault.sender] and fault.kind != "bad-fcs" and not was_seen:
            return "its frames may be mixed up with another emitter's"
        return None

    def _was_listening(self, placed: Placed, n: int) -> bool:
        (start, end), run = self._due(placed, n), self._air.run
        return run.heard_from < start and end + JITTER < run.heard_to

    def _follows_from(self, faults: list[Fault], n: int) -> bool:
        """Whether a slot is empty only because the frame that it would answer went wrong."""
        slots, initiator = self._usual.slots, self._usual.initiator
        sender, before = slots[n].frame.sender, slots[max(0, n - 1)].frame
        if sender != initiator:
            return any(each.sender in (sender, initiator) for each in faults)
        responders = {slot.frame.sender for slot in slots} - {initiator}
        is_for_one = slots[n].frame.peer and slots[n].frame.peer == before.address
        needed = {before.sender} if is_for_one else responders
        failed = {each.sender for each in faults}
        return bool(faults) and (initiator in failed or needed <= failed)

    def _of_absent(self, placed: Placed, n: int) -> Fault:
        slot, (start, end) = self._usual.slots[n], self._due(placed, n)
        sender = slot.frame.sender
        if other := self._other_during(start, end, None):
            return Fault("collision", sender, slot.role, None, other.sender)
        return Fault("missing", sender, slot.role)
