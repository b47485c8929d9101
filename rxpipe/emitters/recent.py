"""One band's recent frames, and the passes that give them their senders and sessions.

A pass groups all of them anew, so early mistakes are undone. A frame counts towards its emitter's
totals only when it is no longer kept. The kept ones tie one pass's emitters to the next one's.
"""

from collections import Counter, defaultdict
from itertools import combinations, pairwise
from math import inf
from operator import attrgetter
from statistics import median

from rxpipe.blocks.phy.channels import as_carrier
from rxpipe.emitters.air import Air
from rxpipe.emitters.distances import measure_distances
from rxpipe.emitters.evidence import address_odds, frame_odds
from rxpipe.emitters.findings import ELSEWHERE_PPM, LEVEL_DB, Members
from rxpipe.emitters.grouping import FEW, MOST_TRACKS, REACH_PPM, Group, group_frames
from rxpipe.emitters.partners import find_partners
from rxpipe.emitters.periods import LONGEST_DELAY, period_of
from rxpipe.emitters.rounds import Rounds, rounds_of
from rxpipe.emitters.sessions import SessionTotals
from rxpipe.emitters.sighting import Sighting
from rxpipe.emitters.table import EmitterTable
from rxpipe.emitters.totals import Band, Totals

KEPT_FRAMES = 512
DOUBTS = {
    "offset": "no carrier offset is known, so it may be several devices",
    "few": "too few frames to be sure that it is a device of its own",
    "twin": "another has nearly its carrier offset and level, so both may be one device",
    "blend": "its offset or its level changed, so it may be several devices",
    "answers": "it seems to answer itself, so it may be several devices",
    "near": "its carrier offset is so near another's that frames may be swapped",
}
SESSION_DOUBTS = {
    "timing": "only their timing ties its emitters, and too briefly or loosely to be sure",
    "emitter": "one of its emitters is in doubt",
}


