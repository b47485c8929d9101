"""Which emitters share a ranging session: those that address, or keep time with, one another.

It needs no period, so it also holds for rounds that hop or come at random.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.ranging_messages import BROADCAST
from rxpipe.blocks.samples import Floats, Indices
from rxpipe.emitters.periods import LONGEST_DELAY
from rxpipe.emitters.sighting import Sighting, mostly_timed
from rxpipe.emitters.totals import Totals

GRID_SECONDS, GRID_BINS = 1e-3 / 3, 10
"""FiRa's and CCC's slots are whole thirds of a millisecond."""
BIN_SECONDS, SLIDE_SECONDS = GRID_SECONDS / GRID_BINS, 1e-6
BINS = round(LONGEST_DELAY / BIN_SECONDS) + 2
TIME_NOISE = 20e-9
"""Of a delay. A transmitter's timer has steps of 8 ns."""
EPOCHS_APART = 2 * LONGEST_DELAY
"""Added at a gap of unknown length, so that no delay spans it."""
MOST_EMITTERS, MOST_BETWEEN = 64, 12
SHARE, FEWEST, USUAL_BLOCK = 0.25, 3, 0.3
"""A delay must recur for this share of the rarer emitter's frames, and if time allows so often."""


class Link(NamedTuple):
    first: Totals
    second: Totals
    on_grid: bool
    sure: bool


def find_partners(
    frames: Sequence[Sighting], emitters: dict[int, Totals]
) -> list[tuple[list[Totals], bool]]:
    """Sets of two or more, and whether each is sure. `frames` are in order, with their senders."""
    sets = {emitter: [emitter] for emitter in emitters.values()}
    unsure: set[Totals] = set()

    def join(a: Totals, b: Totals, sure: bool = True) -> None:
        small, large = sorted((sets[a], sets[b]), key=len)
        if small is not large:
            large += small
            sets.update(dict.fromkeys(small, large))
            unsure.update([a] * (not sure))

    for a, b in _by_address(frames, emitters):
        join(a, b)
    by_address = {emitter for emitter, own in sets.items() if len(own) > 1}
    links = [
        link
        for link in _in_time(frames, emitters)
        if len(by_address.intersection(link[:2])) <= link.sure
    ]
    links.sort(key=lambda link: not link.sure)
    for link in links:
        if link.on_grid:
            join(link.first, link.second, link.sure)
    # Two sessions of one block time keep a steady delay too, but seldom on the grid.
    paired = {emitter for emitter, own in sets.items() if len(own) > 1}
    for link in links:
        if paired.isdisjoint(sets[link.first]) or paired.isdisjoint(sets[link.second]):
            join(link.first, link.second, link.sure)
    return [
        (own, unsure.isdisjoint(own)) for e, own in sets.items() if len(own) > 1 and e is own[0]
    ]


def _by_address(
    frames: Sequence[Sighting], emitters: dict[int, Totals]
) -> Iterator[tuple[Totals, Totals]]:
    """Where several have the address that a frame goes to, it means the one that sends nearest."""
    owners: defaultdict[str | None, list[Sighting]] = defaultdict(list)
    for frame in frames:
        if address := emitters[frame.sender].address:
            owners[address].append(frame)
    times = {address: [frame.time for frame in own] for address, own in owners.items()}
    votes: defaultdict[tuple[int, str | None], Counter[int]] = defaultdict(Counter)
    for frame in frames:
        if frame.peer in times:
            place = bisect_left(own := times[frame.peer], frame.time)
            place -= place == len(own) or (
                place > 0 and frame.time - own[place - 1] < own[place] - frame.time
            )
            votes[frame.sender, frame.peer][owners[frame.peer][place].sender] += 1
    for (sender, _), own_votes in votes.items():
        yield emitters[sender], emitters[own_votes.most_common(1)[0][0]]


