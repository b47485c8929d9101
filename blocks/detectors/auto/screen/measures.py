"""The screen's one pass over a tile, which measures every window.

It gives each block's power, and scores how much the signs of the samples repeat as a SYNC does.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.preamble_search import MAX_OFFSET, WINDOW_SECONDS
from rxpipe.blocks.kernels.comb import SLOWEST
from rxpipe.blocks.kernels.interference import MOST_TONES, USABLE_BAND
from rxpipe.blocks.kernels.lag_comb import EVIDENCE, LagComb, weigh
from rxpipe.blocks.kernels.sign_caf import RUN, SignCaf, count_lags, new_sign_caf, read_block
from rxpipe.blocks.kernels.tone_removal import (
    ToneRemover,
    cleaned_samples,
    new_tone_remover,
    remove_tones,
)
from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, cursor_at
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.lanes import Geometry
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import LANES, as_vectors, vectors
from rxpipe.blocks.phy.channels import CHIP_RATE, SLICE_BELOW
from rxpipe.blocks.phy.preambles import FAMILIES, Family
from rxpipe.blocks.samples import Floats, Indices, Record, Records

LAGS = 16
"""Each family has room for so many."""
LAGS_BELOW = ((SLICE_BELOW, LAGS, 33e-6), (900e6, 7, 16.5e-6), (np.inf, 5, 12.5e-6))
"""Each row is a sample rate, and for lower rates the number of lags and the longest in seconds.
Twice as many lags reach about 1.2 dB deeper, but counting them is most of the receiver's work."""
SUMMED_RATE, MOST_SUMMED = 450e6, 8
"""Neighbours are added before their sign is taken, as many as span one period of this rate."""
FLOOR_BLOCKS = 8
"""A tile's floor is the lowest mean power of so many blocks in a row."""
NARROWBAND_SCATTER = 5.0
"""An interferer is narrowband if it multiplies the CAF's variance by more than this. No signal that
fills a channel does."""

BLOCK = np.dtype([("power", "f8"), ("level", "f8"), ("roughness", "f8")])
"""The level is the power without tones."""
CELL = np.dtype([("family", "i8"), ("period", "f8"), ("offset", "f8")])
"""A family, its symbol in samples, and a carrier offset in cycles a sample."""
TILE = np.dtype(
    [
        ("first", "i8"),  # Its own windows, which count from the first block of its context.
        ("stop", "i8"),
        ("number", "i8"),  # Of that block, since the last gap.
        ("blocks", "i8"),  # With the context.
        ("samples", "i8"),
        ("dc", "c16"),  # If it is the only tone, it is subtracted as a constant, which is cheaper.
        ("noise", "f8"),  # The level of the band without interferers, as white noise.
        ("floor", "f8"),
        ("deviation", "f8"),  # Of a block's level, in noise.
        ("read_samples", "i8"),  # Of each block.
        ("thorough", "?"),  # False under overload, when there is only the power to go by.
    ],
    align=True,
)


class Screen(NamedTuple):
    caf: SignCaf
    comb: LagComb
    cells: Records
    summed: int
    """How many neighbouring samples are added before their sign is taken."""
    remover: ToneRemover
    tile: Record
    blocks: Records
    evidence: Records
    """Each window's scores."""


