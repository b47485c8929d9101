"""A look at one quiet place in a tile, for its noise level and its steady tones."""

import math

import numpy as np

from rxpipe.blocks.detectors.auto.screen.measures import Screen, test_start
from rxpipe.blocks.detectors.preamble_search import Search, search_window
from rxpipe.blocks.kernels.tone_removal import add_tone, begin_tones, tone_amplitude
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
def _frequency(screen: Screen, search: Search, tone: int, quiet: Cursor) -> float:
    """In cycles a sample. Adding pairs of samples has folded two frequencies together."""
    cycles = float(search.match.tones[tone])
    if not search.plan.fft.paired:
        return cycles
    lower = abs(tone_amplitude(screen.remover, quiet, cycles / 2))
    is_upper = abs(tone_amplitude(screen.remover, quiet, (cycles + 1) / 2)) > lower
    return (cycles + is_upper) / 2


@helper
def _steady_dc(screen: Screen, cycles: float, quiet: Cursor, far: Cursor) -> complex:
    """The mean of two blocks, if the tone at this frequency is that, and otherwise 0."""
    remover = screen.remover
    here, there = tone_amplitude(remover, quiet, 0.0), tone_amplitude(remover, far, 0.0)
    deviation = math.sqrt(screen.tile.noise / screen.caf.block_samples)
    is_steady = abs(here - there) < DC_DEVIATIONS * deviation
    is_dc = is_steady and abs(here) > DC_SHARE * abs(tone_amplitude(remover, quiet, cycles))
    return (here + there) / 2 if is_dc else 0j


@helper
def survey(screen: Screen, search: Search, x: Cursor) -> None:
    """Set the tile's noise and tones, from the spectrum that the preamble test computes anyway."""
    tile, found = screen.tile, search.match
    tile.noise, tile.dc, screen.remover.state.count = 0.0, 0j, 0
    if tile.samples < search.size:
        return
    window = _quietest_window(screen, x, search.size)
    quiet = cursor_at(x, test_start(screen, window, search.size))
    if not search_window(search, quiet, 0) > SYNC_LOG10_P:
        return
    tile.noise = found.floor
    begin_tones(screen.remover, x.kind, found.floor, found.energy / search.size)
    far = cursor_at(x, (window + tile.blocks // 2) % tile.blocks * screen.caf.block_samples)
    for tone in range(found.tone_count):
        cycles = _frequency(screen, search, tone, quiet)
        if found.tone_count == 1:
            tile.dc = _steady_dc(screen, cycles, quiet, far)
        if tile.thorough and tile.dc == 0:  # Under overload there is no time to take tones out.
            add_tone(screen.remover, cycles, x)
