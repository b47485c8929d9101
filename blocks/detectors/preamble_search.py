"""The preamble test: searching a window for a SYNC of any family, code and carrier offset."""

import math
from functools import lru_cache
from itertools import product
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.records import CANDIDATE
from rxpipe.blocks.kernels import comb
from rxpipe.blocks.kernels.comb import SURE_LOG10_P
from rxpipe.blocks.kernels.interference import BAND_HZ, USABLE_BAND
from rxpipe.blocks.kernels.limiter import flatten, limit
from rxpipe.blocks.kernels.tails import Tails, log10_tail
from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, cursor_of
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.long_fft import (
    VectorFft,
    nearest_size,
    plan_long_fft,
    plan_vector_fft,
    vector_size_within,
)
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import LANES, as_vectors, complexes, floats, vectors
from rxpipe.blocks.phy.channels import SLICE_BELOW, as_carrier
from rxpipe.blocks.phy.preambles import FAMILIES, Family, preamble_code
from rxpipe.blocks.samples import Floats, Indices, Record, Samples

WINDOW_SECONDS = 65e-6
"""The long test lasts as long as a SYNC of 64 symbols."""
PAIRED_FROM = 980e6
"""From this rate on, samples are added in pairs, which halves the cost and loses about 1 dB."""
PROBE_LINES = 600
"""The slowest family has four times as many, but its SYNC also meets four times as many probes."""
PROBE_GATE = 3.0
"""A probe tries the codes only on cells that lie this many deviations above the mean."""
MAX_OFFSET = 400e3
"""The search for the carrier covers 40 ppm of the highest channel."""
USUAL_CARRIER = 7.2e9
"""This lies between channels 5 and 9. It ties the clock's error to the offset if the carrier is
unknown."""
RESPONSE_SECONDS = 24e-9
FEWEST_LINES = 40
"""With fewer lines of 1 MHz, codes cannot be told apart."""
CODE_MARGIN = 1.3
"""In a slice, a code is named only if its share beats every other's by this factor."""
CLICKS_LOG10_P = -60.0
"""In a wide band, clicks never match a code better than this."""
CLICK_SHARE = 1e-3
"""Where a limiter takes less than this share of a window's energy, the window has no clicks that
matter."""
HIDES_CLICKS = 30.0
"""A signal with this multiple of the noise's power hides clicks from a limiter."""


class Search(NamedTuple):
    """The plan, and one job's work space and results."""

    plan: comb.Plan
    size: int
    is_slice: bool
    bin_hz: float
    tails: Tails
    """The law of each family's comb, which decides too in a slice."""
    columns: Indices
    """(family, column, 2): by how many whole lines the carrier is off, and the code."""
    work: comb.Work
    limited: Floats
    match: Record
    rematch: Record
    found: Record


