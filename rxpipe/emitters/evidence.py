"""The one model: how much likelier two sets of frames are from one device than from two.

Each kind of evidence gives a natural logarithm of those odds, and they are added up.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from rxpipe.blocks.samples import Floats, Indices
from rxpipe.emitters.curves import Prior, log_chance
from rxpipe.emitters.series import MOST_MISSED, Series, allowed_jitter
from rxpipe.emitters.sighting import Sighting, shown_address

OFFSET = Prior(spread=15.0, drift=0.8, drift_seconds=5.0, bias=0.012)
"""In ppm."""
LEVEL = Prior(spread=12.0, drift=4.0, drift_seconds=3.0, bias=1.2)
"""In dB."""
OFFSET_NOISE, LEVEL_NOISE = 0.012, 1.0
"""Of one frame, at least."""
SAME_OFFSET, SAME_LEVEL = 7.0, 1.0
"""The most that agreeing can give. One pair of crystals in a thousand agrees by chance."""
SAME_ADDRESS, OTHER_ADDRESS = 4.0, -14.0
"""Boards that run the same example share an address, but a device seldom has two of one length."""
UNRELATED_SCHEDULES, UNSCHEDULED_FRAMES = -9.0, 12
"""So many frames at random times count as a schedule of their own."""
TRIMMED = 2.0
"""In place of the offset's evidence, where one set takes over the other's slot as that ends."""
SURE = 2.5
"""A choice that is made on less than this gets a doubt."""


@dataclass(eq=False)
class Track:
    """Frames that are taken to be one device's, as indices in order of time."""

    members: Indices
    times: Floats
    address: str | None
    series: list[Series]
    offsets: Floats
    levels: Floats
    """These two are summaries of curves."""
    weakest_join: float = np.inf

    def __post_init__(self) -> None:
        self.offset_chance, self.level_chance = log_chance(np.stack([self.offsets, self.levels]))

    @cached_property
    def keeps_time(self) -> bool:
        return sum(len(each.members) for each in self.series if each.firm) > 0.8 * len(self.members)

    def joined(self, other: "Track", odds: float) -> "Track":
        # Where a few frames go matters little.
        odds = odds if min(len(self.members), len(other.members)) > 3 else np.inf
        return Track(
            np.sort(np.concatenate([self.members, other.members])),
            np.sort(np.concatenate([self.times, other.times])),
            self.address or other.address,
            self.series + other.series,
            self.offsets + other.offsets,
            self.levels + other.levels,
            min(odds, self.weakest_join, other.weakest_join),
        )


def log_odds(track: Track, others: list[Track], trimmed: bool = False) -> Floats:
    """That it is one device with each of the others."""
    summaries = np.array([(other.offsets, other.levels) for other in others])
    apart = np.array([(other.offset_chance, other.level_chance) for other in others])
    together = log_chance(summaries + np.stack([track.offsets, track.levels]))
    offset, level = (together - apart - (track.offset_chance, track.level_chance)).T
    # A little of what is over the limit is kept, so that the best fit still goes first.
    offset = np.minimum(offset, SAME_OFFSET + 0.01 * np.minimum(offset, 50))
    rest = [address_odds(track.address, o.address) + _schedule_odds(track, o) for o in others]
    return np.asarray((TRIMMED if trimmed else offset) + np.minimum(level, SAME_LEVEL) + rest)


def frame_odds(
    earlier: Sighting, later: Sighting, addresses: tuple[str | None, str | None]
) -> float:
    """The same, from one frame of each."""
    seconds, louder = later.time - earlier.time, later.snr - earlier.snr
    offset = OFFSET.log_odds(later.ppm - earlier.ppm, seconds, 4 * OFFSET_NOISE)
    level = LEVEL.log_odds(louder, seconds, 2 * LEVEL_NOISE) if np.isfinite(louder) else 0.0
    return min(offset, SAME_OFFSET) + min(level, SAME_LEVEL) + address_odds(*addresses)


def address_odds(a: str | None, b: str | None) -> float:
    if not (a and b and len(shown_address(a)) == len(shown_address(b))):
        return 0.0
    return SAME_ADDRESS if a == b else OTHER_ADDRESS


def _schedule_odds(a: Track, b: Track) -> float:
    """Against two that send at one time, with schedules that have nothing to do with each other."""
    for scheduled, loose in (a, b), (b, a):
        if scheduled.keeps_time and not loose.series:
            first, stop = loose.times.searchsorted(scheduled.times[[0, -1]])
            # A series may hold only every second or third frame of its slot.
            turns = np.outer(np.arange(1, 7), loose.times[first:stop]) / scheduled.series[0].period
            in_step = np.abs(np.exp(2j * np.pi * turns).sum(axis=1)).max() > 0.7 * (stop - first)
            if stop - first >= UNSCHEDULED_FRAMES and not in_step:
                return UNRELATED_SCHEDULES
    for x, y in product(*([each for each in own.series if each.firm][:4] for own in (a, b))):
        if x.members[0] < y.members[-1] and y.members[0] < x.members[-1]:
            ratios = [n * max(x.period / y.period, y.period / x.period) for n in range(1, 7)]
            if all(abs(ratio / round(ratio) - 1) > 1e-3 for ratio in ratios):
                return UNRELATED_SCHEDULES
    return 0.0


def takes_over(later: list[Series], earlier: list[Series], frames: list[Sighting]) -> bool:
    """Whether one of some series goes on in the slot of one that has ended."""
    for old, new in product(earlier[:8], later[:8]):
        last, first = frames[old.members[-1]], frames[new.members[0]]
        steps = round((wait := first.time - last.time) / old.period)
        ratio = max(new.period / old.period, old.period / new.period)
        if (
            last.epoch == first.epoch
            and 0 < steps <= MOST_MISSED
            and abs(ratio / round(ratio) - 1) < 1e-3
            and abs(wait - steps * old.period) < allowed_jitter(wait)
        ):
            return True
    return False
