"""Shifting, filtering and decimating by D: y[m] = sum_k h[k] x[m D + k] exp(j 2 pi f (m D + k)).

The shift's phase is reduced in integers from the sample's index, so splits change nothing.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import (
    cs16_filter,
    even_lanes,
    fetch_ahead,
    load,
    load_int16,
    load_samples,
    odd_lanes,
    sample_bytes,
    split_cs16,
    store,
    store_cs16,
    store_pairs,
    sum_pairs,
)
from rxpipe.blocks.kernels.toolkit.jit import inline, kernel
from rxpipe.blocks.kernels.toolkit.lanes import as_bytes
from rxpipe.blocks.kernels.toolkit.pool import Pool
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    add_product,
    as_vectors,
    at,
    broadcast,
    complexes,
    imag,
    join,
    octets,
    real,
    reals,
    scalars,
    vectors,
)
from rxpipe.blocks.samples import CF32, NATIVE, Floats, Samples, full_scale

RUN = 512
"""Outputs that are made at once. A call's first output must be a multiple of it."""
REAL_S16 = 4
"""The kind of real int16 samples. Real float32 comes next."""
HALF_TAPS = 5
"""The filter reaches so many output samples to either side. With a Kaiser window it is flat to 0.32
of the output rate."""
WHOLE_TAP_SUM = 2**16 - 64
"""The integer taps' sizes add up to at most this, so that full-scale cs16 cannot overflow 32
bits."""
_HALF_BAND_PLACES = [*range(1, 4 * HALF_TAPS, 2), 2 * HALF_TAPS]
_half_band = cs16_filter(_HALF_BAND_PLACES)


class _Plan(NamedTuple):
    step: int
    taps: Floats
    pairs: Floats
    """The taps, each twice, in whole vectors."""
    turn: np.uint64
    """Of the shift in a sample, as a share of 2^64."""
    waves: Floats
    """The shift over the samples of a run."""
    whole_taps: Samples
    """(tap, 2, 2): the shifted taps that are not zero, as int16 pairs that give I and Q."""
    output_waves: Floats
    """The shift that those leave, over the outputs of a run."""


def output_type(dtype: np.dtype[Any], is_complex: bool, step: int) -> np.dtype[Any]:
    """cf32, except that halving cs16 gives cs16, since memory would otherwise set the pace."""
    return dtype if dtype == np.int16 and is_complex and step == 2 else NATIVE[CF32]