def new_search(rate: float, center_freq: float | None, probe: bool = False) -> Search:
    """A probe takes a quarter of a SYNC, and cancels tones."""
    plan, size, tails = _plan(rate, carrier_of(center_freq), probe)
    columns = np.zeros((len(FAMILIES), plan.families["columns"].max(), 2), np.int64)
    for row, family in zip(columns, FAMILIES, strict=True):
        row[: len(_columns(family))] = _columns(family)
    records = map(new_record, (comb.MATCH, comb.MATCH, CANDIDATE))
    work = comb.new_work(plan), vectors(size // LANES, 2)
    return Search(plan, size, rate < SLICE_BELOW, rate / size, tails, columns, *work, *records)


def carrier_of(center_freq: float | None) -> float:
    return as_carrier(center_freq) or USUAL_CARRIER


def search_samples(rate: float, probe: bool = False) -> int:
    return min(2**20, nearest_size(WINDOW_SECONDS / (4 if probe else 1) * rate))


@lru_cache(16)
def _plan(rate: float, carrier: float, probe: bool) -> tuple[comb.Plan, int, Tails]:
    size, paired, is_slice = search_samples(rate, probe), rate >= PAIRED_FROM, rate < SLICE_BELOW
    fft, bin_hz = plan_long_fft(size >> paired, paired), rate / size
    families, symbol_rates = np.zeros(len(FAMILIES), comb.FAMILY), [f.symbol_rate for f in FAMILIES]
    families["spacing"] = np.divide(symbol_rates, bin_hz)
    families["lines"] = lines = [_lines(family, rate, probe) for family in FAMILIES]
    # A narrowband radio may be tuned anywhere within the channel.
    offsets = np.minimum(families["spacing"], inf if is_slice else 2 * MAX_OFFSET / bin_hz + 1)
    families["cells"], families["lowest"] = np.ceil(offsets), -offsets / 2
    # With few lines, a low cap would leave even a strong comb short of the threshold.
    values, chances = _capped_bin(cap := max(5.0, 100 / min(lines)))
    mean = float(values @ chances)
    combs = [
        laws.sum_of(values, chances, count).best_of(2 * cells * len(FAMILIES))
        for count, cells in families[["lines", "cells"]].tolist()
        if is_slice
    ]
    widest = ((families["lines"] // 2 + 1) * families["spacing"]).max() + LANES
    reach = ceil(widest / comb.PART) * comb.PART
    starts = [_starts(family, reach) for family in families]
    codes = list(map(_code_spectra, FAMILIES, lines))
    families["first_start"], families["first_code"] = _firsts(starts), _firsts(codes)
    families["code_length"] = [family.code_length for family in FAMILIES]
    families["columns"] = [len(_columns(family)) for family in FAMILIES]
    band_hz = np.multiply(lines, symbol_rates)
    tested = band_hz > FEWEST_LINES * 1e6
    families["taps"] = np.maximum(2, np.rint(RESPONSE_SECONDS * band_hz)) * tested
    tables = list(zip(*map(plan_vector_fft, np.where(tested, lines, 2).tolist()), strict=True))
    for name, table in zip(("first_radix", "first_twiddle", "first_order"), tables, strict=True):
        families[name] = _firsts(table)
    plan = comb.Plan(
        fft,
        reach,
        fft.rest.order[np.arange(-reach, reach, LANES) // LANES % len(fft.rest.order)],
        np.float32(cap),
        mean,
        PROBE_GATE * float(values**2 @ chances - mean**2) ** 0.5 if probe else -inf,
        probe,
        is_slice,
        bin_hz / carrier,
        families,
        np.concatenate(starts),
        as_vectors(np.concatenate(codes)),
        *VectorFft(*map(np.concatenate, tables)),
    )
    return plan, size, laws.tabulate(combs or [laws.LOG10_P])


def _lines(family: Family, rate: float, probe: bool) -> int:
    """As many as the band holds. The code test needs a number that it can transform."""
    most = int(USABLE_BAND * rate / family.symbol_rate)
    if most * family.symbol_rate <= FEWEST_LINES * 1e6:
        return most
    band = min(BAND_HZ, rate / 2) if rate >= PAIRED_FROM else BAND_HZ
    return vector_size_within(min(band / family.symbol_rate, most, PROBE_LINES if probe else inf))


def _starts(family: np.void, reach: int) -> Indices:
    lines, spacing = family["lines"], family["spacing"]
    places = reach + family["lowest"] + (np.arange(lines) - lines // 2) * spacing
    return np.asarray(np.rint(np.r_[places, places + 0.5]), np.int64)


@helper
def _log10_p(search: Search, x: Cursor, fetched: int, match: Record) -> float:
    """The code test's, and in a slice the comb's too. They share the Pfa."""
    comb.search(search.plan, search.work, x, fetched, match)
    least, tests = float(match.log10_p), 1
    if search.is_slice:
        for family in range(comb.FAMILY_COUNT):
            least = min(least, log10_tail(search.tails, family, match.comb_sums[family]))
            tests = 2 if search.plan.families[family].taps else tests
    return min(0.0, least + math.log10(tests))


@helper
def search_window(search: Search, x: Cursor, fetched: int) -> float:
    """log10 p for the window at `x`. It fills `match`, and `found` if there is a candidate."""
    match, limited = search.match, floats(search.limited)
    log10_p = _log10_p(search, x, fetched, match)
    # Two clicks a symbol apart make a comb too, so a match must outlast a limiter.
    if log10_p < SURE_LOG10_P and (search.is_slice or log10_p > CLICKS_LOG10_P):
        if limit(x, search.size, limited) > CLICK_SHARE:
            log10_p = max(log10_p, _log10_p(search, cursor_of(limited), 0, search.rematch))
        # The edges of a strong signal's symbols are clicks too, which it hides from a limiter.
        if search.is_slice and match.energy > HIDES_CLICKS * search.size * match.floor:
            flatten(search.plan.fft, x, comb.PART, complexes(search.work.spectrum), limited)
            limit(cursor_of(limited), search.size, limited)
            log10_p = max(log10_p, _log10_p(search, cursor_of(limited), 0, search.rematch))
    search.found.log10_p = 0.0
    if log10_p < SURE_LOG10_P:
        _describe(search, log10_p)
    return log10_p


@helper
def _describe(search: Search, log10_p: float) -> None:
    match, found, families = search.match, search.found, search.plan.families
    found.log10_p, found.test_samples, found.code, found.symbol_start = log10_p, search.size, 0, 0.0
    named = match.log10_p < SURE_LOG10_P and match.share > CODE_MARGIN * match.rival
    if named or not search.is_slice:
        spacing, column = families[match.family].spacing, search.columns[match.family, match.column]
        found.family, found.code = match.family, column[1]
        found.symbol_start = search.size * (0.5 + match.delay / spacing)
        found.offset_hz = (match.offset + column[0] * spacing) * search.bin_hz
        return
    best = -np.inf
    for index in range(comb.FAMILY_COUNT):
        lines = families[index].lines
        score = (match.comb_sums[index] - lines * search.plan.mean) / math.sqrt(lines)
        if score > best:
            best, found.family = score, index
    found.offset_hz = match.comb_offsets[found.family] * search.bin_hz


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
    aliases = round(MAX_OFFSET / family.symbol_rate - 0.05)
    return list(product(range(-aliases, aliases + 1), family.codes))


def _code_spectra(family: Family, lines: int) -> Samples:
    """A period of each column's spectrum from the lowest line on, as rows of lanes."""
    columns, length = _columns(family), family.code_length
    spectra = np.zeros((-(-len(columns) // LANES) * LANES, length), complex)
    for row, (alias, code) in zip(spectra, columns, strict=False):
        spectrum = np.roll(np.fft.fft(preamble_code(code)), lines // 2 + alias)
        row[:] = spectrum / np.abs(spectrum)
    return spectra.reshape(-1, LANES, length).transpose(0, 2, 1).reshape(-1, LANES)
