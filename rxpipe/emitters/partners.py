"""Which emitters share a ranging session: those that address, or keep time with, one another.

It needs no period, so it also holds for rounds that hop or come at random.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from rxpipe.blocks.samples import Floats, Indices
from rxpipe.emitters.sighting import Sighting
from rxpipe.emitters.totals import Totals

LONGEST_DELAY = 10e-3
"""The longest slot lasts 8 ms."""
GRID_SECONDS, GRID_BINS = 1e-3 / 3, 10
"""FiRa's and CCC's slots are whole thirds of a millisecond."""
BINS = round(LONGEST_DELAY / GRID_SECONDS * GRID_BINS) + 2
MOST_EMITTERS, MOST_BETWEEN = 64, 12
SHARE, FEWEST, USUAL_BLOCK = 0.25, 3, 0.3
"""A delay must recur for this share of the rarer emitter's frames, and if time allows so often."""


def find_partners(frames: Sequence[Sighting]) -> list[list[Totals]]:
    """Sets of two or more. `frames` are in order of time, and have their senders."""
    counts = Counter(frame.sender for frame in frames).most_common(MOST_EMITTERS)
    emitters = [emitter for emitter, _ in counts if emitter]
    numbers: dict[Totals | None, int] = {emitter: n for n, emitter in enumerate(emitters)}
    frames = [frame for frame in frames if frame.sender in numbers]
    if len(emitters) < 2:
        return []
    times = np.array([frame.time for frame in frames])
    who = np.array([numbers[frame.sender] for frame in frames])
    peers = {(frame.sender, frame.peer) for frame in frames if frame.peer}
    protocols = {frame.sender: frame.protocol for frame in frames if frame.protocol}
    fewest = min(FEWEST, (times[-1] - times[0]) / USUAL_BLOCK)
    sure, likely = [], []
    for a, b, on_grid, at_all in _delays(times, who):
        first, second = emitters[a], emitters[b]
        needed = max(fewest, SHARE * min(counts[a][1], counts[b][1]))
        periods, names = (
            (first.period, second.period),
            (protocols.get(first), protocols.get(second)),
        )
        if (first, second.address) in peers or (second, first.address) in peers:
            sure.append((a, b))
        elif _differ(*periods) or (all(names) and names[0] != names[1]):
            continue
        elif on_grid >= needed:
            sure.append((a, b))
        elif at_all >= max(needed, FEWEST):
            likely.append((a, b))
    # Two sessions of one block time keep a steady delay too, but seldom on the grid.
    paired = {n for pair in sure for n in pair}
    sets = [{n} for n in range(len(emitters))]
    for a, b in sure + [pair for pair in likely if not paired.issuperset(pair)]:
        if (a, b) in sure or paired.isdisjoint(sets[a]) or paired.isdisjoint(sets[b]):
            for n in (joined := sets[a] | sets[b]):
                sets[n] = joined
    return [
        [emitters[n] for n in sorted(each)]
        for first, each in enumerate(sets)
        if len(each) > 1 and first == min(each)
    ]


def _differ(period: float | None, other: float | None) -> bool:
    return bool(period and other and abs(period / other - 1) > 1e-3)


def _delays(times: Floats, who: Indices) -> Iterator[tuple[int, int, int, int]]:
    """For each emitter that follows another: how often at one delay on the grid, and at any one."""
    keys = []
    for apart in range(1, MOST_BETWEEN + 1):
        delays = times[apart:] - times[:-apart]
        near = (delays < LONGEST_DELAY) & (who[apart:] != who[:-apart])
        bins = np.rint(delays[near] * (GRID_BINS / GRID_SECONDS)).astype(np.int64)
        keys.append((who[:-apart] * MOST_EMITTERS + who[apart:])[near] * BINS + bins)
    pairs, bins = np.divmod(np.concatenate(keys), BINS)
    pairs, rows = np.unique(pairs, return_inverse=True)
    counts = np.bincount(rows * BINS + bins, minlength=len(pairs) * BINS).reshape(-1, BINS)
    on_grid, at_all = (
        counts[:, GRID_BINS::GRID_BINS].max(1),
        (counts[:, 1:] + counts[:, :-1]).max(1),
    )
    columns = *np.divmod(pairs, MOST_EMITTERS), on_grid, at_all
    return zip(*(column.tolist() for column in columns), strict=True)
