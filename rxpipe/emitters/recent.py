"""One band's recent frames, and the passes that give them their senders and sessions.

A pass groups all of them anew, so early mistakes are undone. A frame counts towards its emitter's
totals only when it is no longer kept. The kept ones tie one pass's emitters to the next one's.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import pairwise
from operator import attrgetter
from statistics import median

from rxpipe.blocks.phy.channels import as_carrier
from rxpipe.emitters.grouping import LOOSE_NOISE, Group, group_frames
from rxpipe.emitters.offset_track import DRIFT, GATE, MOST_DRIFT, MOVED_DB
from rxpipe.emitters.partners import find_partners
from rxpipe.emitters.periods import LONGEST_DELAY, period_of
from rxpipe.emitters.rounds import SessionTotals
from rxpipe.emitters.series import Series, find_series
from rxpipe.emitters.sighting import Sighting
from rxpipe.emitters.table import EmitterTable
from rxpipe.emitters.totals import Band, Totals

PASS_FRAMES, KEPT_FRAMES = 4096, 512
DOUBTS = {
    "offset": "no carrier offset is known, so it may be several devices",
    "few": "too few frames to be sure that it is a device of its own",
    "twin": "another has nearly its carrier offset and level, so both may be one device",
    "answers": "it seems to answer itself, so it may be several devices",
    "near": "its carrier offset is so near another's that frames may be swapped",
}


class RecentFrames:
    def __init__(self, band: Band, table: EmitterTable) -> None:
        self._band, self._table = band, table
        self.frames: list[Sighting] = []
        self._new = 0
        self.scanned = False
        """Whether the receiver also listens elsewhere."""

    def add(self, frame: Sighting) -> None:
        self.frames.append(frame)
        self._new += 1
        if self._new >= PASS_FRAMES:
            self.update()

    def update(self, keep: int = KEPT_FRAMES) -> None:
        frames = self.frames
        if self._new:
            frames.sort(key=attrgetter("time"))
            self._group(frames)
        leaving, self._new = max(0, len(frames) - keep), 0
        for frame in frames[:leaving]:
            assert frame.sender
            frame.sender.add(frame, self._band)
        del frames[:leaving]

    def _group(self, frames: list[Sighting]) -> None:
        series = list(find_series(frames))
        if self.scanned:  # Its visits have a period too, which makes series of their own.
            series = [each._replace(firm=False) for each in series]
        groups = sorted(group_frames(frames, series), key=lambda group: -len(group.members))
        senders = self._senders(groups)
        for group, sender in zip(groups, senders, strict=True):
            for index in group.members:
                frames[index].sender = sender
        own_series: defaultdict[Totals | None, list[Series]] = defaultdict(list)
        for each in series:
            own_series[frames[each.members[0]].sender].append(each)
        answers = Counter(
            a.sender
            for a, b in pairwise(frames)
            if a.sender is b.sender
            and a.packet == b.packet == "SP3"
            and b.time - a.time < LONGEST_DELAY
        )
        for group, sender in zip(groups, senders, strict=True):
            self._describe(sender, group, own_series.get(sender, []), answers[sender])
        self._sessions(frames)
        self._table.end_pass(senders)

    def _senders(self, groups: list[Group]) -> list[Totals]:
        """Each group is the emitter with its address, or that most of its frames were before."""
        frames, table = self.frames, self._table
        found = [table.by_address(self._band, group.address) for group in groups]
        taken = set(found)

        def claim(choose: Callable[[Group], Totals | None]) -> None:
            for n, group in enumerate(groups):
                if not found[n] and (choice := choose(group)):
                    found[n] = choice
                    taken.add(choice)

        def fits(emitter: Totals | None, group: Group) -> bool:
            return bool(
                emitter and emitter not in taken and not (emitter.address and group.address)
            )

        def as_before(group: Group) -> Totals | None:
            votes = Counter([frames[index].sender for index in group.members])
            return next((each for each, _ in votes.most_common() if fits(each, group)), None)

        def back_again(group: Group) -> Totals | None:
            first, best, choice = frames[group.members[0]], GATE, None
            for emitter in silent:
                last = emitter.last
                if last and fits(emitter, group) and not abs(first.snr - last.snr) > MOVED_DB:
                    drift = min(DRIFT * abs(first.time - last.time), MOST_DRIFT)
                    if (score := abs(first.offset - last.offset) / (LOOSE_NOISE + drift)) < best:
                        best, choice = score, emitter
            return choice

        claim(as_before)
        silent = [] if all(found) else table.busiest(self._band, taken)
        # An address that is new is a new device, whatever its offset.
        claim(lambda group: None if group.address else back_again(group))
        return [
            table.enter(emitter or Totals(self._band), group.address)
            for emitter, group in zip(found, groups, strict=True)
        ]

    def _describe(self, sender: Totals, group: Group, series: list[Series], answers: int) -> None:
        count = len(group.members)
        if count < min(sender.frames, 8):
            return  # The last frames of one that has left say less than is known.
        frames = [self.frames[index] for index in group.members]
        sender.period = sender.interval = period = (
            period_of(frames, series, self.scanned) if count > 2 else None
        )
        if not period and count > 1:
            waits = [b.time - a.time for a, b in pairwise(frames)]
            sender.interval = median([wait for wait in waits if wait > LONGEST_DELAY] or waits)
        reasons = {
            "offset": not self._band.offset_known,
            "few": count < 3,
            "twin": group.twin,
            "answers": answers > count / 8 and (sender.period or 1) > LONGEST_DELAY,
            "near": group.ambiguous > count / 10,
        }
        reason = next((name for name, holds in reasons.items() if holds), None)
        sender.doubt = DOUBTS[reason] if reason and not sender.address else None

    def _sessions(self, frames: list[Sighting]) -> None:
        taken: set[SessionTotals | None] = {None}
        carrier = as_carrier(self._band.center_freq) if self._band.offset_known else None
        own: defaultdict[SessionTotals | None, list[Sighting]] = defaultdict(list)
        periods: dict[SessionTotals, list[float]] = {}
        session_of: dict[Totals | None, SessionTotals] = {}
        for partners in find_partners(frames):
            before = Counter(each.session for each in partners if each.session not in taken)
            session = max(before, key=before.__getitem__, default=None) or SessionTotals()
            taken.add(session)
            for each in partners:
                each.session = session_of[each] = session
            periods[session] = [each.period for each in partners if each.period]
        for frame in frames:
            own[session_of.get(frame.sender)].append(frame)
        for session, known in periods.items():
            session.update(own[session], known, carrier)
