"""Which emitters share a ranging session: those that address, or keep time with, one another.

It needs no period, so it also holds for rounds that hop or come at random.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from rxpipe.blocks.samples import Floats, Indices
from rxpipe.emitters.periods import LONGEST_DELAY
from rxpipe.emitters.sighting import Sighting, mostly_timed
from rxpipe.emitters.totals import Totals

GRID_SECONDS, GRID_BINS = 1e-3 / 3, 10
"""FiRa's and CCC's slots are whole thirds of a millisecond."""
BIN_SECONDS, SLIDE_SECONDS = GRID_SECONDS / GRID_BINS, 1e-6
BINS = round(LONGEST_DELAY / BIN_SECONDS) + 2
MOST_EMITTERS, MOST_BETWEEN = 64, 12
SHARE, FEWEST, USUAL_BLOCK = 0.25, 3, 0.3
"""A delay must recur for this share of the rarer emitter's frames, and if time allows so often."""


def find_partners(frames: Sequence[Sighting]) -> list[list[Totals]]:
    """Sets of two or more. `frames` are in order of time, and have their senders."""
    sets = {frame.sender: [frame.sender] for frame in frames if frame.sender}

    def join(a: Totals, b: Totals) -> None:
        small, large = sorted((sets[a], sets[b]), key=len)
        if small is not large:
            large += small
            sets.update(dict.fromkeys(small, large))

    owners = {emitter.address: emitter for emitter in sets if emitter.address}
    for frame in frames:
        if frame.sender and frame.peer in owners:
            join(frame.sender, owners[frame.peer])
    by_address = {emitter for emitter, own in sets.items() if len(own) > 1}
    links = [link for link in _in_time(frames) if not by_address.issuperset(link[:2])]
    for a, b, on_grid in links:
        if on_grid:
            join(a, b)
    # Two sessions of one block time keep a steady delay too, but seldom on the grid.
    paired = {emitter for emitter, own in sets.items() if len(own) > 1}
    for a, b, _ in links:
        if paired.isdisjoint(sets[a]) or paired.isdisjoint(sets[b]):
            join(a, b)
    return [own for first, own in sets.items() if len(own) > 1 and first is own[0]]


def _in_time(frames: Sequence[Sighting]) -> Iterator[tuple[Totals, Totals, bool]]:
    """Each emitter with one that follows it at a steady delay, and whether that is on the grid."""
    counts = Counter(frame.sender for frame in frames).most_common(MOST_EMITTERS)
    emitters = [emitter for emitter, _ in counts if emitter]
    numbers: dict[Totals | None, int] = {emitter: n for n, emitter in enumerate(emitters)}
    frames = [frame for frame in frames if frame.sender in numbers]
    times = np.array([frame.time for frame in frames])
    who = np.array([numbers[frame.sender] for frame in frames])
    protocols = {frame.sender: frame.protocol for frame in frames if frame.protocol}
    timed = mostly_timed(frames)
    # A short recording may hold only one round, and then its times must be exact.
    fewest = min(FEWEST, (times[-1] - times[0]) / USUAL_BLOCK) if timed else FEWEST
    for a, b, on_grid, at_all, delay in _delays(times, who):
        first, second = emitters[a], emitters[b]
        needed = max(fewest, SHARE * min(counts[a][1], counts[b][1]))
        names = {protocols.get(first), protocols.get(second)} - {None}
        steady = on_grid >= needed or at_all >= max(needed, FEWEST)
        related = steady and len(names) < 2 and not _differ(first.period, second.period)
        if related and not (timed and _slides(times[who == a], times[who == b], delay)):
            yield first, second, on_grid >= needed


def _slides(earlier: Floats, later: Floats, delay: float) -> bool:
    """Whether the delay near this one changes, as it does between two clocks that run free."""
    after = later.searchsorted(earlier + delay - 2 * BIN_SECONDS).clip(max=len(later) - 1)
    delays = later[after] - earlier
    delays = delays[np.abs(delays - delay) < 2 * BIN_SECONDS]
    if (third := len(delays) // 3) < 2:
        return False
    change = abs(np.median(delays[-third:]) - np.median(delays[:third]))
    return bool(change > SLIDE_SECONDS + 3 * np.median(np.abs(np.diff(delays))))


def _differ(period: float | None, other: float | None) -> bool:
    return bool(period and other and abs(period / other - 1) > 5e-3)


def _delays(times: Floats, who: Indices) -> Iterator[tuple[int, int, int, int, float]]:
    """For each emitter and one that follows it: how often at one delay on the grid, how often at
    any one, and that delay."""
    keys = []
    for apart in range(1, MOST_BETWEEN + 1):
        delays = times[apart:] - times[:-apart]
        near = (delays < LONGEST_DELAY) & (who[apart:] != who[:-apart])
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