class Downconverter:
    def __init__(self, taps: Floats, step: int, cycles_per_sample: float) -> None:
        """With a step of 2 the taps must be a half-band filter's, of HALF_TAPS."""
        assert step != 2 or len(taps) == 4 * HALF_TAPS + 1
        pairs = np.pad(taps.repeat(2), (0, -2 * len(taps) % LANES)).astype(np.float32)
        self.reach = -(-len(pairs) // (4 * LANES)) * 2 * LANES + 2 * LANES
        """Samples that are read past those of the outputs' own steps."""
        waves = np.exp(2j * np.pi * cycles_per_sample * np.arange(RUN * step + self.reach))
        turn = np.uint64(round(Fraction(cycles_per_sample) * 2**64) % 2**64)
        used = _HALF_BAND_PLACES if step == 2 else [0]
        shifted = taps[used] * waves[used]
        unit = WHOLE_TAP_SUM / np.abs(shifted.view(float)).sum()
        rows = np.stack([shifted.conj(), 1j * shifted.conj()], 1).view(float).reshape(-1, 2, 2)
        self._plan = _Plan(
            step,
            taps.astype(np.float32),
            pairs,
            turn,
            as_vectors(waves.reshape(-1, LANES)),
            np.rint(rows * unit).astype(np.int16),
            as_vectors(waves[: RUN * step : step].reshape(-1, LANES) / unit),
        )
        self._spaces = Pool[tuple[Floats, Floats]]()

    def __call__(self, x: Samples, index: int, out: Samples) -> None:
        """Fill whole runs of `output_type`, from native samples that begin at `index`.

        Real ones are int16 or float32.
        """
        assert len(x) >= len(out) * self._plan.step + self.reach and len(out) % RUN == 0
        work, rows = self._spaces.take(lambda: (vectors(len(self._plan.waves), 2), vectors(LANES)))
        kind = NATIVE.index(x.dtype) + 2 * (x.shape[1] == 1)
        scale = full_scale(out.dtype) / full_scale(x.dtype)
        out = out.view(np.float32)
        _convert(self._plan, as_bytes(x), kind, scale, np.uint64(index % 2**64), work, rows, out)
        self._spaces.give_back((work, rows))


@inline
def _shifted(plan: _Plan, data: Pointer, kind: int, first: int, i: int) -> Vector:
    if kind < REAL_S16:
        return load_samples(data, kind, first + i * LANES) * complexes(plan.waves)[i]
    n = first + i * LANES
    return (load_int16(data, 2 * n) if kind == REAL_S16 else load(data, 4 * n)) * complexes(
        plan.waves
    )[i]


@inline
def _split(
    plan: _Plan, data: Pointer, kind: int, first: int, i: int, out: Pointer, plane: int
) -> None:
    a, b = _shifted(plan, data, kind, first, i), _shifted(plan, data, kind, first, i + 1)
    even, odd, place = even_lanes(a, b), odd_lanes(a, b), i * LANES // 2
    store(out, place, real(even))
    store(out, plane + place, imag(even))
    store(out, 2 * plane + place, real(odd))
    store(out, 3 * plane + place, imag(odd))


@inline
def _fetch_input(data: Pointer, output: int, width: int) -> None:
    """What a vector of later outputs will read, while the filter keeps the processor busy."""
    for byte in range(output * width, (output + LANES) * width, 64):
        fetch_ahead(data, byte)


@inline
def _halve_cs16(plan: _Plan, data: Pointer, turn: Vector, work: Pointer, out: Pointer) -> None:
    """One run. With the shift in the taps, 16-bit multiply-adds do the filter's work."""
    plane, taps = 4 * (RUN + LANES * (1 + 2 * HALF_TAPS // LANES)), octets(plan.whole_taps)
    for byte in range(0, plane, 4 * LANES):
        split_cs16(at(data, 2 * byte), at(work, byte), at(work, plane + byte))
    for m in range(0, RUN, LANES):
        _fetch_input(data, 2 * RUN + m, 8)
        fetch_ahead(out, 4 * (RUN + m))
        value = _half_band(at(work, 4 * m), at(work, plane + 4 * m), taps)
        store_cs16(out, m, value * (complexes(plan.output_waves)[m // LANES] * turn))


@kernel
def _convert(
    plan: _Plan,
    x: Samples,
    kind: int,
    scale: float,
    index: np.uint64,
    work: Floats,
    rows: Floats,
    out: Floats,
) -> None:
    data, shifted, taps, count = scalars(x), scalars(work), scalars(plan.taps), len(plan.waves)
    plane, middle = count * LANES // 2, 2 * HALF_TAPS
    width = plan.step * (sample_bytes(kind) if kind < REAL_S16 else 2 if kind == REAL_S16 else 4)
    for run in range(0, len(out), RUN):
        first = run * plan.step
        phase = 2 * math.pi / 2.0**64 * ((index + np.uint64(first)) * plan.turn)
        turn = broadcast(complex(scale * math.cos(phase), scale * math.sin(phase)))
        if out.shape[1] == 1:
            _halve_cs16(plan, at(data, 4 * first), turn, octets(work), at(octets(out), 4 * run))
            continue
        if plan.step == 2:  # Even and odd samples go apart, since half the taps are zero.
            for i in range(0, count, 2):
                fetch_ahead(scalars(out), 2 * (run + RUN) + i * LANES)
                fetch_ahead(scalars(out), 2 * (run + RUN) + (i + 1) * LANES)
                _split(plan, data, kind, first, i, shifted, plane)
            centre, others = (
                at(shifted, middle % 2 * 2 * plane),
                at(shifted, (1 - middle % 2) * 2 * plane),
            )
            for m in range(0, RUN, LANES):
                _fetch_input(data, run + 2 * RUN + m, width)
                value = (
                    join(load(centre, m + middle // 2), load(centre, plane + m + middle // 2))
                    * taps[middle]
                )
                for k in range(1 - middle % 2, middle, 2):
                    low, high = m + k // 2, m + (2 * middle - k) // 2
                    both = join(
                        load(others, low) + load(others, high),
                        load(others, plane + low) + load(others, plane + high),
                    )
                    value = add_product(value, both, taps[k])
                store_pairs(scalars(out), 2 * (run + m), value * turn)
            continue
        for i in range(count):
            store_pairs(shifted, 2 * i * LANES, _shifted(plan, data, kind, first, i))
        for m in range(0, RUN, LANES):
            _fetch_input(data, run + RUN + m, width)
            fetch_ahead(scalars(out), 2 * (run + RUN + m))
            for lane in range(LANES):
                part, near = broadcast(0.0), at(shifted, 2 * (m + lane) * plan.step)
                for k in range(0, len(plan.pairs), LANES):
                    part = add_product(part, load(near, k), load(scalars(plan.pairs), k))
                reals(rows)[lane] = part
            store_pairs(scalars(out), 2 * (run + m), sum_pairs(reals(rows)) * turn)
