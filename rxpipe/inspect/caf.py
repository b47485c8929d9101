"""The paper's estimate of the cyclic autocorrelation function (CAF), over K samples:

    R(alpha, tau) = 1/K  sum over n of  x[n] conj(x[n + tau]) exp(-j 2 pi alpha n)

The conjugate CAF leaves out `conj`. Samples beyond either end count as zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from threading import Event

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import to_complex
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Arrived, Break, Source
from rxpipe.blocks.units import parse_number, parse_seconds, si
from rxpipe.settings.options import Options, flag, list_of, option, period, within

MOST_BYTES = 2 * 10**9
VALUE_BYTES = 16
FFT_COPIES = 10
"""So many arrays as long as the samples were measured beside the result, for a prime length."""
CHUNK_SAMPLES, ROW_SAMPLES, BLOCK_CYCLES = 2**18, 2**9, 2**10

Values = NDArray[np.complex128]
Reader = Callable[[int, int], Values]


@dataclass(frozen=True)
class Caf:
    lags: NDArray[np.float64]
    """In seconds, each rounded to whole samples."""
    cycles: NDArray[np.float64]
    """In hertz."""
    values: Values
    """By lag and cycle, with a full scale of 1."""


@dataclass(frozen=True)
class CafSettings(Options):
    lags: tuple[float, ...] = option(0, list_of(parse_seconds), "TIME,..", "")
    cycles: tuple[float, ...] | None = option(None, list_of(parse_number), "HZ,..", "")
    conjugate: bool = option(False, flag, "", "")
    start: float = option(0, within(0, 1e9, parse_seconds), "TIME", "")
    duration: float | None = option(None, period, "TIME", "")


def estimate(source: Source, asked: CafSettings) -> Caf:
    span, rate, cycles = _span(source, asked.start, asked.duration), source.rate, asked.cycles
    shifts = [round(lag * rate) for lag in asked.lags]
    if (longest := max(map(abs, shifts))) >= len(span):
        raise InputError(
            f"a lag of {si(longest / rate, 's')} does not fit in {si(len(span) / rate, 's')} of "
            "samples: lags are in seconds, like 2e-9 or '2ns'"
        )
    _check_memory(len(span), rate, len(shifts), None if cycles is None else len(cycles))
    read = _reader(source, span)

    def products(shift: int, first: int, stop: int) -> Values:
        later = read(first + shift, stop + shift)
        return read(first, stop) * (later if asked.conjugate else later.conj())

    if cycles is None:
        hertz = np.fft.fftshift(np.fft.fftfreq(len(span), 1 / rate))
        values = np.empty((len(shifts), len(span)), complex)
        for row, shift in zip(values, shifts, strict=True):
            row[:] = np.fft.fftshift(np.fft.fft(products(shift, 0, len(span))))
    else:
        hertz = np.array(cycles, float)
        values = np.empty((len(shifts), len(hertz)), complex)
        for low in range(0, len(hertz), BLOCK_CYCLES):
            some = slice(low, low + BLOCK_CYCLES)
            values[:, some] = _sums_at(hertz[some] / rate, products, shifts, len(span))
    if not np.isfinite(values[:, 0]).all():
        raise InputError(f"{source.name} holds NaN or infinity: choose a start and a duration")
    values /= len(span)
    return Caf(np.array(shifts) / rate, hertz, values)


def _sums_at(
    alphas: NDArray[np.float64],
    products: Callable[[int, int, int], Values],
    shifts: list[int],
    count: int,
) -> Values:
    """Each chunk is summed row by row, in one matrix product. `alphas` are in cycles a sample."""
    tones = np.exp(-2j * np.pi * np.outer(np.arange(ROW_SAMPLES), alphas))
    sums = np.zeros((len(shifts), len(alphas)), complex)
    for first in range(0, count, CHUNK_SAMPLES):
        starts = np.arange(first, min(count, first + CHUNK_SAMPLES), ROW_SAMPLES)
        phases = np.exp(-2j * np.pi * np.outer(starts, alphas))
        for total, shift in zip(sums, shifts, strict=True):
            rows = products(shift, first, starts[-1] + ROW_SAMPLES).reshape(-1, ROW_SAMPLES)
            total += (rows @ tones * phases).sum(axis=0)
    return sums


def _span(source: Source, start: float, duration: float | None) -> range:
    assert source.length is not None
    first, rate = round(start * source.rate), source.rate
    span = range(first, source.length)[: round(duration * rate) if duration else None]
    if not span:
        whole = si(source.length / rate, "s")
        raise InputError(f"that start and duration hold no sample of the {whole} of {source.name}")
    position = 0
    for item in source.items(source.length, 1, Event()):
        position += item.count if isinstance(item, Arrived) else 0
        if isinstance(item, Break) and span.start < position < span.stop:
            raise InputError(
                f"{source.name} has a gap at {si(position / rate, 's', 9)}, over which no phase "
                "holds: choose a start and a duration on one side of it"
            )
    return span


def _check_memory(samples: int, rate: float, lags: int, cycles: int | None) -> None:
    needed = VALUE_BYTES * ((lags + FFT_COPIES) * samples if cycles is None else lags * cycles)
    if needed <= MOST_BYTES:
        return
    advice = "ask for fewer lags or cycles"
    if cycles is None:
        microseconds = math.floor(1e6 * samples / rate * MOST_BYTES / needed)
        advice = (
            f"ask for duration='{microseconds}us' or less, for fewer lags, or for only the cycles "
            "that you need, like cycles=[62.4e6]"
        )
    raise InputError(
        f"this CAF would need {si(needed, 'B', 3)} of memory, and the limit is "
        f"{si(MOST_BYTES, 'B')}: {advice}"
    )


def _reader(source: Source, span: range) -> Reader:
    """It counts from the span's start, and gives zeros outside it."""

    def read(first: int, stop: int) -> Values:
        values, low, high = np.zeros(stop - first, complex), max(first, 0), min(stop, len(span))
        if low < high:
            values[low - first : high - first] = _samples(source, span[low], span[high - 1] + 1)
        return values.conj() if source.mirrored else values

    return read


def _samples(source: Source, first: int, stop: int) -> NDArray[np.complexfloating]:
    if isinstance(source, ArraySource) and source.samples.dtype == np.float64:
        return np.ascontiguousarray(source.samples[first:stop]).view(complex)[:, 0]  # Unrounded.
    return to_complex(source.view(first, stop))