class RecentFrames:
    def __init__(self, band: Band, table: EmitterTable) -> None:
        self.band, self._table = band, table
        self.frames: list[Sighting] = []
        self.unpassed = 0
        self.scanned = False
        """Whether the receiver also listens elsewhere."""
        self.sessions: dict[SessionTotals, tuple[Rounds, dict[int, str | None]]] = {}
        """Those of the latest pass, each with its rounds and its emitters' addresses."""
        self.confusable: set[int] = set()
        """The emitters whose frames may have been given to another."""

    def add(self, frame: Sighting) -> None:
        self.frames.append(frame)
        self.unpassed += 1

    def regroup(self) -> None:
        if self.unpassed:
            self.frames.sort(key=attrgetter("time"))
            self._group(self.frames)
        self.unpassed = 0

    def judge(self, air: Air, members: Members, beside: str | None) -> None:
        """Judge its sessions' rounds, and work out its distances."""
        for session, (rounds, addresses) in self.sessions.items():
            session.update(rounds, addresses, air, members)
        carrier = as_carrier(self.band.center_freq) if self.band.offset_known else None
        emitters = self._table.emitters
        measure_distances(self.frames, lambda key: emitters[key].session, beside, carrier)

    def release(self, keep: int = KEPT_FRAMES) -> float:
        """Count all but the latest frames towards their emitters. Returns the last one's time."""
        leaving = self.frames[: max(0, len(self.frames) - keep)]
        for frame in leaving:
            self._table.emitters[frame.sender].add(frame, self.band)
        del self.frames[: len(leaving)]
        return leaving[-1].time if leaving else -inf

    def _group(self, frames: list[Sighting]) -> None:
        groups = sorted(group_frames(frames, self.scanned), key=lambda group: -len(group.members))
        senders = self._senders(groups)
        for group, sender in zip(groups, senders, strict=True):
            for index in group.members:
                frames[index].sender = sender.key
        answers = Counter(
            a.sender
            for a, b in pairwise(frames)
            if (a.sender, a.epoch) == (b.sender, b.epoch)
            and a.packet == b.packet == "SP3"
            and b.time - a.time < LONGEST_DELAY
        )
        for group, sender in zip(groups, senders, strict=True):
            self._describe(sender, group, answers[sender.key])
        self._note_confusable(groups, senders)
        self._sessions(frames, {sender.key: sender for sender in senders})
        self._table.end_pass(senders)

    def _senders(self, groups: list[Group]) -> list[Totals]:
        """Each group is the emitter that most of its frames were before, or one that is back."""
        frames, table, band = self.frames, self._table, self.band
        found: list[Totals | None] = []
        taken: set[Totals | None] = {None}
        for group in groups:
            votes = Counter([frames[index].sender for index in group.members]).most_common()
            before = (each for key, _ in votes if (each := table.emitters.get(key)) not in taken)
            fitting = (e for e in before if e and address_odds(e.address, group.address) >= 0)
            found.append(next(fitting, None))
            taken.add(found[-1])
        silent = [] if all(found) else table.busiest(band, taken)
        for number, group in enumerate(groups):
            if not found[number]:
                first = frames[group.members[0]]
                known = table.by_address(band, group.address) + silent * (number < MOST_TRACKS)
                odds = {
                    each: frame_odds(each.last, first, (each.address, group.address))
                    for each in known
                    if each.last
                    and each not in taken
                    and abs(each.last.ppm - first.ppm) < REACH_PPM
                }
                best = max(odds, key=odds.__getitem__, default=None)
                found[number] = best if best and odds[best] > 0 else None
                taken.add(found[number])
        return [table.enter(e, band, g.address) for e, g in zip(found, groups, strict=True)]

    def _describe(self, sender: Totals, group: Group, answers: int) -> None:
        count = len(group.members)
        if count < min(sender.frames, 8):
            return  # The last frames of one that has left say less than is known.
        frames = [self.frames[index] for index in group.members]
        sender.period = sender.interval = period = (
            period_of(frames, group.series, self.scanned) if count > 2 else None
        )
        if not period:
            heard = [
                (a, b) for a, b in pairwise(frames) if (a.epoch, a.visit) == (b.epoch, b.visit)
            ]
            waits = [b.time - a.time for a, b in heard]
            # Between a scan's visits, only the waits within a burst may be left.
            waits = [wait for wait in waits if wait > LONGEST_DELAY] or waits * (not self.scanned)
            sender.interval = median(waits) if waits else None
        reasons = {
            "offset": not (self.band.offset_known or sender.address),
            "few": count + sender.frames < 3 and not sender.address,
            "twin": group.twin,
            "blend": group.blend,
            "answers": answers > count / 8 and (sender.period or 1) > LONGEST_DELAY,
            "near": group.ambiguous > count / 20,
        }
        sender.doubt = next((DOUBTS[name] for name, holds in reasons.items() if holds), None)

    def _note_confusable(self, groups: list[Group], senders: list[Totals]) -> None:
        self.confusable = {sender.key for sender in senders if sender.doubt}
        samples = [
            (self.frames[group.members[len(group.members) // 2]], sender.key)
            for group, sender in zip(groups[:MOST_TRACKS], senders, strict=False)
            if len(group.members) >= FEW
        ]
        for (a, first), (b, second) in combinations(samples, 2):
            if abs(a.ppm - b.ppm) < ELSEWHERE_PPM and not abs(a.snr - b.snr) > LEVEL_DB:
                self.confusable |= {first, second}

    def _sessions(self, frames: list[Sighting], senders: dict[int, Totals]) -> None:
        taken: set[SessionTotals | None] = {None}
        own: defaultdict[SessionTotals | None, list[Sighting]] = defaultdict(list)
        members: dict[SessionTotals, list[Totals]] = {}
        session_of: dict[int, SessionTotals] = {}
        for partners, sure in find_partners(frames, senders):
            before = Counter(each.session for each in partners if each.session not in taken)
            session = max(before, key=before.__getitem__, default=None)
            session = session or SessionTotals(self._table.new_key())
            taken.add(session)
            for each in partners:
                each.session = session_of[each.key] = session
            members[session] = partners
            reason = (
                "emitter" if any(each.doubt for each in partners) else None if sure else "timing"
            )
            session.doubt = reason and SESSION_DOUBTS[reason]
        for frame in frames:
            own[session_of.get(frame.sender)].append(frame)
        self.sessions = {}
        for session, partners in members.items():
            periods = {each.key: each.period for each in partners if each.period}
            addresses = {each.key: each.address for each in partners}
            self.sessions[session] = rounds_of(own[session], periods, self.scanned), addresses
