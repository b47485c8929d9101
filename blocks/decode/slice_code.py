"""From a SYNC that was noticed in a slice, to its family, carrier offset, code and timing.

A SYNC is a comb of lines, a symbol rate apart. Where the slice lies in the channel says which of
the code's lines it holds. Each line, over the code's own spectrum there, is the channel's gain.
An impulse response is much shorter than a symbol, so with the right code that gain changes little
from one line to the next.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.decode.channel import TAPS, Channel, fft_of_taps
from rxpipe.blocks.detectors.preamble_search import MAX_OFFSET, search_samples
from rxpipe.blocks.detectors.records import CANDIDATE
from rxpipe.blocks.kernels.band import Band
from rxpipe.blocks.kernels.frame_samples import read
from rxpipe.blocks.kernels.resampler import Resampler
from rxpipe.blocks.kernels.toolkit.consecutive import cursor_of, load, store, store_pairs
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, long_fft, plan_long_fft
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    broadcast,
    complexes,
    floats,
    scalars,
    vectors,
)
from rxpipe.blocks.phy.preambles import FAMILIES, preamble_code
from rxpipe.blocks.samples import Complexes, Floats, Record, Records

USED_BAND = 0.92
"""The share of the sample rate whose lines are used."""
MOST_LINES = 200
"""At most so many lines tell the code. They must fit the FFT that makes an impulse response of
them."""
SINC_BINS = 3
"""A line's value is interpolated from so many bins on either side."""
KEPT_CODES = 2
"""The best codes are kept, since in a narrow slice a wrong one may fit as well by chance."""

_FAMILIES = np.array(
    [(f.symbol_rate, f.code_length, f.codes.start, f.codes.stop) for f in FAMILIES],
    [("symbol_rate", "f8"), ("code_length", "i8"), ("first_code", "i8"), ("stop_code", "i8")],
)


class CodeFinder(NamedTuple):
    bin_hz: float
    families: Records
    code_spectra: Complexes
    """(code, line)"""
    fft: LongFft
    pairs: Floats
    transformed: Floats
    bins: Complexes
    """From the lowest frequency on, with the phase that each has in the middle of the window."""
    sizes: Floats
    """The magnitude at every half bin, between margins of zeros."""
    combs: Floats
    lines: Complexes
    """Their values, conjugated."""
    candidates: Records
    """The best first."""
    scores: Floats
    """Their log-likelihoods."""


@cache
def _code_spectra() -> Complexes:
    spectra = np.zeros((FAMILIES[2].codes.stop, FAMILIES[1].code_length), np.complex64)
    for code in range(1, len(spectra)):
        spectra[code, : len(preamble_code(code))] = np.fft.fft(preamble_code(code))
    return spectra


