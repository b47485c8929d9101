"""A look at one quiet place in a tile, for its noise level and its steady tones."""

import math

import numpy as np

from rxpipe.blocks.detectors.auto.screen.measures import Screen, test_start
from rxpipe.blocks.detectors.preamble_search import Search, search_window
from rxpipe.blocks.kernels.tone_removal import block_mean, tabulate_tone, tone_amplitude
from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, cursor_at, load_samples, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.vector import LANES, add_norm, broadcast

PLACES, GLANCE_SAMPLES = 8, 128
"""The quietest of so many places is taken, judged by three glances of so many samples at each."""
SYNC_LOG10_P = -10.0
"""A place that passes the preamble test this well holds a SYNC, and does not show the noise."""
DC_SHARE, DC_DEVIATIONS = 0.9, 4.0
"""A tone is DC if a block's mean holds this share of its amplitude, and another block's mean lies
within so many standard deviations of that."""


@helper
def _quietest_window(screen: Screen, x: Cursor, size: int) -> int:
    tile = screen.tile
    quietest, lowest = tile.first, np.inf
    for place in range(PLACES):
        window = tile.first + (2 * place + 1) * (tile.stop - tile.first) // (2 * PLACES)
        energy = broadcast(0.0)
        for glance in range(3):
            first = test_start(screen, window, size) + glance * (size - GLANCE_SAMPLES) // 2
            for n in range(first, first + GLANCE_SAMPLES, LANES):
                energy = add_norm(energy, load_samples(x.data, x.kind, n) * x.gain)
        if reduce_sum(energy) < lowest:
            quietest, lowest = window, reduce_sum(energy)
    return int(quietest)


@helper
def _set_tones(screen: Screen, search: Search, quiet: Cursor, far: Cursor) -> None:
    """Take out the tones that `search` found at `quiet`. `far` is another block of the tile."""
    remover, tile = screen.remover, screen.tile
    tile.tones = search.match.tone_count
    for tone in range(tile.tones):
        cycles = search.match.tones[tone]
        if search.plan.fft.paired:  # Adding pairs of samples has folded two frequencies together.
            tabulate_tone(remover, tone, cycles / 2)
            lower = abs(tone_amplitude(remover, tone, quiet))
            tabulate_tone(remover, tone, (cycles + 1) / 2)
            cycles = (cycles + (abs(tone_amplitude(remover, tone, quiet)) > lower)) / 2
        tabulate_tone(remover, tone, cycles)
    if tile.tones == 1:  # DC alone is subtracted as a constant, which is far cheaper.
        here, there = block_mean(remover, quiet), block_mean(remover, far)
        deviation = math.sqrt(tile.noise / screen.caf.block_samples)
        is_steady = abs(here - there) < DC_DEVIATIONS * deviation
        if is_steady and abs(here) > DC_SHARE * abs(tone_amplitude(remover, 0, quiet)):
            tile.dc, tile.tones = (here + there) / 2, 0


@helper
def survey(screen: Screen, search: Search, x: Cursor) -> None:
    """Set the tile's noise and tones, from the spectrum that the preamble test computes anyway."""
    tile = screen.tile
    tile.noise, tile.tones, tile.dc = 0.0, 0, 0j
    if tile.samples < search.size:
        return
    window = _quietest_window(screen, x, search.size)
    quiet = cursor_at(x, test_start(screen, window, search.size))
    if search_window(search, quiet, 0) > SYNC_LOG10_P:
        tile.noise, far_block = search.match.floor, (window + tile.blocks // 2) % tile.blocks
        _set_tones(screen, search, quiet, cursor_at(x, far_block * screen.caf.block_samples))
        if not tile.thorough:  # Under overload there is no time to take them out.
            tile.tones = 0
