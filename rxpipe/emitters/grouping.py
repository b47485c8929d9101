"""Which frames come from one device: by address, and otherwise by schedule, offset and level."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.samples import Floats, Indices
from rxpipe.emitters.offset_track import (
    BIAS,
    DRIFT,
    GATE,
    MOST_DRIFT,
    MOVED_DB,
    UNTIMED_BIAS,
    OffsetTrack,
    Schedule,
    scatter,
)
from rxpipe.emitters.series import Series
from rxpipe.emitters.sighting import PPM, Sighting, mostly_timed

LEAST_NOISE, LOOSE_NOISE = 0.005 * PPM, 0.05 * PPM
"""Of one offset: in a series, whose own scatter tells; and without a schedule to help."""
FEW, MOST_TRACKS = 16, 64
"""Only the busiest are offered further frames, which bounds the work."""


class Group(NamedTuple):
    members: list[int]
    address: str | None
    ambiguous: int = 0
    """How many of its frames fit another group too."""
    twin: bool = False
    """Whether another group has nearly its offset and level."""


def group_frames(frames: Sequence[Sighting], series: list[Series]) -> list[Group]:
    """`frames` are in order of time."""
    addressed: defaultdict[str, list[int]] = defaultdict(list)
    loose = np.ones(len(frames), bool)
    for index, frame in enumerate(frames):
        if frame.address:
            addressed[frame.address].append(index)
            loose[index] = False
    unnamed = []
    schedules: defaultdict[str, list[Schedule]] = defaultdict(list)
    for members, period, firm in series:
        own = [(period, frames[members[0]].time, frames[members[-1]].time)] * firm
        names = {name for index in members if (name := frames[index].address)}
        if len(names) == 1:
            schedules[min(names)] += own
        if rest := [index for index in members if loose[index]]:
            loose[rest] = False
            if len(names) == 1:
                addressed[names.pop()] += rest
            else:
                unnamed.append((np.array(rest), own))
    if not (unnamed or loose.any()):
        return [Group(sorted(members), name) for name, members in addressed.items()]
    table = np.array([(frame.time, frame.offset, frame.snr) for frame in frames]).T
    tracks = _Tracks(table, series, BIAS if mostly_timed(frames) else UNTIMED_BIAS)
    # Of many addresses, one that came only once may be random, and is given no other frames.
    steady = [name for name in addressed if len(addressed[name]) > 1 or len(addressed) <= FEW]
    names_in_turn = sorted(steady, key=lambda name: -len(addressed[name]))[:MOST_TRACKS]
    tracks.all += [
        tracks.new(np.array(addressed.pop(name)), schedules[name]) for name in names_in_turn
    ]
    tracks.merge([tracks.new(*piece) for piece in unnamed])
    left = tracks.offer(np.flatnonzero(loose))
    tracks.merge([tracks.new(run, [], LOOSE_NOISE) for run in _chains(table, left, tracks.noise)])
    ambiguous, twins = tracks.ambiguous(np.flatnonzero(loose)), tracks.twins()
    return [Group(sorted(members), name) for name, members in addressed.items()] + [
        Group(
            track.members.tolist(),
            names_in_turn[n] if n < len(names_in_turn) else None,
            int(ambiguous[track.members].sum()),
            track in twins,
        )
        for n, track in enumerate(tracks.all)
    ]


class _Tracks:
    def __init__(self, table: Floats, series: list[Series], bias: float) -> None:
        self._table, self._bias = table, bias
        self.all: list[OffsetTrack] = []
        errors = np.concatenate([[], *(scatter(*table[:2, each.members]) for each in series)])
        self.noise = max(LEAST_NOISE, _deviation(errors)) if len(errors) >= 8 else LOOSE_NOISE
        """Of one offset, over all series."""

    def new(
        self, members: Indices, schedules: list[Schedule], least: float = LEAST_NOISE
    ) -> OffsetTrack:
        """A short track's own scatter says little, so it leans on that of all."""
        noise = self.noise
        if (count := len(members) - 2) > 0:
            own = _deviation(scatter(*self._table[:2, np.sort(members)]))
            noise = ((count * own**2 + 12 * noise**2) / (count + 12)) ** 0.5
        track = OffsetTrack(self._table, members, max(least, noise), self._bias)
        track.schedules += schedules
        return track

    def merge(self, pieces: list[OffsetTrack]) -> None:
        for piece in sorted(pieces, key=lambda each: -len(each.members)):
            fits = [(track.misfit(piece), track) for track in self.all[: 2 * MOST_TRACKS]]
            fitting = [track for misfit, track in sorted(fits, key=itemgetter(0)) if misfit < 1]
            if track := next((track for track in fitting if track.keeps_time_with(piece)), None):
                track.take(piece.members)
                track.schedules += piece.schedules
            else:
                self.all.append(piece)

    def twins(self) -> set[OffsetTrack]:
        pairs = combinations(self.all[:MOST_TRACKS], 2)
        return {each for a, b in pairs if a.lies_beside(b) for each in (a, b)}

    def _scores(self, frames: Indices) -> tuple[Floats, Floats]:
        """(track, frame): the distance in deviations, and those deviations."""
        rows = []
        for track in self.all[:MOST_TRACKS]:
            errors, drift = track.errors(*self._table[:2, frames])
            deviations = np.sqrt(track.noise**2 + max(track.noise, LOOSE_NOISE) ** 2 + drift**2)
            # Far from the track, chains of their own place frames better.
            near = (drift < DRIFT) & ~(np.abs(track.louder(*self._table[::2, frames])) > MOVED_DB)
            rows.append((np.where(near, np.abs(errors) / deviations, np.inf), deviations))
        scores, deviations = np.array(rows).transpose(1, 0, 2)
        return scores, deviations

    def offer(self, frames: Indices) -> Indices:
        """Give each frame to the track that it fits best. Returns those that fit none."""
        if not (self.all and len(frames)):
            return frames
        scores, deviations = self._scores(frames)
        best = np.argmin(scores**2 + 2 * np.log(deviations), axis=0)
        fits = scores[best, np.arange(len(frames))] < GATE
        for index in np.unique(best[fits]):
            self.all[index].take(frames[fits & (best == index)])
        return np.asarray(frames[~fits])

    def ambiguous(self, frames: Indices) -> np.ndarray:
        """For all frames: whether it is one of these, and lies near two tracks."""
        flags = np.zeros(self._table.shape[1], bool)
        if len(frames):
            flags[frames] = np.count_nonzero(self._scores(frames)[0] < GATE / 2, axis=0) > 1
        return flags


