"""One impulse response for each preamble symbol, and how well it matches a template h:

    H_k[l] = sum over the code's pulses j of sign_j y[k S + step_j + l]      c_k = <h, H_k> / <h, h>

y is read along a track. The phase of c_k, and H_k's part along h's derivative, keep the track true.
In a slice the pulses lie between the points, so the signs are interpolated into a wave with a value
at every point, and the slice's turn is taken out of H.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.kernels.band import Band, turn_over
from rxpipe.blocks.kernels.resampler import Resampler, expect_points, points_at, power_of, resample
from rxpipe.blocks.kernels.slice_rake import KERNEL_LEAD, KERNEL_TAPS, interpolation_weights
from rxpipe.blocks.kernels.toolkit.consecutive import reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.reference import copy_record, new_record
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    add_norm,
    add_product,
    at,
    broadcast,
    complexes,
    conj,
    imag,
    real,
    scalars,
    vectors,
)
from rxpipe.blocks.kernels.tracking import TRACK, advance, correct, correct_time
from rxpipe.blocks.samples import Complexes, Floats, Record, Records

RING = 256
"""Symbols whose responses are kept."""
MOST_PULSES = 81
SILENT_SYMBOLS, SILENT_POWER = 16, 0.14
"""Going forward, the preamble has ended once c^2 is this low over so many. No SFD's ever is."""
SILENT_ROW = 6
"""Or after so many in a row, where the noise is low."""
FALLEN = 2.5
"""Going back, it has ended once the sum of `_presence` - 1/2 lies this far below its highest."""
STRONG, LEAP, REWIND = 0.002, 4, 8
"""Below this variance of c, only every 4th symbol is measured until one is no SYNC. Any SFD shows
within 8 that way, and all are measured from there on."""
SURE_VARIANCE = 0.01
"""Below this variance of c, symbols are counted exactly, and their signs and steps of level are
seen."""
GAINS = (0.15, 6.0)
"""The most that the level may step within a preamble, as an amplitude."""

CODE = np.dtype(
    [
        ("symbol_steps", "i8"),
        ("first_tap", "i8"),  # Beyond these, a short symbol's response would repeat.
        ("stop_tap", "i8"),
        ("pulses", "i8"),
        ("steps", "i8", MOST_PULSES),
        ("signs", "f4", MOST_PULSES),  # Over their number, so that H is the response to one pulse.
    ],
    align=True,
)
FIT = np.dtype(
    [
        ("phase_variance", "f8"),  # Of one symbol's phase, and so of its c.
        ("time_variance", "f8"),  # In steps.
        ("energy", "f8"),  # <h, h>
        ("clear_share", "f8"),  # Of H's energy. A symbol that has more along h is surely one.
        ("chance_variance", "f8"),  # Of c, for other pulses that have the SYNC's power.
    ]
)


class Symbols(NamedTuple):
    """A code, a template, and what was measured, by the number of symbols from the start."""

    code: Record
    wave: Complexes
    """In a slice, the code's weight for each point."""
    window: Floats
    """In a slice, what each tap of H is multiplied by: the turn back, or 0 where it repeats."""
    template: Floats
    """(2, tap): h over its energy, and likewise what is added to h by a step's delay."""
    fit: Record
    matches: Floats
    """The real part of c, or just its sign for a symbol that is clear whatever its level."""
    responses: Floats
    """The latest H. This and the rest are rings."""
    gains: Floats
    """The real part of c."""
    powers: Floats
    """The mean power of y in each symbol."""
    tracks: Records
    measured: NDArray[np.bool]
    """False for those that were taken to be SYNC, unseen."""


