"""The cyclic coherence test: the multi-lag test, taken bin by bin in the frequency domain.

H0: no two frequencies a cycle frequency apart are correlated. H1: some are.

The kernel gives, for each cycle, a sum over bin pairs of terms that are unit exponentials under H0.
Overlapping bins and segments correlate them, by amounts that follow from the taper alone. So a
test, which adds up its cycles, has the law of a sum of exponentials whose means are the eigenvalues
of that correlation. The statistic is -log10 of the smallest p among the tests, times their number.

Each bin is normalised by itself, so the noise may have any colour, and an interferer costs only
its own bins. docs/detectors.md has the derivation.
"""

from functools import lru_cache
from math import gcd, log

import numpy as np

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.banks import Bank, bank_of
from rxpipe.blocks.detectors.base import Scores, Spec, WindowDetector
from rxpipe.blocks.detectors.windows import DEFAULT_WINDOW, Target
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.coherence import CoherenceKernel, Plan
from rxpipe.blocks.kernels.toolkit.fft import plan_segments
from rxpipe.blocks.kernels.toolkit.lanes import MIN_LOAD, Geometry
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.samples import Complexes, Floats, Indices, Samples
from rxpipe.blocks.units import si

BLOCKS = 22
MOST_OF_BAND = 0.92
"""The test's bins span at most this share of the sample rate, which keeps them off the band's
edge."""
TRIM_ABOVE = 0.35
"""The phase error at a block's edge, in radians, that is left uncorrected. It costs 0.18 dB."""


class Coherence(WindowDetector):
    def __init__(self, spec: Spec) -> None:
        if spec.lags or spec.conjugate or (spec.estimator, spec.threshold) != ("blocks", "exact"):
            raise InputError(
                "--lags, --conjugate, --estimator and --threshold belong to the paper's detectors: "
                "leave them out, or choose --detector prop1"
            )
        bank = bank_of(spec)
        self._wide = bank.window == DEFAULT_WINDOW  # Else it is too noisy to follow bursts.
        self.remark, size = bank.remark, bank.size
        hertz = bank.cycles
        self.parts = tuple(si(cycle, "Hz") for cycle in hertz)
        cycles = np.array(hertz) / spec.rate
        widths = _widths(cycles, size)
        # The band is the UWB channel, or wide enough for the fastest cycle to pair some bins.
        wanted = max(size * CHIP_RATE / spec.rate, 1.25 * widths.max())
        bins = 2 * round(min(wanted, MOST_OF_BAND * size) / 2)
        self.geometry, step = _geometry(spec, bank)
        segments, blocks = self.geometry.block_samples // step, self.geometry.window_blocks
        taper = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        turned = _turned_at(cycles, widths, size, self.geometry.block_samples)
        covariances = [
            _covariance(taper, step, segments, blocks, width, bins - width, frequency)
            for width, frequency in zip(widths, widths * turned, strict=True)
        ]
        means = [np.linalg.eigvalsh(covariance).clip(1e-12) for covariance in covariances]
        members = np.array([[cycle in test for cycle in hertz] for test in bank.tests])
        self.means = np.array([each.sum() for each in means])
        """Of each cycle's sum, in noise."""
        tests = [
            laws.sum_of_exponentials(np.concatenate([means[i] for i in np.flatnonzero(row)]))
            for row in members
        ]
        self.law, self.threshold = laws.LOG10_P, -float(np.log10(spec.pfa))
        self._plan = Plan(
            plan_segments(taper, step, segments),
            (size - bins) // 2,
            bins,
            _leakage(size),
            widths,
            *_trims(turned, size, step, segments, bins),
            np.exp(-2j * np.pi * np.outer(cycles, step * segments * np.arange(blocks))).astype(
                np.complex64
            ),
            gcd(blocks, self.geometry.hop_blocks),
            np.array(
                [covariance.sum().real / len(covariance) for covariance in covariances], np.float32
            ),
            members.astype(np.float32),
            np.array([law.threshold(spec.pfa / len(members)) * 0.999 for law in tests], np.float32),
            laws.tabulate(tests),
            self.geometry.block_samples,
        )
        self.kernel = CoherenceKernel(self._plan, self.geometry)

    def test_windows(self, samples: Samples, stride: int) -> Scores:
        statistic, power, sums, envelope = self.kernel(samples, stride)
        return Scores(statistic, power, sums / self.means, envelope if self._wide else None)


def _widths(cycles: Floats, size: int) -> Indices:
    """How many bins apart each cycle's pairs lie."""
    return np.rint(cycles * size).astype(np.int64)