def _deviation(errors: Floats) -> float:
    """Of Gaussian noise, from its sizes, with outliers cut down."""
    return float(np.sqrt(np.mean(np.minimum(errors, 5 * np.median(errors)) ** 2)))


def _chains(table: Floats, frames: Indices, noise: float) -> Iterator[Indices]:
    """Frames that keep no schedule: each follows on from the one whose offset is nearest."""
    gate = GATE * max(noise, LOOSE_NOISE)
    offsets: list[float] = []  # Each chain's latest, rising.
    chains: list[tuple[float, list[int]]] = []
    for index, time, offset in zip(frames.tolist(), *table[:2, frames].tolist(), strict=True):
        place, members = bisect_left(offsets, offset), []
        near = [
            (abs(offsets[n] - offset), n)
            for n in range(max(0, place - 1), min(len(offsets), place + 1))
            if abs(offsets[n] - offset) < gate + 2 * min(DRIFT * (time - chains[n][0]), MOST_DRIFT)
        ]
        if near:
            nearest = min(near)[1]
            offset, members = (offset + offsets.pop(nearest)) / 2, chains.pop(nearest)[1]
            place = bisect_left(offsets, offset)
        members.append(index)
        offsets.insert(place, offset)
        chains.insert(place, (time, members))
    for _, members in chains:  # Levels with none between them are two places.
        order = np.array(members)[np.argsort(table[2, members])]
        yield from np.split(order, np.flatnonzero(np.diff(table[2, order]) > MOVED_DB) + 1)
