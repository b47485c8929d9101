"""The impulse response that preamble symbols measure, and the filters that follow from it."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.despread import Symbols, Template
from rxpipe.blocks.kernels.fourier import fft
from rxpipe.blocks.kernels.rake import Rake
from rxpipe.blocks.kernels.toolkit.consecutive import store_pairs, total
from rxpipe.blocks.kernels.toolkit.jit import helper, short_kernel
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    add_norm,
    add_product,
    complexes,
    conj,
    norm,
    real,
    scalars,
    spread,
    vectors,
)
from rxpipe.blocks.samples import Complexes, Floats

TAPS, LEAD_TAPS = 256, 64
"""In a wide band: in all, and before the strongest paths. There are two a chip."""
QUIET_TAPS = 32
"""The first ones, which hold only noise."""
RAKE_SHARE = 0.99


class Response(NamedTuple):
    taps: Complexes
    variance: float
    """Of one symbol's taps."""
    symbols: int


def response_of(symbols: Symbols, run: range, narrow: bool) -> Response:
    taps = np.empty(LANES * symbols.responses.shape[1], np.complex64)
    return Response(taps, *_average(symbols, run.start, run.stop, narrow, taps))


def fit_template(symbols: Symbols, count: int, narrow: bool, template: Template) -> range:
    """Make the template from those of the first `count` symbols that are SYNC. Returns which."""
    taps = np.empty((2, LANES * symbols.responses.shape[1]), np.complex64)
    return range(*_fit(symbols, count, narrow, taps, template))


def rake_of(response: Response, noise: float, density: float) -> Rake:
    """The linear filter of least mean square error, for pulses on this share of the chips.

    In noise it is the matched filter. As the noise falls, it also undoes echoes of other pulses.
    """
    rows = np.empty((2, TAPS), np.complex64)
    taps = _shrunk(response.taps, response.variance / response.symbols)
    _equalise(fft(taps), noise, density, rows)
    weights, output = fft(rows)
    pair = vectors(2, TAPS // LANES, 2)
    first, count, variance, delay_variance = _trim(weights, taps, noise, pair)
    return Rake(pair, count, first, variance, delay_variance, output.real[::2] / output[0].real)


@helper
def _mean(
    symbols: Symbols, first: int, stop: int, narrow: bool, out: Complexes
) -> tuple[float, int]:
    ring, count, _, _ = symbols.responses.shape
    quiet, scatter, used = count if narrow else QUIET_TAPS // LANES, spread(0.0), 0
    for i in range(count):
        mean, power, used = spread(0j), spread(0.0), 0
        for n in range(first, stop):
            if symbols.measured[n % ring]:
                value = complexes(symbols.responses)[n % ring * count + i]
                mean, power, used = mean + value, add_norm(power, value), used + 1
        store_pairs(scalars(out), i * LANES, mean * (1 / max(1, used)))
        if i < quiet:
            scatter += power - norm(mean) * (1 / max(1, used))
    return max(0.0, float(total(scatter))) / (quiet * LANES * max(1, used - 1)), max(1, used)


@short_kernel
def _average(
    symbols: Symbols, first: int, stop: int, narrow: bool, out: Complexes
) -> tuple[float, int]:
    return _mean(symbols, first, stop, narrow, out)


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


@short_kernel
def _shrunk(taps: Complexes, variance: float) -> Complexes:
    out = np.empty_like(taps)
    _shrink(taps, variance, out)
    return out


@helper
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


@short_kernel
def _fit(
    symbols: Symbols, count: int, narrow: bool, taps: Complexes, out: Template
) -> tuple[int, int]:
    run, size = (0, count), symbols.responses.shape[1]
    for _ in range(3):
        variance, used = _mean(symbols, run[0], run[1], narrow, taps[0])
        _shrink(taps[0], 0.0 if narrow else variance / used, taps[1])
        phase, time = _pair(taps[1], taps[1], 0, size, variance * (1 + narrow), out.vectors)
        out.variances[0], out.variances[1] = phase + 4e-4, time + 1e-4
        # The next run is the one with the highest sum of c - 1/2.
        best, running, start, found = 0.0, 0.0, 0, run
        for n in range(count):
            match = spread(0j)
            for i in range(size):
                row = complexes(symbols.responses)[n * size + i]
                match = add_product(match, conj(complexes(out.vectors)[i]), row)
            running, start = (running, start) if running > 0 else (0.0, n)
            running += total(real(match)) - 0.5
            if running > best and n > start:
                best, found = running, (start, n + 1)
        if found == run:
            break
        run = found
    return run


@short_kernel
def _equalise(spectrum: Complexes, noise: float, density: float, out: Complexes) -> None:
    """The spectra of the filter and of its output, reversed: a forward FFT then inverts them."""
    mean = 0.0
    for value in spectrum:
        mean += (value.real**2 + value.imag**2) * density / TAPS
    for k, value in enumerate(spectrum):
        # Pulses lie on chips, so frequencies a chip rate apart interfere alike.
        alias = spectrum[k - TAPS // 2]
        others = (value.real**2 + value.imag**2 + alias.real**2 + alias.imag**2) * density / 2
        weight = value * (mean / (others + max(noise, 0.05 * mean) + 1e-30))
        out[0, -k], out[1, -k] = weight, weight.conjugate() * value / (mean + 1e-30)


@short_kernel
def _trim(
    weights: Complexes, taps: Complexes, noise: float, out: Floats
) -> tuple[int, int, float, float]:
    """Keep the taps that hold nearly all the energy: the first, and how many vectors."""
    energy, running, first, last = 0.0, 0.0, 0, 0
    for weight in weights:
        energy += weight.real**2 + weight.imag**2
    for n, weight in enumerate(weights):
        first = n if running <= energy * (1 - RAKE_SHARE) / 2 else first
        last = n if running <= energy * (1 + RAKE_SHARE) / 2 else last
        running += weight.real**2 + weight.imag**2
    count = min(TAPS, last - first + 4 + LANES - 1) // LANES
    first = max(0, min(first - 2, TAPS - count * LANES))
    variance, delay_variance = _pair(weights, taps, first, count, noise, out)
    return first, count, variance, delay_variance
