"""Which frames come from one device.

Frames that surely belong together make *pieces*: a series, or a chain. Pieces are joined while the
evidence favours it, the clearest first. Then each frame goes to the track that explains it best.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.samples import Floats, Indices, Samples
from rxpipe.emitters import evidence
from rxpipe.emitters.addresses import counted_addresses
from rxpipe.emitters.chains import chains
from rxpipe.emitters.curves import Curves
from rxpipe.emitters.evidence import LEVEL, LEVEL_NOISE, OFFSET, OFFSET_NOISE, SURE, Track
from rxpipe.emitters.series import Series, find_series
from rxpipe.emitters.sighting import Sighting

MOST_TRACKS, NEAREST = 64, 6
"""Only the largest pieces are compared, each with those of nearest offset. It bounds the work."""
REACH_PPM = 4.0
GATE, LEAST_GATE_PPM = 5.0, 0.1
"""Of a chain: in deviations, and at least."""
FEW = 4
"""A track with fewer frames may be only stray frames of others."""
OWN_SLOT, NEW_DEVICE = 8.0, -4.5
"""Log odds for a frame: that it stays with its series, and the density of a device of its own."""
ROUNDS, TAIL = 3, 4
"""An offset's error has Student's law with TAIL degrees, since a collision can put it far off."""


class Group(NamedTuple):
    members: list[int]
    address: str | None
    series: list[Series]
    ambiguous: int = 0
    """How many of its frames fit another group nearly as well."""
    twin: bool = False
    """Whether it may be one device with another group."""
    blend: bool = False
    """Whether it was joined from pieces that may be two devices."""


def group_frames(frames: list[Sighting], scanned: bool) -> list[Group]:
    """`frames` are in order of time. If `scanned`, the receiver was often on another channel."""
    return _Grouping(frames, scanned).groups()


class _Grouping:
    def __init__(self, frames: list[Sighting], scanned: bool) -> None:
        self._frames, self._scanned, self._addresses = frames, scanned, counted_addresses(frames)
        self._times, self._ppms, self._snrs = np.array([(f.time, f.ppm, f.snr) for f in frames]).T
        self._offsets = Curves(self._times, self._ppms, OFFSET)
        self._levels = Curves(self._times, self._snrs, LEVEL)
        weak = OFFSET_NOISE * 10 ** (-np.nan_to_num(self._snrs).clip(-25, 0) / 20)
        self._noise = np.maximum(weak, _usual_noise(self._offsets.values))

    def groups(self) -> list[Group]:
        pieces = sorted(self._pieces(), key=lambda piece: -len(piece.members))
        tracks = [
            self._track(np.array(p.members), p.address, p.series) for p in pieces[:MOST_TRACKS]
        ]
        tracks, twins = self._join(tracks)
        groups = [
            Group(t.members.tolist(), t.address, t.series, 0, t in twins, t.weakest_join < SURE)
            for t in tracks
        ]
        groups = self._reassign(groups + pieces[MOST_TRACKS:], len(tracks))
        return self._join_trimmed(self._join_by_address(groups, len(tracks)))

    def _pieces(self) -> list[Group]:
        by_address: defaultdict[str | None, list[int]] = defaultdict(list)
        for index, address in enumerate(self._addresses):
            by_address[address].append(index)
        gates, pieces = np.maximum(LEAST_GATE_PPM, GATE * self._noise), []
        rows = list(
            zip(
                range(len(gates)),
                *(each.tolist() for each in (self._times, self._ppms, gates, self._snrs)),
                strict=True,
            )
        )
        for address, indices in by_address.items():
            loose = dict.fromkeys(indices)
            for series in find_series(self._frames, indices):
                noise = float(np.median(self._noise[series.members]))
                # Frames of two devices may keep a period by chance, but not one offset.
                if (
                    self._offsets.scatter(np.array(series.members), noise)
                    < GATE * noise + LEAST_GATE_PPM / 2
                ):
                    # A scan's visits have a period too, which makes series of their own.
                    own = series._replace(firm=series.firm and not self._scanned)
                    pieces.append(Group(series.members, address, [own]))
                    for index in series.members:
                        del loose[index]
            pieces += [Group(each, address, []) for each in chains(rows[n] for n in loose)]
        return pieces

    def _track(self, members: Indices, address: str | None, series: list[Series]) -> Track:
        noises = self._noises(members)
        summaries = (
            self._offsets.summary(members, noises[0]),
            self._levels.summary(members, noises[1]),
        )
        return Track(members, self._times[members], address, series, *summaries)

    def _noises(self, members: Indices) -> tuple[float, float]:
        offset = self._offsets.scatter(members, float(self._noise[members].mean()))
        return offset, self._levels.scatter(members, LEVEL_NOISE)

    def _join(self, pieces: list[Track]) -> tuple[list[Track], set[Track]]:
        """Returns the tracks, and those of them that came near to being joined."""
        odds: dict[tuple[Track, Track], float] = {}
        ranges: dict[Track, tuple[float, float]] = {}

        def enter(track: Track) -> None:
            own = self._ppms[track.members]
            low, high = float(own.min()), float(own.max())
            apart = {other: max(a - high, low - b) for other, (a, b) in ranges.items()}
            near = sorted((o for o in apart if apart[o] < REACH_PPM), key=apart.__getitem__)[
                :NEAREST
            ]
            if near:
                values = evidence.log_odds(track, near).tolist()
                odds.update({(track, o): v for o, v in zip(near, values, strict=True) if v > -SURE})
            ranges[track] = low, high

        for piece in pieces:
            enter(piece)
        while odds and (best := odds[pair := max(odds, key=odds.__getitem__)]) > 0:
            for key in [key for key in odds if key[0] in pair or key[1] in pair]:
                del odds[key]
            del ranges[pair[0]], ranges[pair[1]]
            enter(pair[0].joined(pair[1], best))
        twins = {t for pair in odds if min(len(t.members) for t in pair) >= FEW for t in pair}
        return list(ranges), twins

    def _reassign(self, groups: list[Group], tracks: int) -> list[Group]:
        """Offer every frame to those of the first `tracks` groups that have enough frames."""
        count, numbers = (
            len(self._frames),
            [n for n in range(tracks) if len(groups[n].members) >= FEW],
        )
        if not numbers:
            return groups
        owners, in_series = np.empty(count, int), np.zeros(count, bool)
        for number, group in enumerate(groups):
            owners[group.members] = number
            for series in group.series:
                in_series[series.members] = True
        claims = {address: n for n, address in enumerate(dict.fromkeys(self._addresses))}
        claimed = np.array([claims[address] for address in self._addresses])
        fixed = [
            np.array([evidence.address_odds(groups[n].address, each) for each in claims])[claimed]
            + OWN_SLOT * (in_series & (owners == n))
            for n in numbers
        ]
        # A frame leaves a small group only for a track that explains it better than a new device.
        least = np.where(np.isin(owners, numbers), -np.inf, NEW_DEVICE)
        first_owners, scores = owners, np.zeros((len(numbers), count))
        for _ in range(ROUNDS):
            scores = (
                np.array([self._fits(np.flatnonzero(owners == n), in_series) for n in numbers])
                + fixed
            )
            chosen = np.where(
                scores.max(axis=0) > least, np.take(numbers, scores.argmax(axis=0)), first_owners
            )
            settled, owners = (
                np.count_nonzero(chosen != owners) <= count // 500
                or np.isin(owners, numbers).mean() < 0.5,
                chosen,
            )
            if settled:  # Or most frames have no track, and further rounds would not find one.
                break
        ambiguous = np.count_nonzero(scores > scores.max(axis=0) - SURE, axis=0) > 1
        members: list[list[int]] = [[] for _ in groups]
        for index, owner in enumerate(owners.tolist()):
            members[owner].append(index)
        doubts = np.bincount(owners, ambiguous, len(groups)).astype(int).tolist()
        return [
            g._replace(members=m, ambiguous=d)
            for g, m, d in zip(groups, members, doubts, strict=True)
        ]

    def _fits(self, members: Indices, in_series: Samples) -> Floats:
        """The log density of each frame, if it is from the device that sent these."""
        if not len(members):
            return np.full(len(self._frames), -np.inf)
        offset_noise, level_noise = self._noises(members)
        errors, variances = self._offsets.predict(self._offsets.summary(members, offset_noise))
        variances += np.maximum(offset_noise, self._noise) ** 2
        offset = (
            -(TAIL + 1) / 2 * np.log1p(errors**2 / variances / TAIL) - np.log(variances) / 2 - 1
        )
        errors, variances = self._levels.predict(self._levels.summary(members, level_noise))
        level = -(TAIL + 1) / 2 * np.log1p(errors**2 / (variances + level_noise**2) / TAIL)
        counts = np.bincount(in_series[members], minlength=2) + 0.5
        return np.asarray(offset + level + np.log(counts)[in_series.astype(int)])

    def _join_by_address(self, groups: list[Group], tracks: int) -> list[Group]:
        """Pieces that were too many to compare join those that have their address and offset."""
        named: defaultdict[str | None, list[Group]] = defaultdict(list)
        for number, group in enumerate(groups):
            if group.members:
                alike = named[group.address] if group.address and number >= tracks else []
                ppm = self._ppms[group.members[0]]
                own = next((g for g in alike if abs(self._ppms[g.members[0]] - ppm) < 1), None)
                if own:
                    own.members[:] = sorted(own.members + group.members)
                else:
                    named[group.address].append(group)
        return [group for own in named.values() for group in own]

    def _join_trimmed(self, groups: list[Group]) -> list[Group]:
        """A device that trims its crystal jumps to another offset, but keeps its slots."""
        done: list[Group] = []
        for group in sorted(groups, key=lambda each: each.members[0]):
            for number, earlier in enumerate(done[:MOST_TRACKS] if group.series else ()):
                if earlier.members[-1] < group.members[0] and evidence.takes_over(
                    group.series, earlier.series, self._frames
                ):
                    a, b = (
                        self._track(np.array(g.members), g.address, []) for g in (earlier, group)
                    )
                    if (odds := evidence.log_odds(a, [b], trimmed=True)[0]) > 0:
                        done[number] = Group(
                            earlier.members + group.members,
                            earlier.address or group.address,
                            group.series + earlier.series,
                            earlier.ambiguous + group.ambiguous,
                            earlier.twin or group.twin,
                            earlier.blend or group.blend or odds < SURE,
                        )
                        break
            else:
                done.append(group)
        return done


def _usual_noise(offsets: Floats) -> float:
    """Of one offset, from the step to the next frame that may be the same device's."""
    steps = np.full(len(offsets), np.inf)
    for later in range(min(len(offsets) - 1, 24), 0, -1):
        own = np.abs(offsets[later:] - offsets[:-later])
        steps[:-later] = np.where(own < 0.5, own, steps[:-later])
    steps = steps[np.isfinite(steps)]
    # Some steps are to another device, so the smaller ones are used. 0.545 is Gauss's for 30%.
    return float(np.quantile(steps, 0.3)) / 0.545 if len(steps) >= 8 else 4 * OFFSET_NOISE
