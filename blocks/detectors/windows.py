"""Cutting a window and a hop into whole blocks."""

from collections.abc import Iterator, Sequence
from math import ceil, floor, log, pi, sin

from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.toolkit.lanes import MIN_LOAD, Geometry
from rxpipe.blocks.units import si

DEFAULT_WINDOW = 10e-6
MAX_WINDOW_SAMPLES = 2**20
MAX_HOP_SAMPLES = 2**24
MAX_BLOCKS = 1024
ROUNDING = 0.02


class Target:
    """The window and hop that were asked for, in samples."""

    def __init__(self, spec: Spec, default_window: float = DEFAULT_WINDOW) -> None:
        seconds = spec.window or default_window
        self.window = seconds * spec.rate
        self.hop = spec.hop * spec.rate if spec.hop else self.window / 2
        self.text = f"a window of {si(seconds, 's')} with a hop of {si(self.hop / spec.rate, 's')}"
        if self.window > MAX_WINDOW_SAMPLES or self.hop > MAX_HOP_SAMPLES:
            raise InputError(
                f"{self.text} is past the limit of {MAX_WINDOW_SAMPLES:,} and {MAX_HOP_SAMPLES:,} "
                "samples: give --window and --hop with a unit, like 10us"
            )

    def cuts(self, blocks: range, unit: int = 1, reach: int = 0) -> Iterator[Geometry]:
        """Geometries within the rounding allowed, whose blocks are multiples of `unit` samples."""
        for count in blocks:
            low, high = (self.window * (1 + sign * ROUNDING) / count / unit for sign in (-1, 1))
            for units in range(ceil(max(low, MIN_LOAD / unit)), floor(high) + 1):
                size = units * unit
                cut = Geometry(size, count, round(self.hop / size), reach)
                if self.error(cut) <= ROUNDING:
                    yield cut

    def error(self, cut: Geometry) -> float:
        return max(abs(cut.window_samples / self.window - 1), abs(cut.hop_samples / self.hop - 1))

    def refuse(self) -> InputError:
        return InputError(
            f"{self.text} cannot be cut into whole blocks at this rate: lengthen --window or --hop"
        )


def block_geometry(spec: Spec, dimensions: int, cycles: Sequence[float], reach: int) -> Geometry:
    """About 64 blocks, near the paper's smoothing length of 65, each holding nearly whole cycles.

    A part cycle left over would let the slow beats of a strong narrowband signal into the sums.
    `dimensions` is the size of the largest covariance, which takes more blocks than that to invert.
    """
    target, fewest = Target(spec), max(8, 2 * dimensions)
    slowest = min(map(abs, cycles), default=0.5)
    if target.window * slowest < 8:
        raise InputError(
            f"the cycle frequency {si(slowest * spec.rate, 'Hz')} is too slow for {target.text}: "
            f"it needs a --window of {si(8.2 / slowest / spec.rate, 's', 3)} or more"
        )
    most = min(MAX_BLOCKS, int(target.window / max(2 * MIN_LOAD, 0.9 / slowest)))
    if most < fewest:
        raise InputError(
            f"too many features for {target.text}: {max(1, dimensions // 2)} at once need {fewest} "
            f"blocks, and it holds {most}. Lengthen --window, or use fewer --cycles and --lags"
        )
    cuts = list(target.cuts(range(fewest, most + 1), reach=reach))
    if not cuts:
        raise target.refuse()

    def cost(cut: Geometry) -> float:
        left_over = max((abs(sin(pi * cycle * cut.block_samples)) for cycle in cycles), default=0)
        return abs(log(cut.window_blocks / 64)) + 10 * target.error(cut) + 2 * left_over

    return min(cuts, key=cost)