def _in_time(frames: Sequence[Sighting], by_key: dict[int, Totals]) -> Iterator[Link]:
    """Each emitter with one that follows it at a steady delay."""
    # A header that names no destination shows that a frame is not part of an exchange.
    frames = [
        f for f in frames if f.peer or not (f.address and f.address == by_key[f.sender].address)
    ]
    counts = Counter(frame.sender for frame in frames).most_common(MOST_EMITTERS)
    numbers = {key: n for n, (key, _) in enumerate(counts)}
    if len(counts) < 2:
        return
    frames = [frame for frame in frames if frame.sender in numbers]
    rows = np.array([(f.time + EPOCHS_APART * f.epoch, f.ppm, numbers[f.sender]) for f in frames])
    times, ppms, who = rows[:, 0], rows[:, 1], rows[:, 2].astype(int)
    protocols = {frame.sender: frame.protocol for frame in frames if frame.protocol}
    # One whose every frame has a header, and goes to all, answers nobody.
    answering = {f.sender for f in frames if f.peer != BROADCAST or f.protocol}
    timed = mostly_timed(frames)
    # A short recording may hold only one round, and then its times must be exact.
    fewest = min(FEWEST, (frames[-1].time - frames[0].time) / USUAL_BLOCK) if timed else FEWEST
    for a, b, on_grid, at_all, delay in _delays(times, who):
        first, second = by_key[counts[a][0]], by_key[counts[b][0]]
        needed = max(fewest, SHARE * min(counts[a][1], counts[b][1]))
        names = {protocols.get(first.key), protocols.get(second.key)} - {None}
        steady = on_grid >= needed or at_all >= max(needed, FEWEST)
        if (
            steady
            and len(names) < 2
            and second.key in answering
            and not _differ(first.period, second.period)
        ):
            apart = 1e-6 * abs(ppms[who == a].mean() - ppms[who == b].mean())
            locked = _is_locked(times[who == a], times[who == b], delay, apart) if timed else None
            if locked is not False:
                yield Link(first, second, on_grid >= needed, bool(locked))


def _is_locked(earlier: Floats, later: Floats, delay: float, apart: float) -> bool | None:
    """Whether a delay holds, where clocks that run free and this far apart would slide.

    None if the frames cannot tell.
    """
    after = later.searchsorted(earlier + delay - 2 * BIN_SECONDS).clip(max=len(later) - 1)
    delays = later[after] - earlier
    near = np.abs(delays - delay) < 2 * BIN_SECONDS
    delays, times = delays[near], earlier[near]
    if len(delays) < FEWEST:
        return None
    third = max(1, len(delays) // 3)
    change, span = (
        abs(np.median(each[-third:]) - np.median(each[:third])) for each in (delays, times)
    )
    scatter = 3 * np.median(np.abs(np.diff(delays) - np.median(np.diff(delays)))) + TIME_NOISE
    if change > scatter + min(SLIDE_SECONDS, apart * span / 2):
        return False
    return True if apart * span > 2 * scatter else None


def _differ(period: float | None, other: float | None) -> bool:
    """One that sends twice a round, evenly, shows half the period."""
    ratio = max(period / other, other / period) if period and other else 1.0
    return all(abs(ratio / times - 1) > 5e-3 for times in (1, 2))


def _delays(times: Floats, who: Indices) -> Iterator[tuple[int, int, int, int, float]]:
    """For each emitter and one that follows it: how often at one delay on the grid, how often at
    any one, and that delay."""
    keys = []
    for apart in range(1, MOST_BETWEEN + 1):
        delays = times[apart:] - times[:-apart]
        near = (delays >= 0) & (delays < LONGEST_DELAY) & (who[apart:] != who[:-apart])
        bins = np.rint(delays[near] / BIN_SECONDS).astype(np.int64)
        keys.append((who[:-apart] * MOST_EMITTERS + who[apart:])[near] * BINS + bins)
    pairs, bins = np.divmod(np.concatenate(keys), BINS)
    pairs, rows = np.unique(pairs, return_inverse=True)
    counts = np.bincount(rows * BINS + bins, minlength=len(pairs) * BINS).reshape(-1, BINS)
    on_grid, at_all = (
        counts[:, GRID_BINS::GRID_BINS].max(1),
        (counts[:, 1:] + counts[:, :-1]).max(1),
    )
    columns = *np.divmod(pairs, MOST_EMITTERS), on_grid, at_all, counts.argmax(1) * BIN_SECONDS
    return zip(*(column.tolist() for column in columns), strict=True)
