"""The impulse response that preamble symbols measure, and the filters that follow from it."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.band import RESPONSE_STEPS, Band
from rxpipe.blocks.kernels.despread import RING, Symbols, response_at
from rxpipe.blocks.kernels.rake import Rake
from rxpipe.blocks.kernels.slice_rake import delay_filters, fill_echoes
from rxpipe.blocks.kernels.toolkit.consecutive import cursor_of, load, reduce_sum, store_pairs
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, long_fft, plan_long_fft
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    add_norm,
    add_product,
    broadcast,
    complexes,
    conj,
    floats,
    norm,
    real,
    scalars,
    vectors,
)
from rxpipe.blocks.samples import Complexes, Floats, Record

TAPS = RESPONSE_STEPS
"""A wide band has so many. A slice has fewer, and zeros after them."""
QUIET_TAPS = 32
"""The first ones, which in a wide band hold only noise."""
DIFFUSE_SHARE, DIFFUSE_NOISE = 0.05, 0.6
"""With the right code, the quietest stretch of taps has less than these shares of the mean tap's
power and of its noise."""
BEYOND = (0.6, 0.3)
"""With the right code, the power that repeats outside the taps is less than these shares of the
signal and of the noise."""
FEW_TAPS, FIRST_DENSE_CODE = 12, 9
"""A wrong code spreads the energy over 30 taps or more, if its pulses are as dense as from this
code on."""
RAKE_SHARE, SHORT_SHARE = 0.99, 0.85
"""A rake keeps this much of its filter's energy, and a short one this much of its output."""
CLEAR_SHARES = (0.25, 0.15)
"""A symbol is clear if the template holds this much of the share of its energy that the template's
own symbols had, and at least this much of all."""
CHANCE_TAPS = 12
"""Other pulses seldom put more energy along the template than so many independent taps hold."""
ESTIMATE = np.dtype([("variance", "f8"), ("symbols", "i8"), ("power", "f8")])
"""It holds the variance of one symbol's taps, how many symbols were averaged, and the mean power of
their steps."""


class Channel(NamedTuple):
    band: Band
    taps: Complexes
    estimate: Record
    shrunk: Complexes
    fft: LongFft
    transformed: Floats
    spectrum: Complexes
    weights: Complexes
    doubled: Complexes
    """`shrunk` twice in a row, which makes it a circle."""


