"""Searching a window for a SYNC of any family, code and carrier offset.

The detector runs it on every window, and the frame receiver starts from it.
"""

import threading
from functools import lru_cache
from itertools import product
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.banks import NARROW_BELOW
from rxpipe.blocks.kernels import comb
from rxpipe.blocks.kernels.limiter import flattened, limit
from rxpipe.blocks.kernels.toolkit.lanes import Raw, as_bytes, raw
from rxpipe.blocks.kernels.toolkit.long_fft import (
    VectorFft,
    nearest_size,
    plan_long_fft,
    plan_vector_fft,
    vector_size_within,
)
from rxpipe.blocks.kernels.toolkit.vector import LANES, as_vectors
from rxpipe.blocks.phy.channels import as_carrier
from rxpipe.blocks.phy.preambles import FAMILIES, Family, preamble_code
from rxpipe.blocks.samples import Floats, Indices, Records, Samples

WINDOW_SECONDS = 65e-6
"""A SYNC of 64 symbols."""
BAND_HZ = 530e6
USABLE_BAND = 0.9
"""The share of the sample rate that a front end's filter leaves flat enough."""
PAIRED_FROM = 980e6
PROBE_LINES = 600
"""The slowest family has four times as many, but its SYNC also meets four times as many probes."""
MAX_OFFSET = 400e3
"""40 ppm of the highest channel."""
USUAL_CARRIER = 7.2e9
"""Between channels 5 and 9. It ties the clock's error to the offset if the carrier is unknown."""
RESPONSE_SECONDS = 24e-9
FEWEST_LINES = 40
"""With fewer, codes cannot be told apart."""
CODE_MARGIN = 1.3
"""In a narrow band, by which a code's share must beat every other's."""
SURE_LOG10_P = -4.0
CLICKS_LOG10_P = -60.0
"""In a wide band, clicks never match a code better than this."""
LIMITED_ROWS = 8
HIDES_CLICKS = 30.0
"""Of a window's power over that of its noise."""
_FIRST = np.zeros(1, np.int64)


class Levels(NamedTuple):
    """A window's mean power in a bin."""

    inside: Floats
    """For each part of the band that was searched, rising."""
    outside: float
    part: float
    """In cycles a sample."""
    rate: float


class Candidate(NamedTuple):
    family: Family
    code: int | None
    offset_hz: float
    symbol_start: float
    """Samples from the window's start to where a symbol's strongest paths begin."""
    log10_p: float
    levels: Levels


class Searched(NamedTuple):
    """A row for each window."""

    log10_p: Floats
    combs: Floats
    """(window, family, 2): the best sum, and its offset in bins."""
    matches: Records


