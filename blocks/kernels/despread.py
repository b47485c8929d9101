"""One impulse response for each preamble symbol, and how well it matches a template h:

    H_k[l] = sum over the code's pulses j of sign_j y[k S + step_j + l]      c_k = <h, H_k> / <h, h>

y is read along a track. The phase of c_k, and H_k's part along h's derivative, keep the track true.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.kernels.toolkit.consecutive import total
from rxpipe.blocks.kernels.toolkit.jit import helper, kernel
from rxpipe.blocks.kernels.toolkit.tracking import (
    PHASE,
    TIME,
    Stream,
    advance,
    correct,
    resample,
    steps_at,
)
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    add_product,
    at,
    complexes,
    conj,
    imag,
    real,
    scalars,
    spread,
)
from rxpipe.blocks.samples import Floats, Indices

SILENT_SYMBOLS, SILENT_POWER = 16, 0.14
"""Going forward, the preamble has ended once c^2 is this low over so many. No SFD's ever is."""
SILENT_ROW = 6
"""Or after so many in a row, where the noise is low."""
FALLEN = 2.5
"""Going back, it has ended once the sum of c - 1/2 lies this far below its highest."""
STRONG, LEAP, REWIND = 0.002, 4, 8
"""Below this variance of c, only every 4th symbol is measured until one is no SYNC. Any SFD shows
within 8 that way, and all are measured from there on."""


class Code(NamedTuple):
    symbol_steps: int
    steps: Indices
    signs: Floats
    """Over their number, so that H is the response to one pulse."""


class Template(NamedTuple):
    vectors: Floats
    """(2, tap): h over its energy, and likewise what is added to h by a step's delay."""
    variances: Floats
    """Of one symbol's phase, and of its time in steps."""


class Symbols(NamedTuple):
    """What was measured, by the number of symbols from the start."""

    responses: Floats
    """The latest H, in a ring."""
    matches: Floats
    """The real part of c."""
    tracks: Floats
    """After each of the latest, in a ring."""
    measured: NDArray[np.bool]
    """False for those of the latest that were taken to be SYNC, unseen."""


@helper
def _despread(stream: Stream, code: Code, out: Floats) -> None:
    for i in range(0, len(out), 2):
        a = b = spread(0j)
        for j, step in enumerate(code.steps):
            a = add_product(a, steps_at(stream, step + i * LANES), code.signs[j])
            b = add_product(b, steps_at(stream, step + (i + 1) * LANES), code.signs[j])
        complexes(out)[i], complexes(out)[i + 1] = a, b


@helper
def _has_ended(matches: Floats, last: int, variance: float) -> bool:
    power, silent = 0.0, True
    for n in range(min(last + 1, SILENT_SYMBOLS)):
        power += matches[last - n] ** 2 - variance
        silent &= n >= SILENT_ROW or abs(matches[last - n]) < 0.3
    clear = silent and last >= SILENT_ROW and variance < 0.01
    return clear or (last + 1 >= SILENT_SYMBOLS and power < SILENT_POWER * SILENT_SYMBOLS)


@kernel
def follow(
    stream: Stream,
    track: Floats,
    code: Code,
    template: Template,
    symbols: Symbols,
    origin: int,
    direction: int,
    numbers: tuple[int, int],
) -> int:
    """Measure the symbols origin + n direction, for n in the range `numbers`.

    Returns the n that it got to, which is short of the range's end once the preamble has ended. A
    template with no variances only gathers responses.
    """
    state, count, ring = scalars(track), symbols.responses.shape[1], len(symbols.responses)
    h, (phase_variance, time_variance) = complexes(template.vectors), template.variances
    strong, n = 0 < phase_variance < STRONG, numbers[0] - 1
    leaping = strong and direction > 0 and (n < 0 or not symbols.measured[n % ring])
    while n + 1 < numbers[1]:
        n += 1
        symbols.measured[n % ring] = not (leaping and n > REWIND and n % LEAP)
        if not symbols.measured[n % ring]:
            symbols.matches[n] = 1.0
            continue
        first, row = (origin + n * direction) * code.symbol_steps, symbols.responses[n % ring]
        advance(state, first + code.symbol_steps / 2)
        resample(stream, state, first, code.steps[-1] + count * LANES)
        _despread(stream, code, row)
        match = late = spread(0j)
        for i in range(count):
            match = add_product(match, conj(h[i]), complexes(row)[i])
            late = add_product(late, conj(h[count + i]), complexes(row)[i])
        symbols.matches[n] = value = total(real(match))
        if not phase_variance:
            continue
        if leaping and value < 0.5 and n > REWIND:
            leaping, n = False, n - REWIND - 1
            continue
        if 0.5 < abs(value) < 2.5:
            sign = 1.0 if value > 0 else -1.0
            correct(at(state, PHASE), sign * total(imag(match)), phase_variance)
            step = track[TIME + 1]
            correct(at(state, TIME), sign * total(real(late)) * step, time_variance * step**2)
        for i in range(len(track)):
            symbols.tracks[n % ring, i] = track[i]
        if direction > 0 and _has_ended(symbols.matches, n, phase_variance):
            return n
        fallen = 0.0
        for earlier in range(n, max(-1, n - 64) if direction < 0 else n, -1):
            fallen += 0.5 - symbols.matches[earlier]
            if fallen > (FALLEN / 2 if strong else FALLEN):
                return n
    return numbers[1]
