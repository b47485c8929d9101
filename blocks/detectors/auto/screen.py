"""The screen: one cheap pass over a tile, which says where a costly test is worth its time.

It gives each block's power, and the evidence of a SYNC from the CAF of the samples' signs.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.preamble_search import MAX_OFFSET, USABLE_BAND, WINDOW_SECONDS
from rxpipe.blocks.kernels.comb import MOST_TONES
from rxpipe.blocks.kernels.lag_comb import EVIDENCE, LagComb, weigh
from rxpipe.blocks.kernels.sign_caf import RUN, SignCaf, count_lags, new_sign_caf, read_block
from rxpipe.blocks.kernels.symbol_fold import Folder, new_folder
from rxpipe.blocks.kernels.tone_removal import (
    ToneRemover,
    block_mean,
    new_tone_remover,
    remove_tones,
    tabulate_tone,
    tone_amplitude,
)
from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, cursor_at, cursor_of
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.lanes import Geometry
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import LANES, as_vectors, floats, vectors
from rxpipe.blocks.phy.channels import CHIP_RATE, SLICE_BELOW
from rxpipe.blocks.phy.preambles import FAMILIES, Family
from rxpipe.blocks.samples import Floats, Indices, Record, Records

LAGS = 16
"""Each family has room for so many."""
LAGS_BELOW = ((SLICE_BELOW, LAGS, 33e-6), (900e6, 7, 16.5e-6), (np.inf, 5, 12.5e-6))
"""Below each rate, how many it takes, and the longest. Twice as many reach about 1.2 dB deeper,
but counting them is most of the receiver's work."""
SUMMED_RATE, MOST_SUMMED = 450e6, 8
"""Neighbours are added before their sign is taken, as many as span one period of this rate."""
FLOOR_BLOCKS = 8
"""A tile's floor is the lowest mean power of so many blocks in a row."""
RISEN_BY = 4.6
"""In deviations of a window's power. The floor itself lies about 1.5 below the mean."""
BLIND_ABOVE = 2.0
"""The screen cannot vouch for quiet where interference weakens it by more than this factor."""
STEADY_WITHIN = 4.0
"""In deviations of a block's mean. A tone that moves by more between two blocks is not DC."""
NARROWBAND_SCATTER = 5.0
"""Of the CAF's variance, over that in white noise. No signal that fills a channel gives so much."""