def new_code_finder(rate: float, band: Band) -> CodeFinder:
    size = search_samples(rate) if band.is_slice else TAPS
    cells = math.ceil(2 * size / rate * _FAMILIES["symbol_rate"].max()) + 2 * LANES
    return CodeFinder(
        rate / size,
        _FAMILIES,
        _code_spectra(),
        plan_long_fft(size),
        vectors(2 * size // LANES + 2).ravel(),
        vectors(size // LANES, 2),
        np.zeros(size, np.complex64),
        np.zeros(2 * size + 2 * cells, np.float32),
        np.zeros(cells, np.float32),
        np.zeros(MOST_LINES, np.complex64),
        np.zeros(KEPT_CODES, CANDIDATE),
        np.zeros(KEPT_CODES),
    )


@helper
def _transform(finder: CodeFinder, reader: Resampler, first: int) -> float:
    """Fill `bins` and `sizes` from the window at this time. Returns the mean size."""
    bins, order, work = finder.bins, finder.fft.rest.order, complexes(finder.transformed)
    read(reader.samples, first, len(bins), floats(finder.pairs))
    long_fft(finder.fft, cursor_of(floats(finder.pairs)), work, 0)
    for i in range(len(order)):
        store_pairs(scalars(bins), i * LANES, work[order[i - len(order) // 2]])
    for n in range(1, len(bins), 2):
        bins[n] = -bins[n]
    margin, summed = len(finder.combs), np.float32(0)
    for n in range(len(bins) - 1):
        on, between = bins[n], bins[n] + bins[n + 1]
        finder.sizes[margin + 2 * n] = size = np.sqrt(on.real * on.real + on.imag * on.imag)
        power = between.real * between.real + between.imag * between.imag
        finder.sizes[margin + 2 * n + 1], summed = np.sqrt(np.float32(0.5) * power), summed + size
    return float(summed) / len(bins)


@helper
def _lines_held(finder: CodeFinder, symbol_rate: float, centre_hz: float) -> tuple[int, int]:
    """The first line, counted from the carrier, and the one after the last."""
    reach = USED_BAND / 2 * finder.bin_hz * len(finder.bins)
    return math.ceil((centre_hz - reach) / symbol_rate), math.ceil(
        (centre_hz + reach) / symbol_rate
    )


@helper
def _best_comb(finder: CodeFinder, centre_hz: float, mean: float) -> tuple[int, float]:
    """The family, and by how much its lines lie off their places, to within a symbol rate.

    It adds magnitudes and not powers, so that one strong tone does not outweigh all the lines.
    """
    best, found, found_hz, cell_hz = -np.inf, 0, 0.0, finder.bin_hz / 2
    for family in range(len(finder.families)):
        symbol_rate = finder.families[family].symbol_rate
        first, stop = _lines_held(finder, symbol_rate, centre_hz)
        cells = math.ceil(symbol_rate / cell_hz)
        origin = len(finder.combs) + len(finder.bins) - cells // 2 - centre_hz / cell_hz + 0.5
        for cell in range(0, cells, LANES):
            summed = broadcast(0.0)
            for line in range(first, stop):
                place = int(origin + line * symbol_rate / cell_hz)
                summed += load(floats(finder.sizes), place + cell)
            store(floats(finder.combs), cell, summed)
        for cell in range(cells):
            score = (finder.combs[cell] / (stop - first) - mean) * math.sqrt(stop - first)
            if score > best:
                best, found, found_hz = score, family, (cell - cells // 2) * cell_hz
    return found, found_hz


@helper
def _measure_lines(finder: CodeFinder, first_hz: float, symbol_rate: float, count: int) -> None:
    for line in range(count):
        place = (first_hz + line * symbol_rate) / finder.bin_hz + len(finder.bins) // 2 + 1e-6
        value, below = 0j, int(place)
        sine = math.sin(math.pi * (place - below)) * (1 if SINC_BINS % 2 else -1)
        for n in range(below + 1 - SINC_BINS, below + 1 + SINC_BINS):
            value, sine = value + finder.bins[n] * (sine / (place - n)), -sine
        finder.lines[line] = value.conjugate() / len(finder.bins)


@helper
def _divide_by_code(finder: CodeFinder, spectrum: Complexes, first: int, out: Complexes) -> None:
    """The channel's gains, conjugated, if the lines from `first` on are this code's."""
    line = first % len(spectrum)
    for n in range(len(out)):
        out[n] = finder.lines[n] * spectrum[line]
        line = line + 1 if line + 1 < len(spectrum) else 0


@helper
def _smoothness(gains: Complexes) -> float:
    """The log-likelihood that each gain follows from the one before, over that of random gains."""
    product, earlier, later = 0j, 1e-100, 1e-100
    for n in range(1, len(gains)):
        a, b = complex(gains[n - 1]), complex(gains[n])
        product += a.conjugate() * b
        earlier, later = earlier + a.real**2 + a.imag**2, later + b.real**2 + b.imag**2
    explained = (product.real**2 + product.imag**2) / (earlier * later)
    return (1 - len(gains)) * math.log(1.001 - explained)


@helper
def _peak_delay(channel: Channel, count: int) -> float:
    """The delay of the response whose conjugated gains begin `channel.spectrum`, as a share of a
    symbol."""
    response, highest, peak = channel.weights, 0.0, 0
    for n in range(count, TAPS):
        channel.spectrum[n] = 0
    fft_of_taps(channel, channel.spectrum, response)
    for n in range(TAPS):
        power = response[n].real ** 2 + response[n].imag ** 2
        if power > highest:
            highest, peak = power, n
    return peak / TAPS


@helper
def _rank(finder: CodeFinder, score: float) -> int:
    """Make room for a candidate. Returns its place, which is past the end if it is not kept."""
    place = len(finder.scores)
    while place and score > finder.scores[place - 1]:
        place -= 1
        if place + 1 < len(finder.scores):
            finder.scores[place + 1] = finder.scores[place]
            finder.candidates[place + 1] = finder.candidates[place]
    return place


@helper
def find_codes(
    finder: CodeFinder, reader: Resampler, channel: Channel, noticed: Record, first_sample: int
) -> None:
    """Fill `candidates` from the window in which a SYNC was noticed. It spoils `channel`."""
    centre_hz, carrier_hz = reader.band.tuning.offset_hz, reader.band.tuning.carrier_hz
    mean = _transform(finder, reader, first_sample)
    index, comb_hz = _best_comb(finder, centre_hz, mean)
    family, samples = finder.families[index], len(finder.bins)
    symbol_rate = family.symbol_rate
    first, stop = _lines_held(finder, symbol_rate, centre_hz - comb_hz)
    first, count = first + max(0, stop - first - MOST_LINES) // 2, min(stop - first, MOST_LINES)
    _measure_lines(finder, first * symbol_rate + comb_hz - centre_hz, symbol_rate, count)
    for n in range(len(finder.scores)):
        finder.scores[n] = -np.inf
        finder.candidates[n] = noticed
    # The slowest family's lines lie so close that the carrier may be off by whole lines.
    aliases = round(MAX_OFFSET / symbol_rate - 0.05)
    for alias in range(-aliases, aliases + 1):
        for code in range(family.first_code, family.stop_code):
            spectrum = finder.code_spectra[code, : family.code_length]
            _divide_by_code(finder, spectrum, first - alias, channel.spectrum[:count])
            score = _smoothness(channel.spectrum[:count])
            place = _rank(finder, score)
            if place < len(finder.scores):
                finder.scores[place], found = score, finder.candidates[place]
                found.family, found.code, delay = index, code, _peak_delay(channel, count)
                found.symbol_start = samples * (0.5 + delay * finder.bin_hz / symbol_rate)
                # One crystal makes both, so the clock's error moves these lines too.
                moved_hz = comb_hz + alias * symbol_rate
                found.offset_hz = moved_hz * carrier_hz / (carrier_hz + centre_hz)