def new_screen(rate: float, geometry: Geometry, blocks: int) -> Screen:
    """Make the work space for tiles of up to so many `blocks`, with their context."""
    hop, is_slice = geometry.hop_samples, rate < SLICE_BELOW
    summed = min(MOST_SUMMED, max(1, int(rate / SUMMED_RATE)))
    lags, cells, weights = _grid(rate)
    columns = {
        family * LAGS + k: lag
        for family, row in enumerate(lags)
        for k, lag in enumerate(row.tolist())
    }
    span = 1 if is_slice else 2  # In blocks: about a sixth of a SYNC, or a quarter.
    width, overlaps = len(FAMILIES) * LAGS, np.arange(1, summed) / summed
    comb = LagComb(
        LAGS,
        np.array(list(map(len, lags))),
        cells["family"][::LANES].copy(),
        weights,
        # By the arcsine law, since neighbouring sums share samples.
        span * hop / 2 * float(1 + 2 * np.sum((np.arcsin(overlaps) / (np.pi / 2)) ** 2)),
        geometry.window_blocks,
        span,
        4 // span,
        4 if is_slice else 6,
        vectors(2 * width // LANES),
        vectors(blocks + 1, len(weights)),
        np.zeros((blocks + 1, len(FAMILIES))),
    )
    comb.running.fill(0)
    return Screen(
        new_sign_caf(hop, span, blocks, summed, columns, width),
        comb,
        cells,
        summed,
        new_tone_remover(hop, MOST_TONES),
        new_record(TILE),
        np.zeros(blocks, BLOCK),
        np.zeros(blocks, EVIDENCE),
    )


@lru_cache(8)
def _grid(rate: float) -> tuple[tuple[Indices, ...], Records, Floats]:
    """Each family's lags, the cells, and the weights of a LagComb."""
    lags, weights = zip(*(_lags(family, rate) for family in FAMILIES), strict=True)
    cells, tables = [], []
    for number, (family, lag, weight) in enumerate(zip(FAMILIES, lags, weights, strict=True)):
        offsets = _offsets(family, rate, lag.max())
        cells += [(number, rate / family.symbol_rate, offset) for offset in offsets]
        rotated = weight * np.exp(2j * np.pi * np.outer(offsets, lag))
        tables.append(np.pad(rotated, ((0, 0), (0, LAGS - len(lag)))).reshape(-1, LANES, LAGS))
    return lags, np.array(cells, CELL), as_vectors(np.concatenate(tables).swapaxes(1, 2))


def _lags(family: Family, rate: float) -> tuple[Indices, Floats]:
    """The multiples of a symbol that keep most of a SYNC's CAF once rounded, and their weights."""
    most, longest = next(row[1:] for row in LAGS_BELOW if rate < row[0])
    seconds = np.arange(1, int(longest * family.symbol_rate) + 1) / family.symbol_rate
    lags = np.rint(seconds * rate)
    kept = np.sinc((lags - seconds * rate) * min(USABLE_BAND, CHIP_RATE / rate))
    weights = kept * (1 - seconds / WINDOW_SECONDS)
    best = np.sort(np.argsort(-weights, kind="stable")[:most])
    return lags[best].astype(np.int64), weights[best] / np.linalg.norm(weights[best])


def _offsets(family: Family, rate: float, longest_lag: int) -> Floats:
    """The offsets in cycles a sample. Between two, the longest lag turns by a quarter or less."""
    width = min(family.symbol_rate, np.inf if rate < SLICE_BELOW else 2 * MAX_OFFSET) / rate
    count = math.ceil(4 * width * longest_lag / 8) * 8
    # Spare lanes repeat the last offset, so that every processor searches the same grid.
    places = np.minimum(np.arange(math.ceil(count / LANES) * LANES), count - 1)
    return ((places + 0.5) / count - 0.5) * width


@helper
def measure_tile(screen: Screen, x: Cursor) -> None:
    """Fill `blocks` and `evidence`, and the tile's floor."""
    tile, hop, blocks = screen.tile, screen.caf.block_samples, screen.blocks
    size, span = tile.read_samples, screen.caf.span_blocks
    remover, has_tones = screen.remover, screen.remover.state.count > 0
    unit = size * remover.state.scale**2 if has_tones else size
    for n in range(tile.blocks):
        block, removed = cursor_at(x, n * hop), abs(tile.dc) ** 2
        if has_tones:
            removed, block = remove_tones(remover, block), cleaned_samples(remover)
        energy, blocks[n].roughness = read_block(screen.caf, n, block, size, tile.dc, tile.thorough)
        blocks[n].level = energy / unit if energy + removed < 1e30 else np.nan
        blocks[n].power = blocks[n].level + removed
        if tile.thorough and (n + 1) % span == 0:
            count_lags(screen.caf, n // span, cursor_at(x, (n + 1) * hop), block.kind)
    if tile.thorough:
        spans = tile.blocks // span
        weigh(screen.comb, screen.caf.sums, spans, tile.first, tile.stop, screen.evidence)
    least, count = np.inf, min(FLOOR_BLOCKS, tile.blocks)
    for first in range(tile.blocks - count + 1):
        levels = 0.0
        for n in range(first, first + count):
            levels += blocks[n].level
        least = levels if levels < least else least
    tile.floor = least / count
    tile.deviation = math.sqrt(max(tile.noise, tile.floor) * tile.floor / size)


@helper
def fill_window(screen: Screen, number: int, unit_power: float, window: Record) -> None:
    """Fill in all but a window's start, as it is before any test."""
    tile, count, power, roughness = screen.tile, screen.comb.window_blocks, 0.0, 0.0
    for n in range(number, number + count):
        power, roughness = power + screen.blocks[n].power, roughness + screen.blocks[n].roughness
    window.power, window.statistic = power / count / unit_power, np.nan if np.isnan(power) else 0.0
    window.in_candidate, window.skipped = False, not tile.thorough
    window.level = window.roughness = 0.0
    # In a slice, or from few samples, these two are too noisy to follow a burst by.
    if tile.read_samples >= 2 * RUN and count == 2:
        window.level = level_at(screen, number) / unit_power
        # A narrowband interferer is rough too, and must not carry a burst on.
        if not (tile.thorough and screen.evidence[number].variance > NARROWBAND_SCATTER):
            window.roughness = roughness / count


@inline
def level_at(screen: Screen, window: int) -> float:
    level = 0.0
    for n in range(window, window + screen.comb.window_blocks):
        level += screen.blocks[n].level
    return level / screen.comb.window_blocks


@inline
def rise_at(screen: Screen, window: int) -> float:
    """Above the tile's floor, in standard deviations. The floor lies about 1.5 below the mean."""
    deviation = screen.tile.deviation / math.sqrt(screen.comb.window_blocks)
    return float((level_at(screen, window) - screen.tile.floor) / deviation)


@inline
def interference_at(screen: Screen, window: int) -> float:
    """An interferer both drowns a SYNC's signs and scatters their CAF. Unknown noise gives inf."""
    scatter = math.sqrt(max(1.0, screen.evidence[window].variance))
    return float(level_at(screen, window) * scatter / screen.tile.noise)


@inline
def can_fold(screen: Screen, window: int) -> bool:
    """Tones repeat as a SYNC does, and the slowest family has too few symbols to fold."""
    family = screen.cells[screen.evidence[window].long_cell].family
    return bool(not screen.remover.state.count and family != SLOWEST)


@inline
def test_start(screen: Screen, window: int, size: int) -> int:
    """Where a test of so many samples begins, centred on a window as far as the tile allows."""
    hop = screen.caf.block_samples
    first = window * hop + (screen.comb.window_blocks * hop - size) // 2
    return int(max(0, min(first, screen.tile.samples - size)))