BLOCK = np.dtype([("power", "f8"), ("level", "f8"), ("roughness", "f8")])
"""The level is the power without tones."""
CELL = np.dtype([("family", "i8"), ("period", "f8"), ("offset", "f8")])
"""A family, its symbol in samples, and a carrier offset in cycles a sample."""
TILE = np.dtype(
    [
        ("first", "i8"),  # Its own windows, which count from the first block of its context.
        ("stop", "i8"),
        ("blocks", "i8"),  # With the context.
        ("samples", "i8"),
        ("tones", "i8"),  # How many are taken out.
        ("dc", "c16"),  # If it is the only one, it is subtracted instead, which is far cheaper.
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
    folder: Folder
    remover: ToneRemover
    tile: Record
    blocks: Records
    evidence: Records
    """For each window."""


def new_screen(rate: float, geometry: Geometry, blocks: int) -> Screen:
    """For tiles of up to so many `blocks`, with their context."""
    hop, narrow = geometry.hop_samples, rate < SLICE_BELOW
    summed = min(MOST_SUMMED, max(1, int(rate / SUMMED_RATE)))
    lags, cells, weights = _grid(rate)
    columns = {
        n * LAGS + k: lag for n, own in enumerate(lags) for k, lag in enumerate(own.tolist())
    }
    span = 1 if narrow else 2  # In blocks: about a sixth of a SYNC, or a quarter.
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
        4 if narrow else 6,
        vectors(2 * width // LANES),
        vectors(blocks + 1, len(weights)),
        np.zeros((blocks + 1, len(FAMILIES))),
    )
    comb.running.fill(0)
    return Screen(
        new_sign_caf(hop, span, blocks, summed, columns, width),
        comb,
        cells,
        new_folder(cells["period"].max(), summed),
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
    for number, (family, lag, own) in enumerate(zip(FAMILIES, lags, weights, strict=True)):
        offsets = _offsets(family, rate, lag.max())
        cells += [(number, rate / family.symbol_rate, offset) for offset in offsets]
        turned = own * np.exp(2j * np.pi * np.outer(offsets, lag))
        tables.append(np.pad(turned, ((0, 0), (0, LAGS - len(lag)))).reshape(-1, LANES, LAGS))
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
    """In cycles a sample. From one to the next, the longest lag turns by a quarter or less."""
    width = min(family.symbol_rate, np.inf if rate < SLICE_BELOW else 2 * MAX_OFFSET) / rate
    count = math.ceil(4 * width * longest_lag / LANES) * LANES
    return ((np.arange(count) + 0.5) / count - 0.5) * width


@helper
def set_tones(screen: Screen, match: Record, paired: bool, x: Cursor, far: Cursor) -> None:
    """Take out the tones that a preamble test found at `x`. `far` is another block of the tile."""
    remover, tile = screen.remover, screen.tile
    tile.tones = match.tone_count
    for tone in range(match.tone_count):
        cycles = match.tones[tone]
        if paired:  # Adding pairs of samples has folded two frequencies together.
            tabulate_tone(remover, tone, cycles / 2)
            lower = abs(tone_amplitude(remover, tone, x))
            tabulate_tone(remover, tone, (cycles + 1) / 2)
            cycles = (cycles + (abs(tone_amplitude(remover, tone, x)) > lower)) / 2
        tabulate_tone(remover, tone, cycles)
    if tile.tones == 1:
        own = abs(tone_amplitude(remover, 0, x))
        here, there = block_mean(remover, x), block_mean(remover, far)
        error = math.sqrt(tile.noise / screen.caf.block_samples)
        if abs(here) > 0.9 * own and abs(here - there) < STEADY_WITHIN * error:
            tile.dc, tile.tones = (here + there) / 2, 0


@helper
def screen_tile(screen: Screen, x: Cursor) -> None:
    tile, hop, blocks = screen.tile, screen.caf.block_samples, screen.blocks
    size, span = tile.read_samples, screen.caf.span_blocks
    for n in range(tile.blocks):
        own, removed = cursor_at(x, n * hop), size * abs(tile.dc) ** 2
        if tile.tones:
            removed = remove_tones(screen.remover, tile.tones, own)
            own = cursor_of(floats(screen.remover.cleaned))
        energy, blocks[n].roughness = read_block(screen.caf, n, own, size, tile.dc, tile.thorough)
        blocks[n].level = energy / size if energy < 1e30 else np.nan
        blocks[n].power = blocks[n].level + removed / size
        if tile.thorough and (n + 1) % span == 0:
            count_lags(screen.caf, n // span, cursor_at(x, (n + 1) * hop))
    if tile.thorough:
        weigh(
            screen.comb,
            screen.caf.sums,
            tile.blocks // span,
            tile.first,
            tile.stop,
            screen.evidence,
        )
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
    count, power, roughness = screen.comb.window_blocks, 0.0, 0.0
    for n in range(number, number + count):
        power, roughness = power + screen.blocks[n].power, roughness + screen.blocks[n].roughness
    window.power = power / count / unit_power
    window.statistic = 0.0 * power  # It keeps a NaN.
    if screen.tile.read_samples >= 2 * RUN and count == 2:  # Else it is too noisy to follow bursts.
        # A narrowband interferer is rough too, and must not carry an event on.
        narrowband = screen.tile.thorough and screen.evidence[number].variance > NARROWBAND_SCATTER
        window.level = level_of(screen, number) / unit_power
        window.roughness = 0.0 if narrowband else roughness / count


@inline
def level_of(screen: Screen, window: int) -> float:
    level = 0.0
    for n in range(window, window + screen.comb.window_blocks):
        level += screen.blocks[n].level
    return level / screen.comb.window_blocks


@inline
def has_risen(screen: Screen, window: int, deviations: float) -> bool:
    rise = level_of(screen, window) - screen.tile.floor
    return bool(rise > deviations * screen.tile.deviation / math.sqrt(screen.comb.window_blocks))


@inline
def is_weakened(screen: Screen, window: int, factor: float) -> bool:
    """Interference both drowns the signs and scatters their CAF. Under overload it is ignored."""
    scatter = math.sqrt(max(1.0, screen.evidence[window].variance))
    clear = level_of(screen, window) * scatter <= factor * screen.tile.noise
    return bool(screen.tile.thorough and not clear)


@inline
def is_blind(screen: Screen, window: int) -> bool:
    return is_weakened(screen, window, BLIND_ABOVE)
