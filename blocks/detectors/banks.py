"""Which cycle frequencies the coherence detector tests, and with how long an FFT."""

from math import log
from typing import NamedTuple

from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.detectors.features import cycles_of
from rxpipe.blocks.detectors.windows import DEFAULT_WINDOW
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.toolkit.fft import SIZES
from rxpipe.blocks.phy.channels import SLICE_BELOW
from rxpipe.blocks.phy.preambles import FAMILIES, Family
from rxpipe.blocks.units import si

WIDE_BIN = 15.6e6
"""Every wideband cycle is a multiple of this. An FFT with such bins spans 64 ns of multipath."""
WIDE_STEP = 0.86
"""Four cycles at full rate need a longer step between FFTs than the others, to keep up."""
LOWEST_RATE = 8e6
NARROW_WINDOW = 60e-6
NARROW_HARMONICS = 3

WIDE_TESTS = (
    (124.8e6,),  # A preamble at 64 MHz PRF or above, and an HPRF STS.
    (124.8e6, 62.4e6),  # A BPRF STS, and a 27 Mb/s payload.
    (124.8e6, 62.4e6, 31.2e6),  # A preamble at 16 or 4 MHz PRF.
    (15.6e6,),  # A 6.8 Mb/s payload.
)


class Bank(NamedTuple):
    tests: tuple[tuple[float, ...], ...]
    """Each test sums its cycles, in Hz. The tests share the Pfa equally."""
    size: int
    window: float = DEFAULT_WINDOW
    remark: str | None = None
    step: float = 0.5
    """Between FFTs, over their length."""

    @property
    def cycles(self) -> list[float]:
        return list(dict.fromkeys(cycle for test in self.tests for cycle in test))


def bank_of(spec: Spec) -> Bank:
    if spec.cycles is None and spec.features == "hrp":
        bank = (
            _narrow(spec.rate)
            if spec.rate < SLICE_BELOW
            else Bank(WIDE_TESTS, _size(spec.rate, WIDE_BIN), step=WIDE_STEP)
        )
    else:
        # The test at -alpha is the same as the one at +alpha.
        cycles = tuple(dict.fromkeys(map(abs, cycles_of(spec))))
        slow = min(cycles) < 0.7 * WIDE_BIN
        size = _size(spec.rate, min(cycles) / 2 if slow else WIDE_BIN)
        bank = Bank((cycles,), size, NARROW_WINDOW if min(cycles) < 5e6 else DEFAULT_WINDOW)
    if (slowest := min(bank.cycles)) * bank.size / spec.rate <= 0.5:
        raise InputError(
            f"the cycle frequency {si(slowest, 'Hz')} is too slow for the coherence detector at "
            f"{si(spec.rate, 'S/s')}: decimate with --channel, or use --detector prop1"
        )
    return bank


def _size(rate: float, bin_width: float) -> int:
    return min(SIZES, key=lambda size: abs(log(rate / size / bin_width)))


def check_rate(rate: float) -> None:
    if rate < LOWEST_RATE:
        raise InputError(
            f"a rate of {si(rate, 'S/s')} is too low to find UWB: even a preamble's repetition "
            f"needs {si(LOWEST_RATE, 'S/s')} or more. Check --rate"
        )


def narrowband_remark(rate: float) -> str:
    return (
        f"narrowband: {si(rate, 'S/s')} holds a slice of the UWB channel, so frames are found by "
        "their preambles alone, and their times are rough"
    )


def _narrow(rate: float) -> Bank:
    """A preamble repeats about every microsecond, and any slice of the channel shows that."""
    check_rate(rate)
    size = _size(rate, 0.5e6)
    # The fourth family repeats a quarter as often as the first, whose harmonics it therefore has.
    tests = tuple(_harmonics(family, rate, size) for family in FAMILIES[:3])
    return Bank(tests, size, NARROW_WINDOW, narrowband_remark(rate))


def _harmonics(family: Family, rate: float, size: int) -> tuple[float, ...]:
    """All harmonics are equally strong, so take those that suit the FFT and spare most bins."""

    def cost(cycle: float) -> float:
        bins = cycle * size / rate
        return (bins - round(bins)) ** 2 + bins / size + (bins < 1.5) + (4 * bins > size)

    cycles = [family.symbol_rate * harmonic for harmonic in range(1, 17)]
    best = sorted(cycles, key=cost)[:NARROW_HARMONICS]
    return tuple(sorted(cycle for cycle in best if cycle < rate / 2))