def new_symbols(band: Band, longest_steps: int, most: int) -> Symbols:
    shape = band.taps // LANES, 2
    wave = np.zeros(longest_steps // band.stride + KERNEL_TAPS + 4, np.complex64)
    gains, powers = np.zeros((2, RING))
    rings = vectors(RING, *shape), gains, powers, np.zeros(RING, TRACK), np.zeros(RING, bool)
    code, matches = new_record(CODE), np.zeros(most, np.float32)
    return Symbols(
        code, wave, vectors(*shape), vectors(2, *shape), new_record(FIT), matches, *rings
    )


@helper
def set_code(symbols: Symbols, band: Band, code: Record) -> None:
    copy_record(symbols.code, code)
    if not band.is_slice:
        return
    wave, stride = symbols.wave, band.stride
    for n in range(len(wave)):
        wave[n] = 0
    back = turn_over(band, -stride)
    for j in range(code.pulses):
        point, delay = divmod(code.steps[j], stride)
        weights = interpolation_weights(delay, stride)
        rotated = code.signs[j] * turn_over(band, delay + KERNEL_LEAD * stride)
        for k in range(KERNEL_TAPS):
            wave[point + k] += weights[k] * rotated
            rotated *= back
    turn = 1 + 0j
    for n in range(band.taps):
        value, turn = turn if code.first_tap <= n < code.stop_tap else 0j, turn * back
        symbols.window[n // LANES, 0, n % LANES] = value.real
        symbols.window[n // LANES, 1, n % LANES] = value.imag


@inline
def response_at(symbols: Symbols, number: int) -> Pointer:
    return at(complexes(symbols.responses), number % RING * symbols.responses.shape[1])


@inline
def _add_pulses(reader: Resampler, code: Record, out: Pointer) -> None:
    places, signs = scalars(code.steps), scalars(code.signs)
    for i in range(0, reader.band.taps // LANES, 4):
        a = b = c = d = broadcast(0j)
        for j in range(code.pulses):
            step = places[j] + i * LANES
            a = add_product(a, points_at(reader, step), signs[j])
            b = add_product(b, points_at(reader, step + LANES), signs[j])
            c = add_product(c, points_at(reader, step + 2 * LANES), signs[j])
            d = add_product(d, points_at(reader, step + 3 * LANES), signs[j])
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d


@inline
def _correlate_wave(reader: Resampler, symbols: Symbols, length: int, out: Pointer) -> None:
    wave, window = scalars(symbols.wave), complexes(symbols.window)
    for i in range(reader.band.taps // LANES):
        a = b = c = d = broadcast(0j)  # Four sums, so that none waits for its last addition.
        for n in range(0, length, 4):
            point = n + i * LANES
            a = add_product(a, points_at(reader, point), wave[n])
            b = add_product(b, points_at(reader, point + 1), wave[n + 1])
            c = add_product(c, points_at(reader, point + 2), wave[n + 2])
            d = add_product(d, points_at(reader, point + 3), wave[n + 3])
        out[i] = (a + b + c + d) * window[i]


@helper
def despread(
    reader: Resampler, track: Record, symbols: Symbols, symbol: int, n: int, onward: int
) -> None:
    """Keep the response of a symbol as number `n`. The next to be read lies `onward` from it."""
    code, band, out = symbols.code, reader.band, response_at(symbols, n)
    first, symbol_points = symbol * code.symbol_steps, code.symbol_steps // band.stride
    advance(track, first + code.symbol_steps / 2)
    length = code.steps[code.pulses - 1] // band.stride
    if band.is_slice:
        first, length = first - KERNEL_LEAD * band.stride, (length + KERNEL_TAPS + 3) // 4 * 4
    points = max(symbol_points, length + band.taps)
    resample(reader, track, first, points)
    expect_points(reader, track, first + onward * code.symbol_steps, points)
    if band.is_slice:
        _correlate_wave(reader, symbols, length, out)
    else:
        _add_pulses(reader, code, out)
    symbols.measured[n % RING], symbols.powers[n % RING] = True, power_of(reader, symbol_points)


@helper
def _compare(symbols: Symbols, n: int) -> tuple[float, float, float]:
    """The symbol's match, and the errors of its phase and its time."""
    h, row, count = complexes(symbols.template), response_at(symbols, n), symbols.template.shape[1]
    match, late, energy = broadcast(0j), broadcast(0j), broadcast(0.0)
    for i in range(count):
        match, energy = add_product(match, conj(h[i]), row[i]), add_norm(energy, row[i])
        late = add_product(late, conj(h[count + i]), row[i])
    symbols.gains[n % RING] = gain = float(reduce_sum(real(match)))
    along = gain**2 * symbols.fit.energy
    clear = along > symbols.fit.clear_share * reduce_sum(energy) and GAINS[0] < abs(gain) < GAINS[1]
    level = abs(gain) if clear else 1.0
    return gain / level, reduce_sum(imag(match)) / level, reduce_sum(real(late)) / level


@inline
def _presence(symbols: Symbols, n: int) -> float:
    """Near 1 for a symbol of the preamble. Where noise allows, that holds for either sign."""
    match = float(symbols.matches[n])
    return abs(match) if symbols.fit.phase_variance < SURE_VARIANCE else match


@helper
def _has_ended(matches: Floats, last: int, fit: Record) -> bool:
    power, silent, variance = 0.0, True, fit.phase_variance + fit.chance_variance
    for n in range(min(last + 1, SILENT_SYMBOLS)):
        power += matches[last - n] ** 2 - variance
        silent &= n >= SILENT_ROW or abs(matches[last - n]) < 0.3
    clear = silent and last >= SILENT_ROW and variance < SURE_VARIANCE
    return clear or (last + 1 >= SILENT_SYMBOLS and power < SILENT_POWER * SILENT_SYMBOLS)


@helper
def _has_passed_the_start(symbols: Symbols, last: int) -> bool:
    fallen, limit = 0.0, FALLEN / 2 if symbols.fit.phase_variance < STRONG else FALLEN
    for n in range(last, max(-1, last - 64), -1):
        fallen += 0.5 - _presence(symbols, n)
        if fallen > limit:
            return True
    return False


@helper
def follow(
    reader: Resampler, track: Record, symbols: Symbols, origin: int, way: int, most: int
) -> int:
    """Measure the symbols origin + n way until the preamble ends. Returns how many that took."""
    fit, matches, n = symbols.fit, symbols.matches, -1
    leaping, rewind = fit.phase_variance < STRONG, REWIND if way > 0 else LEAP
    while n + 1 < most:
        n += 1
        if leaping and rewind < n < most - REWIND and n % LEAP:  # The last ones give the track.
            symbols.measured[n % RING], matches[n] = False, 1.0
            continue
        onward = way * LEAP if leaping and n >= rewind else way
        despread(reader, track, symbols, origin + n * way, n, onward)
        value, rotated, late = _compare(symbols, n)
        matches[n] = value
        if leaping and value < 0.5 and n > rewind:
            leaping, n = False, n - rewind - 1
            continue
        if 0.5 < abs(value) < 2.5:
            sign = 1.0 if value > 0 else -1.0
            correct(track.phase, sign * rotated, fit.phase_variance)
            correct_time(track, sign * late, fit.time_variance, reader.band.stride)
        symbols.tracks[n % RING] = track
        if _has_ended(matches, n, fit) if way > 0 else _has_passed_the_start(symbols, n):
            break
    return n + 1