def new_channel(band: Band) -> Channel:
    taps, shrunk, spectrum, weights = np.zeros((4, TAPS), np.complex64)
    fft, transformed = plan_long_fft(TAPS), vectors(TAPS // LANES, 2)
    doubled, estimate = np.zeros(2 * TAPS, np.complex64), new_record(ESTIMATE)
    return Channel(band, taps, estimate, shrunk, fft, transformed, spectrum, weights, doubled)


@helper
def average(channel: Channel, symbols: Symbols, first: int, stop: int) -> None:
    """Estimate the channel from those of a run of symbols that were measured."""
    count, scatter, used = channel.band.taps // LANES, broadcast(0.0), 0
    quiet, quiet_taps = QUIET_TAPS // LANES, QUIET_TAPS
    if channel.band.is_slice:
        quiet, quiet_taps = count, symbols.code.stop_tap - symbols.code.first_tap
    for i in range(count):
        mean, power, used = broadcast(0j), broadcast(0.0), 0
        for n in range(first, stop):
            if symbols.measured[n % RING]:
                value = response_at(symbols, n)[i]
                mean, power, used = mean + value, add_norm(power, value), used + 1
        store_pairs(scalars(channel.taps), i * LANES, mean * (1 / max(1, used)))
        if i < quiet:
            scatter += power - norm(mean) * (1 / max(1, used))
    channel.estimate.variance = max(0.0, float(reduce_sum(scatter))) / (
        quiet_taps * max(1, used - 1)
    )
    channel.estimate.symbols, channel.estimate.power = max(1, used), 0.0
    for n in range(first, stop):
        channel.estimate.power += symbols.measured[n % RING] * symbols.powers[n % RING]
    channel.estimate.power /= max(1, used)


@helper
def energy_of(taps: Complexes) -> float:
    energy = 0.0
    for n in range(len(taps)):
        energy += taps[n].real ** 2 + taps[n].imag ** 2
    return energy


@helper
def cir_is_diffuse(channel: Channel, signal: float, noise: float, code: int) -> bool:
    """Whether the response is spread out, as when despread with a wrong code or offset.

    Then no stretch of its taps is quiet, or most of the power that repeats lies beyond them. But
    devices that send together do that too, and there the response still has only a few peaks.
    `signal` and `noise` are the powers of a step.
    """
    floor, quiet, mean = channel.estimate.variance / channel.estimate.symbols, np.inf, 0.0
    for first in range(0, TAPS, QUIET_TAPS):
        level = energy_of(channel.taps[first : first + QUIET_TAPS]) / QUIET_TAPS - floor
        quiet, mean = min(quiet, level), mean + level * QUIET_TAPS / TAPS
    beyond = channel.estimate.power - signal - noise
    squares = 0.0
    for n in range(TAPS):
        squares += float(channel.taps[n].real ** 2 + channel.taps[n].imag ** 2) ** 2
    if code >= FIRST_DENSE_CODE and energy_of(channel.taps) ** 2 < FEW_TAPS * squares:
        return False
    return bool(
        quiet > DIFFUSE_SHARE * mean + DIFFUSE_NOISE * floor
        or beyond > BEYOND[0] * signal + BEYOND[1] * noise
    )


@helper
def _shrink(taps: Complexes, variance: float, out: Complexes) -> None:
    """Weigh each tap by how far its neighbourhood stands above the noise."""
    power = 1e-30
    for n in range(-3, len(taps)):
        for near, sign in (n + 3, 1), (n - 4, -1):
            if 0 <= near < len(taps):
                power += sign * float(taps[near].real ** 2 + taps[near].imag ** 2) / 7
        if n >= 0:
            out[n] = taps[n] * np.float32(max(0.0, 1 - (1.6 * variance / power) ** 2))


@inline
def _slope(x: Complexes, n: int) -> complex:
    """What a tap's delay adds to x[n], with x on a circle. A negative index wraps by itself."""
    return complex(0.75 * (x[n - 1] - x[n + 1 - len(x)]) - 0.17 * (x[n - 2] - x[n + 2 - len(x)]))


@helper
def _pair(
    weights: Complexes, taps: Complexes, first: int, count: int, noise: float, out: Floats
) -> tuple[float, float]:
    """Fill `out` from tap `first`: the weights, scaled to give 1 for `taps`, and their slope,
    scaled to give a delay. Returns the variance of each one's real output in this noise."""
    gain, delay_gain, energy, delay_energy = 1e-30, 1e-30, 0.0, 0.0
    for n in range(count * LANES):
        weight, delayed = weights[first + n], _slope(weights, first + n)
        gain += (weight.conjugate() * taps[first + n]).real
        delay_gain += (delayed.conjugate() * _slope(taps, first + n)).real
        energy += weight.real**2 + weight.imag**2
        delay_energy += delayed.real**2 + delayed.imag**2
        i, lane = n // LANES, n % LANES
        out[0, i, 0, lane], out[0, i, 1, lane] = weight.real, weight.imag
        out[1, i, 0, lane], out[1, i, 1, lane] = delayed.real, delayed.imag
    for i in range(count):
        complexes(out)[i] *= 1 / gain
        complexes(out)[out.shape[1] + i] *= 1 / delay_gain
    return noise * energy / gain**2 / 2, noise * delay_energy / delay_gain**2 / 2


@helper
def fit_template(channel: Channel, symbols: Symbols, count: int) -> tuple[int, int]:
    """Make the template from those of the first `count` symbols that are SYNC. Returns which."""
    band, code, fit = channel.band, symbols.code, symbols.fit
    run, size, used_taps = (0, count), band.taps // LANES, code.stop_tap - code.first_tap
    fit.chance_variance = band.stride / (band.fill * code.symbol_steps)
    taps, h = channel.taps[: size * LANES], channel.shrunk[: size * LANES]
    for _ in range(3):
        average(channel, symbols, run[0], run[1])
        variance = channel.estimate.variance
        _shrink(taps, variance / channel.estimate.symbols, h)
        phase, time = _pair(h, h, 0, size, variance / band.fill, symbols.template)
        fit.phase_variance, fit.time_variance, fit.energy = phase + 4e-4, time + 1e-4, energy_of(h)
        usual = fit.energy / (fit.energy + used_taps * variance)
        by_chance = CHANCE_TAPS / (used_taps * band.fill)
        fit.clear_share = max(CLEAR_SHARES[0] * usual, CLEAR_SHARES[1], by_chance)
        # The next run is the one with the highest sum of c - 1/2.
        best, running, start, found = 0.0, 0.0, 0, run
        for n in range(count):
            match, row = broadcast(0j), response_at(symbols, n)
            for i in range(size):
                match = add_product(match, conj(complexes(symbols.template)[i]), row[i])
            running, start = (running, start) if running > 0 else (0.0, n)
            running += reduce_sum(real(match)) - 0.5
            if running > best and n > start:
                best, found = running, (start, n + 1)
        if found[0] == run[0] and found[1] == run[1]:
            break
        run = found
    return run


@helper
def fft_of_taps(channel: Channel, x: Complexes, out: Complexes) -> None:
    work, order = complexes(channel.transformed), channel.fft.rest.order
    long_fft(channel.fft, cursor_of(floats(x)), work, 0)
    for i in range(len(order)):
        store_pairs(scalars(out), i * LANES, work[order[i]])


@helper
def _fill_rake(channel: Channel, first: int, last: int, noise: float, rake: Rake) -> None:
    """Fill a rake with the whole vectors of weights that hold these taps and their slopes."""
    band, shape, echoes = channel.band, rake.shape, rake.echoes
    size = min(band.taps, last - first + 4 + LANES - 1) // LANES
    first = max(0, min(first - 2, band.taps - size * LANES))
    variances = _pair(channel.weights, channel.shrunk, first, size, noise, rake.vectors)
    shape.first, shape.size, shape.echo_variance = first, size, -1.0
    shape.variance, shape.delay_variance = variances
    if band.is_slice:
        delay_filters(rake.rows, band, rake.vectors, first, size)
        fill_echoes(rake.rows, band, channel.shrunk, first, size, echoes)
    else:
        weights = floats(channel.weights[first:])
        for chip in range(len(echoes)):
            output, taps = broadcast(0.0), floats(channel.doubled[first + 2 * chip :])
            for n in range(0, 2 * size * LANES, LANES):
                output = add_product(output, load(weights, n), load(taps, n))
            echoes[chip] = reduce_sum(output)
    gain = echoes[0] + 1e-30
    for chip in range(len(echoes)):
        echoes[chip] /= gain
        shape.echo_variance += echoes[chip] ** 2
    shape.blur_variance = shape.echo_variance if band.is_slice else 0.0


@helper
def _shortest_run(weights: Complexes, taps: Complexes) -> tuple[int, int]:
    """The first and the last tap of a run that gives SHORT_SHARE of the output."""
    whole, first, count, start, running = 0.0, 0, TAPS, 0, 0.0
    for n in range(TAPS):
        whole += (weights[n].conjugate() * taps[n]).real
    for n in range(TAPS):
        running += (weights[n].conjugate() * taps[n]).real
        while start <= n and running > SHORT_SHARE * whole:
            if n + 1 - start < count:
                first, count = start, n + 1 - start
            running, start = running - (weights[start].conjugate() * taps[start]).real, start + 1
    return first, first + count - 1


@helper
def _equalise(channel: Channel, noise: float, density: float) -> None:
    """Make `weights` the linear filter of least mean square error, with two taps a chip.

    In noise it is the matched filter. As the noise falls, it also undoes echoes of other pulses,
    and grows long.
    """
    spectrum, weights = channel.spectrum, channel.weights
    fft_of_taps(channel, channel.shrunk, spectrum)
    mean = energy_of(spectrum) * density / TAPS
    for k in range(TAPS):
        # Pulses lie on chips, so frequencies a chip rate apart interfere alike.
        value, alias = spectrum[k], spectrum[k - TAPS // 2]
        others = (value.real**2 + value.imag**2 + alias.real**2 + alias.imag**2) * density / 2
        # Reversed, so that a forward FFT inverts them.
        weights[-k] = value * (mean / (others + max(noise, 0.05 * mean) + 1e-30))
        channel.doubled[k] = channel.doubled[TAPS + k] = channel.shrunk[k]
    fft_of_taps(channel, weights, weights)


@helper
def _main_run(weights: Complexes) -> tuple[int, int]:
    """The first and the last tap of the run that holds RAKE_SHARE of the energy."""
    energy, running, first, last = energy_of(weights), 0.0, 0, 0
    for n in range(TAPS):
        first = n if running <= energy * (1 - RAKE_SHARE) / 2 else first
        last = n if running <= energy * (1 + RAKE_SHARE) / 2 else last
        running += weights[n].real ** 2 + weights[n].imag ** 2
    return first, last


@helper
def fit_rakes(channel: Channel, noise: float, density: float, rake: Rake, short: Rake) -> None:
    """For pulses on this share of the chips. The `short` rake has only the strongest part.

    A slice takes the matched filter whole, since its decoder allows for the echoes.
    """
    band, weights = channel.band, channel.weights
    _shrink(channel.taps, channel.estimate.variance / channel.estimate.symbols, channel.shrunk)
    if band.is_slice:
        for n in range(TAPS):
            weights[n] = channel.shrunk[n]
        short.shape.variance = np.inf
    else:
        _equalise(channel, noise, density)
        first, last = _shortest_run(weights, channel.shrunk)
        _fill_rake(channel, first, last, noise, short)
    first, last = _main_run(weights)
    _fill_rake(channel, first, last, noise / band.fill, rake)
