"""The power of each block of M samples, which is the CAF at lag 0, with and without steady tones.

With b_i the block's correlation with tone i, and g_ij that of two tones, what the tones leave is

    E - sum_i |b_i|^2 / M + sum over i != j of b_i* g_ij b_j / M^2

to first order in g. Taking each block's own b also removes the tones' beat with the noise.
"""

import cmath
import math

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import (
    AHEAD_BYTES,
    fetch_ahead,
    load_norms,
    load_samples,
    sample_bytes,
    total,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, inline, kernel
from rxpipe.blocks.kernels.toolkit.lanes import Raw
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    Vector,
    add_product,
    complexes,
    imag,
    norm,
    real,
    reals,
    scalars,
    spread,
    where_above,
)
from rxpipe.blocks.samples import Complexes, Floats, Indices, Records

RUN = 512
"""Samples that are handled at once, and whose energies give the roughness."""
EACH = RUN // LANES


@inline
def _run_energies(data: Pointer, kind: int, gain: np.float32, start: int, ahead: int) -> Vector:
    even = odd = spread(0.0)
    for place in range(start, start + RUN, 2 * LANES):
        fetch_ahead(data, place * sample_bytes(kind) + ahead)
        fetch_ahead(data, (place + LANES) * sample_bytes(kind) + ahead)
        even += load_norms(data, kind, place, gain)
        odd += load_norms(data, kind, place + LANES, gain)
    return even + odd


@helper
def _fill(row: Floats, cycles: float) -> None:
    """A run of exp(-j 2 pi cycles n)."""
    wave, turn = 1 + 0j, cmath.exp(-2j * math.pi * cycles)
    for lane in range(LANES):
        row[0, 0, lane], row[0, 1, lane], wave = wave.real, wave.imag, wave * turn
    for i in range(1, EACH):
        complexes(row)[i] = complexes(row)[i - 1] * wave


@helper
def _unfolded(x: Raw, start: int, cycles: float, waves: Floats) -> float:
    """Of the two frequencies that adding pairs of samples folds together, the stronger."""
    best, highest = 0.0, -1.0
    for half in range(2):
        _fill(waves[0], (cycles + half) / 2)
        match = spread(0j)
        for i in range(EACH):
            value = load_samples(scalars(x.data), x.kind, start + i * LANES) * x.gain
            match = add_product(match, value, complexes(waves)[i])
        power = total(real(match)) ** 2 + total(imag(match)) ** 2
        if power > highest:
            best, highest = (cycles + half) / 2, power
    return best


@helper
def _in_tones(tones: Floats, count: int, sums: Complexes, size: int) -> float:
    energy = 0.0
    for i in range(count):
        energy += abs(sums[i]) ** 2 / size
        for j in range(i):
            turn = 2j * math.pi * (tones[j] - tones[i])
            overlap = (cmath.exp(turn * size) - 1) / (cmath.exp(turn) - 1)
            energy -= 2 * (sums[i].conjugate() * overlap * sums[j]).real / size**2
    return energy


@kernel
def block_powers(
    x: Raw,
    hop: int,
    size: int,
    probes: Records,
    paired: bool,
    nearest: Indices,
    work: Floats,
    sums: Complexes,
    out: Floats,
) -> None:
    """out[block] is its power, that without the tones of probes[nearest[block]], and its roughness.

    Blocks start `hop` apart. `work` holds a run of vectors, and one more for each tone. The tones
    of `paired` probes are unfolded in place.
    """
    width, data, tabulated = sample_bytes(x.kind), scalars(x.data), -1
    for lane in range(LANES):
        work[0, 0, 0, lane] = lane
    ahead = AHEAD_BYTES if size == hop else hop * width
    lanes, run = reals(work)[0], complexes(work)
    for block in range(len(out)):
        probe, start = probes[nearest[block]], min(block * hop, len(x.data) // width - size)
        if probe.tone_count and nearest[block] != tabulated:
            for tone in range(probe.tone_count):
                if paired:
                    probe.tones[tone] = _unfolded(x, start, probe.tones[tone], work[1:])
            for tone in range(probe.tone_count):
                _fill(work[1 + tone], probe.tones[tone])
        tones = probe.tone_count > 0
        tabulated, energy, changes, previous = nearest[block], 0.0, 0.0, 0.0
        for tone in range(probe.tone_count):
            sums[tone] = 0
        # Runs are counted back from the block's end, so the first is short and is masked.
        for first in range(size - (size + RUN - 1) // RUN * RUN, size, RUN):
            if first >= 0:
                if x.kind == 2:  # The usual case, compiled without its branches.
                    energies = _run_energies(data, 2, x.gain, start + first, ahead)
                else:
                    energies = _run_energies(data, x.kind, x.gain, start + first, ahead)
                for i in range(EACH * tones):
                    run[i] = load_samples(data, x.kind, start + first + i * LANES) * x.gain
            else:
                energies = spread(0.0)
                for i in range(EACH):
                    fetch_ahead(data, (start + i * LANES) * width + ahead)
                    inside = where_above(first + RUN - i * LANES, lanes, 1.0, 0.0) * x.gain
                    run[i] = (
                        load_samples(data, x.kind, start + min(i * LANES, size - LANES)) * inside
                    )
                    energies += norm(run[i])
            part = float(total(energies))
            energy, changes, previous = (
                energy + part,
                changes + (part - previous) ** 2 * (first >= RUN),
                part,
            )
            for tone in range(probe.tone_count):
                a = b = spread(0j)
                wave = complexes(work[1 + tone])
                for i in range(0, EACH, 2):
                    a, b = add_product(a, run[i], wave[i]), add_product(b, run[i + 1], wave[i + 1])
                turn = cmath.exp(-2j * math.pi * probe.tones[tone] * max(first, 0))
                sums[tone] += complex(total(real(a + b)), total(imag(a + b))) * turn
        left = energy - _in_tones(probe.tones, probe.tone_count, sums, size)
        finite = energy < 1e30
        out[block, 0], out[block, 1] = (
            energy / size if finite else np.nan,
            left / size if finite else np.nan,
        )
        out[block, 2] = math.sqrt(changes * size / RUN) / (energy + 1e-30)