class PreambleSearch:
    def __init__(
        self,
        rate: float,
        center_freq: float | None,
        seconds: float,
        gate: float = -inf,
        quick: bool = False,
    ) -> None:
        """A `gate` makes it a probe: only cells that many deviations above the mean are tried with
        the codes, and tones are cancelled. If `quick`, a high rate is halved by adding pairs of
        samples, which halves the cost and loses about 1 dB."""
        self.paired = quick and rate >= PAIRED_FROM
        self.rate, self.size = rate, min(2**20, nearest_size(seconds * rate))
        self.narrow, self.bin_hz = rate < NARROW_BELOW, rate / self.size
        fft = plan_long_fft(self.size >> self.paired, self.paired)
        carrier = as_carrier(center_freq) or USUAL_CARRIER
        self.clock_per_hz = 1 / carrier
        families = np.zeros(len(FAMILIES), comb.FAMILY)
        families["spacing"] = [family.symbol_rate / self.bin_hz for family in FAMILIES]
        families["lines"] = [self._lines(family, gate > -inf) for family in FAMILIES]
        # A narrowband radio may be tuned anywhere within the channel.
        offsets = np.minimum(
            families["spacing"], inf if self.narrow else 2 * MAX_OFFSET / self.bin_hz + 1
        )
        families["cells"], families["lowest"] = np.ceil(offsets), -offsets / 2
        # With few lines, a low cap would leave even a strong comb short of the threshold.
        cap = max(5.0, 100 / families["lines"].min())
        values, chances = _capped_bin(cap)
        self.mean_bin = float(values @ chances)
        self._laws = [
            laws.sum_of(values, chances, lines).best_of(2 * cells * len(FAMILIES))
            for lines, cells in families[["lines", "cells"]].tolist()
            if self.narrow
        ]
        widest = ((families["lines"] // 2 + 1) * families["spacing"]).max() + LANES
        reach = ceil(widest / comb.PART) * comb.PART
        starts = [self._starts(family, reach) for family in families]
        families["first_start"] = _firsts(starts)
        self._columns = [_columns(family) for family in FAMILIES]
        codes = [
            _code_spectra(family, int(lines))
            for family, lines in zip(FAMILIES, families["lines"], strict=True)
        ]
        families["first_code"] = _firsts(codes)
        families["code_length"] = [family.code_length for family in FAMILIES]
        families["columns"] = list(map(len, self._columns))
        tested = (
            families["lines"] * np.array([f.symbol_rate for f in FAMILIES]) > FEWEST_LINES * 1e6
        )
        taps = RESPONSE_SECONDS * families["lines"] * families["spacing"] * self.bin_hz
        families["taps"] = np.maximum(2, np.rint(taps)) * tested
        ffts = [
            plan_vector_fft(int(n) if used else 2)
            for n, used in zip(families["lines"], tested, strict=True)
        ]
        tables = list(zip(*ffts, strict=True))
        for name, table in zip(
            ("first_radix", "first_twiddle", "first_order"), tables, strict=True
        ):
            families[name] = _firsts(table)
        self._plan = comb.Plan(
            fft,
            reach,
            fft.rest.order[np.arange(-reach, reach, LANES) // LANES % len(fft.rest.order)],
            np.float32(cap),
            self.mean_bin,
            gate * float(values**2 @ chances - self.mean_bin**2) ** 0.5,
            gate > -inf,
            self.narrow,
            self.bin_hz * self.clock_per_hz,
            families,
            np.concatenate(starts),
            as_vectors(np.concatenate(codes)),
            *VectorFft(*map(np.concatenate, tables)),
        )
        self.lines, self._local = families["lines"], threading.local()

    def _lines(self, family: Family, probe: bool) -> int:
        """As many as the band holds. The code test needs a number that it can transform."""
        most = int(USABLE_BAND * self.rate / family.symbol_rate)
        if most * family.symbol_rate <= FEWEST_LINES * 1e6:
            return most
        band = min(BAND_HZ, self.rate / 2) if self.paired else BAND_HZ
        return vector_size_within(
            min(band / family.symbol_rate, most, PROBE_LINES if probe else inf)
        )

    @staticmethod
    def _starts(family: np.void, reach: int) -> Indices:
        lines, spacing = family["lines"], family["spacing"]
        places = reach + family["lowest"] + (np.arange(lines) - lines // 2) * spacing
        return np.asarray(np.rint(np.r_[places, places + 0.5]), np.int64)

    def __call__(self, x: Raw, firsts: Indices) -> Searched:
        """The windows that start at `firsts`."""
        combs, matches = self.search(x, firsts)
        log10_p = self._log10_p(combs, matches)
        # Two clicks a symbol apart make a comb too, so a match must outlast a limiter.
        doubtful = np.flatnonzero(
            (log10_p < SURE_LOG10_P) & (self.narrow | (log10_p > CLICKS_LOG10_P))
        )
        for start in range(0, len(doubtful), LIMITED_ROWS):
            some = doubtful[start : start + LIMITED_ROWS]
            log10_p[some] = np.maximum(log10_p[some], self._limited(x, firsts[some]))
            # The edges of a strong signal's symbols are clicks too, which it hides from a limiter.
            some = some[matches["energy"][some] > HIDES_CLICKS * self.size * matches["floor"][some]]
            if self.narrow and len(some):
                flat = _as_raw(flattened(x, firsts[some], self.size, comb.PART))
                again = self._limited(flat, self.size * np.arange(len(some)))
                log10_p[some] = np.maximum(log10_p[some], again)
        return Searched(np.minimum(log10_p, 0), combs, matches)

    def _limited(self, x: Raw, firsts: Indices) -> Floats:
        """log10 p of these windows, behind a limiter."""
        limit(x, firsts, rows := np.empty((len(firsts), self.size), np.complex64))
        return self._log10_p(*self.search(_as_raw(rows), self.size * np.arange(len(firsts))))

    def search(self, x: Raw, firsts: Indices) -> tuple[Floats, Records]:
        if not hasattr(self._local, "work"):
            self._local.work = comb.new_work(self._plan)
        combs, matches = (
            np.empty((len(firsts), len(FAMILIES), 2)),
            np.empty(len(firsts), comb.MATCH),
        )
        comb.search(self._plan, x, firsts, self._local.work, combs, matches)
        return combs, matches

    def _log10_p(self, combs: Floats, matches: Records) -> Floats:
        """The code test's, and in a narrow band the comb's too. They share the Pfa."""
        if not self.narrow:
            return matches["log10_p"].copy()
        least = np.min([law.log10_p(combs[:, i, 0]) for i, law in enumerate(self._laws)], axis=0)
        if not self._plan.families["taps"].any():
            return np.asarray(least)
        return np.asarray(np.minimum(least, matches["log10_p"]) + np.log10(2))

    def best(self, window: Samples) -> Candidate | None:
        combs, matches = self.search(raw(window), _FIRST)
        code_p, index, column, offset, delay, share, rival, energy, *_ = matches.item(0)
        log10_p = float(self._log10_p(combs, matches)[0]) if self.narrow else code_p
        if not log10_p < SURE_LOG10_P:
            return None
        inside = self._local.work.levels.copy()
        beyond = self.size - comb.PART * len(inside)
        outside = (
            (self.size * energy - comb.PART * float(inside.sum())) / beyond if beyond > 0 else 0
        )
        levels = Levels(inside, outside, comb.PART / self.size, self.rate)
        if self.narrow and not (code_p < SURE_LOG10_P and share > CODE_MARGIN * rival):
            sums, offsets = combs[0].T
            index = int(np.argmax((sums - self.lines * self.mean_bin) / np.sqrt(self.lines)))
            return Candidate(
                FAMILIES[index], None, float(offsets[index]) * self.bin_hz, 0.0, log10_p, levels
            )
        family, (alias, code) = FAMILIES[index], self._columns[index][column]
        start = self.size / 2 + delay * self.rate / family.symbol_rate
        hertz = offset * self.bin_hz + alias * family.symbol_rate
        return Candidate(family, code, hertz, start, log10_p, levels)


preamble_search = lru_cache(8)(PreambleSearch)


def _as_raw(rows: Samples) -> Raw:
    return Raw(as_bytes(rows), 3, np.float32(1))


def _firsts(parts: "list[Samples] | tuple[Samples, ...]") -> Indices:
    """Where each begins, when they are joined."""
    return np.cumsum([0, *map(len, parts[:-1])])


def _capped_bin(cap: float) -> tuple[Floats, Floats]:
    """The values and chances of w in noise: a bin's share of its part is Beta(1, PART - 1)."""
    edges = np.r_[0, np.geomspace(0.02, comb.PART, 300)]
    middles = (edges[1:] + edges[:-1]) / 2
    chances = -np.diff((1 - edges / comb.PART) ** (comb.PART - 1))
    return np.minimum(middles, middles * comb.LEAK + cap * (1 - comb.LEAK)), chances


def _columns(family: Family) -> list[tuple[int, int]]:
    """Each code, with each number of whole lines by which the carrier may be off."""
    aliases = int(MAX_OFFSET / family.symbol_rate + 0.4)
    return list(product(range(-aliases, aliases + 1), family.codes))


def _code_spectra(family: Family, lines: int) -> Samples:
    """A period of each column's spectrum from the lowest line on, as rows of lanes."""
    columns, length = _columns(family), family.code_length
    spectra = np.zeros((-(-len(columns) // LANES) * LANES, length), complex)
    for row, (alias, code) in zip(spectra, columns, strict=False):
        spectrum = np.roll(np.fft.fft(preamble_code(code)), lines // 2 + alias)
        row[:] = spectrum / np.abs(spectrum)
    return spectra.reshape(-1, LANES, length).transpose(0, 2, 1).reshape(-1, LANES)