@lru_cache(16)
def _geometry(spec: Spec, bank: Bank) -> tuple[Geometry, int]:
    """The blocks, and the step between segments.

    Steady signals leak from one bin into the next, and that product turns at the cycle frequency.
    The step must let it cancel, within a block and over a window.
    """
    target, size = Target(spec, bank.window), bank.size
    wanted = max(MIN_LOAD + 1, size * (spec.fft_step or bank.step))
    cycles = np.array(bank.cycles) / spec.rate
    widths = _widths(cycles, size)
    near = np.where(widths <= 2, 1.0, 0.1)

    def cost(choice: tuple[Geometry, int]) -> float:
        cut, step = choice
        segments, blocks = cut.block_samples // step, cut.window_blocks
        turned = widths * _turned_at(cycles, widths, size, cut.block_samples)
        in_block = _phasor_power(turned * step, segments) / segments
        in_window = in_block * _phasor_power(cycles * cut.block_samples, blocks) / blocks
        wishes = abs(log(blocks / BLOCKS)) + 12 * abs(log(step / wanted)) + 10 * target.error(cut)
        wishes += 0.3 * (gcd(blocks, cut.hop_blocks) == 1)
        return float(wishes + near @ (in_block + 20 * in_window))

    steps = range(max(MIN_LOAD, round(0.8 * wanted)), min(size, round(1.15 * wanted)) + 1)
    choices = [
        (cut, step) for step in steps for cut in target.cuts(range(16, 257), step, size - step)
    ]
    if not choices:
        raise target.refuse()
    return min(
        sorted(choices, key=lambda choice: abs(log(choice[0].window_blocks / BLOCKS)))[:400],
        key=cost,
    )


def _phasor_power(turns: Floats, count: int) -> Floats:
    """|sum over n < count of exp(-j 2 pi turns n)|^2"""
    offset = turns - np.rint(turns)
    return np.asarray((count * np.sinc(count * offset) / np.sinc(offset)) ** 2)


def _covariance(
    taper: Floats, step: int, segments: int, blocks: int, width: int, pairs: int, turned: float
) -> Complexes:
    """Of the normalised window sums of one cycle's bin pairs, in white noise.

    By Isserlis' theorem, products j segments and m bins apart have the covariance |G_j(m)|^2, where
    G_j is the spectrum of the taper times itself j steps later. Within a block, the kernel turns
    them at the frequency `turned`.
    """
    size, apart = len(taper), np.abs(np.subtract.outer(np.arange(pairs), np.arange(pairs)))
    in_window, in_block = np.zeros(size), 0.0
    for j in range(-(-size // step)):
        overlap = np.abs(np.fft.fft(taper[j * step :] * taper[: size - j * step], size)) ** 2
        in_window += (2 if j else 1) * (segments * blocks - j) * overlap
        in_block += (2 if j else 1) * max(0, segments - j) * overlap[0]
    # Leakage between close bins also gives a block's sum a mean, which adds to the divisor.
    in_block += abs(np.fft.fft(taper**2)[width]) ** 2 * _phasor_power(
        np.array(turned * step), segments
    )
    return np.asarray(in_window[apart] / (blocks * in_block))


def _leakage(size: int) -> Floats:
    """Twice the envelope of the Hann taper's sidelobes, over a floor for float32's rounding."""
    distance = np.minimum(np.arange(size), size - np.arange(size)) - 0.5
    envelope = np.where(distance > 2, 2 / (np.pi * distance * (distance**2 - 1)) ** 2, 0)
    return np.tile(envelope + 1e-11, 2).astype(np.float32)


def _turned_at(cycles: Floats, widths: Indices, size: int, block_samples: int) -> Floats:
    """For each cycle, the frequency at which neighbouring bins turn apart within a block.

    The FFT's own 1 / size is free. A trim costs time, so each is kept while it is close enough.
    """
    turned, current = [], 1 / size
    for cycle, width in zip(cycles.tolist(), widths.tolist(), strict=True):
        if np.pi * block_samples * abs(cycle - width * current) > TRIM_ABOVE:
            current = cycle / width
        turned.append(current)
    return np.array(turned)


def _trims(
    turned: Floats, size: int, step: int, segments: int, bins: int
) -> tuple[Complexes, Indices]:
    """Turning bin k by k times a frequency turns a product d bins wide by d times it."""
    changes = np.diff(turned, prepend=1 / size)
    needed = changes != 0
    turns = changes[needed, None, None] * step * np.outer(np.arange(segments), np.arange(bins))
    trims = np.exp(-2j * np.pi * turns).astype(np.complex64)
    return trims, np.where(needed, np.cumsum(needed) - 1, -1)
