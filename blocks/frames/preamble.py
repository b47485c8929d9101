"""Recognising a preamble.

SYNC repeats, so it correlates with itself one symbol later. That lag gives the family, and the
correlation's phase gives the carrier offset. Its spectrum is a comb, whose lines are the code's
spectrum times the channel's. Dividing by the right code leaves a short impulse response.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.phy.preambles import FAMILIES, Family, preamble_code
from rxpipe.blocks.samples import Complexes, Floats, Samples, decibels, from_complex, to_complex

HEAD_SECONDS = 16e-6
HEAD_SAMPLES = 4096
"""The stretch that is examined is at least this long, in time and in samples."""
SURE = 5.0
"""Standard deviations of noise by which a family or a code must stand out."""
CODE_MARGIN = 1.3
FEWEST_LINES = 40
RESPONSE_SECONDS = 24e-9
MAX_OFFSET = 400e3


class Preamble(NamedTuple):
    family: Family
    code: int | None
    snr_db: float | None
    carrier_offset: float | None
    end: int
    """The sample at which SYNC stops repeating."""


def find_preamble(x: Samples, rate: float, lead: int) -> Preamble | None:
    size = 2 ** int(np.ceil(np.log2(max(HEAD_SECONDS * rate, HEAD_SAMPLES))))
    first = max(0, min(lead, (len(x) - size) // 2))
    head = _Spectrum(x[first : first + size], size, rate)
    family = head.family()
    if family is None:
        return None
    start, end = _extent(x, rate / family.symbol_rate, first, size)
    if start > first or end < min(len(x), first + size):  # The head held more than SYNC.
        head = _Spectrum(x[start : min(end, start + size)], size, rate)
        if head.family() != family:
            return Preamble(family, None, None, None, end)
    code, offset = _code(head, family)
    return Preamble(family, code, head.snr_db(family), offset, end)


@lru_cache(16)
def _delay(size: int, samples: float) -> Floats:
    return from_complex(np.exp(2j * np.pi * samples * (np.arange(size) / size - 0.5)))


class _Spectrum:
    """The spectrum of a stretch, within the UWB channel."""

    def __init__(self, x: Samples, size: int, rate: float) -> None:
        self.size, self.rate, self._count = size, rate, len(x)
        self.reach = min(CHIP_RATE, 0.9 * rate) / 2
        # Centred on time zero, so that a line's neighbouring bins agree in phase.
        padded, signal, half = np.zeros(size, np.complex64), to_complex(x), len(x) // 2
        signal /= np.abs(signal.view(np.float32)).max(initial=0) or 1
        padded[: len(x) - half], padded[size - half :] = signal[half:], signal[:half]
        self.values = np.fft.fftshift(np.fft.fft(padded))
        top = int(self.reach / rate * size)
        self._band = slice(size // 2 - top, size // 2 + top + 1)
        inside = self.values[self._band]
        self._power = inside.real**2 + inside.imag**2

    def _correlation(self, lag: float) -> complex:
        return complex(*self._power @ _delay(self.size, lag)[self._band])

    def family(self) -> Family | None:
        """The one that clearly repeats best."""
        deviation = np.sqrt(
            np.vecdot(self._power, self._power) * self.size / max(1, self._count) / 2
        )
        # Two families' symbols differ by 24 ns, which a narrow band tells only over several.
        symbols = np.ceil(80e6 / self.rate)
        found = {}
        for family in FAMILIES:
            lag = symbols * self.rate / family.symbol_rate
            height = abs(self._correlation(lag))
            # What is left of a tone would correlate at any lag.
            if self._count > 2 * lag and height > 2 * abs(
                self._correlation(lag - 0.45 * lag / symbols)
            ):
                found[family] = height / deviation
        # Whatever repeats with 31x16 repeats with 31x64 too.
        if found.get(FAMILIES[0], 0) > 0.6 * found.get(FAMILIES[3], 0):
            found.pop(FAMILIES[3], None)
        *_, rival, best = sorted([0, 0, *found.values()])
        return max(found, key=found.__getitem__) if best > max(SURE, rival + 2.5) else None

    def offset(self, family: Family) -> float:
        """The carrier offset, within half the symbol rate."""
        turn = np.angle(self._correlation(self.rate / family.symbol_rate)) / (2 * np.pi)
        return float(turn * family.symbol_rate)

    def _places(self, family: Family, offset: float) -> Floats:
        top = int(self.reach / family.symbol_rate)
        return (np.arange(-top, top + 1) * family.symbol_rate + offset) / self.rate * self.size

    def lines(self, family: Family, offset: float) -> Complexes:
        """The comb's lines, from the lowest to the highest, each read from its nearest bins."""
        places = self._places(family, offset)
        bins = np.floor(places)[:, None].astype(int) + np.arange(-1, 3)
        weights = np.sinc((bins - places[:, None]) * self._count / self.size)
        return np.asarray((self.values[(bins + self.size // 2) % self.size] * weights).sum(1))

    def snr_db(self, family: Family) -> float | None:
        """What repeats is signal. The rest is noise, taken to fill the sample rate evenly."""
        lag = self.rate / family.symbol_rate
        # The correlation is circular, and the part that wraps round does not add up.
        signal = abs(self._correlation(lag)) / (1 - lag / self._count)
        if self._count < self.size or self._count < 8 * lag:
            noise = (self._power.sum() - signal) / len(self._power)
        else:  # Midway between the lines, through a Hann taper.
            bins = np.rint(self._places(family, self.offset(family) + family.symbol_rate / 2)[:-1])
            around = self.values[bins.astype(int)[:, None] + np.arange(-1, 2) + self.size // 2]
            noise = np.mean(np.abs(around @ [0.5, 1, 0.5]) ** 2) / 1.5
        ratio = decibels(signal / (noise * self.size))
        return None if ratio is None else round(ratio, 1)


def _extent(x: Samples, lag: float, first: int, size: int) -> tuple[int, int]:
    """The run of blocks, around the best one in the head, that repeat as it does."""
    shift, block = round(lag), max(round(lag), size // 4)
    count = (len(x) - shift) // block
    if count < 1:
        return 0, len(x)
    # A part of each block will do, and saves converting the whole event.
    used = min(block, max(round(lag), 1024))
    rows = (x[skip:][: count * block].reshape(count, block, 2)[:, :used] for skip in (0, shift))
    r = np.vecdot(*(to_complex(each.reshape(-1, 2)).reshape(count, used) for each in rows))
    head = r[min(first // block, count - 1) : (first + size) // block + 1]
    along = (r * np.conj(head.sum())).real
    best = min(first // block, count - 1) + int(np.argmax((head * np.conj(head.sum())).real))
    # Going out from the best block, the run ends where the sum of the excess is largest.
    excess = np.nan_to_num(along - 0.4 * along[best])
    start = best - int(np.argmax(np.cumsum(excess[best::-1])))
    end = best + int(np.argmax(np.cumsum(excess[best:]))) + 1
    return start * block, len(x) if end == count else end * block


@lru_cache(len(FAMILIES))
def _code_spectra(family: Family) -> Complexes:
    return np.fft.fft([preamble_code(index) for index in family.codes]).astype(np.complex64)


def _code(head: _Spectrum, family: Family) -> tuple[int | None, float | None]:
    """The code that clearly gives the shortest response, and the carrier offset."""
    aliases = int(MAX_OFFSET / family.symbol_rate + 0.5)
    offsets = head.offset(family) + family.symbol_rate * np.arange(-aliases, aliases + 1)
    scores = np.array([_concentration(head.lines(family, offset), family) for offset in offsets])
    alias, code = np.unravel_index(np.argmax(scores), scores.shape)
    best, rival = scores[alias, code], np.delete(scores, code, axis=1).max()
    if not (best > 1.5 * SURE and best > CODE_MARGIN * rival + 2):
        return None, None if aliases else round(float(offsets[0]), -2)
    return family.codes[code], round(float(offsets[alias]), -2) + 0.0


def _concentration(lines: Complexes, family: Family) -> Floats:
    """For each code: by how many standard deviations the response's best stretch beats the mean."""
    if len(lines) < FEWEST_LINES:
        return np.zeros(len(family.codes))
    harmonics = np.arange(len(lines)) - len(lines) // 2
    divided = (
        lines.astype(np.complex64) * _code_spectra(family)[:, harmonics % family.code_length].conj()
    )
    power = np.abs(np.fft.ifft(divided, 2 ** int(np.ceil(np.log2(len(lines)))))) ** 2
    taps = max(1, round(RESPONSE_SECONDS * family.symbol_rate * power.shape[1]))
    running = np.cumsum(np.concatenate([power, power[:, :taps]], axis=1), axis=1)
    peak = (running[:, taps:] - running[:, :-taps]).max(1) / (taps * power.mean(1))
    return np.asarray((peak - 1) * np.sqrt(taps * len(lines) / power.shape[1]))
