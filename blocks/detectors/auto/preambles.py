"""Where a tile gets the preamble test, and which windows then belong to a frame.

A *probe* takes a quarter of a SYNC, which is enough for all but weak frames. The *long test* takes
a whole one. In a narrow band both are the long test.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.detectors.auto.bursts import Run
from rxpipe.blocks.detectors.auto.screen import (
    RISEN_BY,
    Screen,
    has_risen,
    is_blind,
    is_weakened,
    level_of,
)
from rxpipe.blocks.detectors.preamble import comb_strengths
from rxpipe.blocks.detectors.preamble_search import Search, search_window
from rxpipe.blocks.kernels.comb import SLOWEST
from rxpipe.blocks.kernels.symbol_fold import repetition
from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, cursor_at, load_samples, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.vector import LANES, add_norm, broadcast
from rxpipe.blocks.samples import Record, Records

PROBE_OPENS = 5.5
"""Of the screen's short T. A probe can hardly find a SYNC that gives less."""
GROWING, FADING = 1.05, 2.0
"""Of the short T in the next span, and in the one before, over its own. Above these, a probe would
hold only the start of a SYNC, or its end."""
FOLD_OPENS, FOLD_NEEDLESS, FOLD_CONFIRMS = 3.75, 5.0, 3.4
"""Between the first two, the screen's long T must be confirmed by a z of the third."""
DROWNED_BY, DROWNED_OPENS = 8.0, 10.0
"""Where the screen is weakened by the first, probes reach deeper than it does. So its long T opens
a test only above the second, as when the frame's own power is the cause."""
PROBED_RISE = 6.0
"""In deviations of a window's power. A SYNC that rises less is left to its T, if there is one."""
SUSPECT_LOG10_P, CLEAR_LOG10_P = -2.5, -40.0
"""Between these, a test has seen something that a longer or a neighbouring one may see better."""
SURVEY_PLACES, LOOK_SAMPLES = 8, 128
LIKE_THE_SYNC = (0.1, 2.5)
"""The rise in power of a frame's other fields, as a share of its SYNC's."""
WIDEBAND_SHARE = 0.1
"""Of a rise, that must show in the whole band for the rise to be the frame's own."""

TESTS = np.dtype(
    [("probed", "?"), ("long_tested", "?"), ("clear", "?"), ("log10_p", "f4")], align=True
)
"""For a window. The result is that of its latest test."""


class Finder(NamedTuple):
    screen: Screen
    probe: Search
    long: Search
    long_opens: float
    """Of the screen's long T. Where symbols cannot be folded, it alone opens the long test."""
    blind_windows: int
    """Between probes where the screen is blind, so that any SYNC of 64 symbols holds one."""
    frame_blocks: int
    """How far a frame is taken to reach from where it was found. What goes on is tested anew."""
    cost: float
    """Taken off the test's statistic, for the share of the Pfa that it has."""
    threshold: float
    tests: Records
    """For each window."""
    framed: NDArray[np.bool]
    """For each block, whether a frame that was found explains its power."""


@inline
def place_of(finder: Finder, search: Search, window: int) -> int:
    """Where a test begins that is centred on a window, as far as the samples allow."""
    screen, hop = finder.screen, finder.screen.caf.block_samples
    first = window * hop + (screen.comb.window_blocks * hop - search.size) // 2
    return int(max(0, min(first, screen.tile.samples - search.size)))


@helper
def _test(finder: Finder, long: bool, x: Cursor, window: int, run: Run) -> float:
    """Returns log10 p."""
    search, screen = finder.long if long else finder.probe, finder.screen
    tile, done, hop = screen.tile, finder.tests[window], screen.caf.block_samples
    long |= search.narrow
    if tile.samples < search.size or (done.long_tested if long else done.probed):
        return float(done.log10_p)
    first = place_of(finder, search, window)
    log10_p = search_window(search, cursor_at(x, first), 0)
    done.probed, done.long_tested, done.log10_p = True, done.long_tested or long, log10_p
    # A probe holds only four of the slowest symbols, which are too few to start a receiver from.
    done.clear |= log10_p < CLEAR_LOG10_P and (long or search.found.family != SLOWEST)
    own, statistic = run.windows[window - tile.first], -log10_p - finder.cost
    own.skipped = False
    if search.narrow:
        comb_strengths(search, run.strengths[window - tile.first])
    if search.found.log10_p < own.candidate.log10_p:
        own.candidate = search.found
        own.candidate.first = first - window * hop
    # Three windows, so that a SYNC's probes lie within the default hold of each other.
    beside = 0 if search.narrow else 1
    reach = max(
        window * hop - first, first + search.size - (window + screen.comb.window_blocks) * hop
    )
    for n in range(max(tile.first, window - beside), min(tile.stop, window + beside + 1)):
        marked = run.windows[n - tile.first]
        if statistic > marked.statistic:
            marked.statistic, marked.hit_reach = statistic, reach + beside * hop
    if statistic > finder.threshold and not finder.framed[window]:
        _follow_power(finder, window, search.match.floor)
    return log10_p


@helper
def _follow_power(finder: Finder, window: int, wideband_level: float) -> None:
    """Mark the blocks around a SYNC for as long as their power stays like its own."""
    screen, tile = finder.screen, finder.screen.tile
    rise = level_of(screen, window) - tile.floor
    if not (
        has_risen(screen, window, RISEN_BY) and wideband_level - tile.noise > WIDEBAND_SHARE * rise
    ):
        return
    noise = 2.5 * tile.deviation
    least, most = max(LIKE_THE_SYNC[0] * rise, noise), LIKE_THE_SYNC[1] * rise + noise
    middle = window + screen.comb.window_blocks // 2
    for way in (1, -1):
        for n in range(middle - (way < 0), middle + way * finder.frame_blocks, way):
            if not (0 <= n < tile.blocks and least < screen.blocks[n].level - tile.floor < most):
                break
            finder.framed[n] = True


@helper
def framed_blocks(finder: Finder, window: int, beside: int) -> int:
    """How many of a window's blocks, and of so many on either side, lie in a found frame."""
    stop, count = window + finder.screen.comb.window_blocks + beside, 0
    for n in range(max(0, window - beside), min(finder.screen.tile.blocks, stop)):
        count += finder.framed[n]
    return count


@helper
def quietest_window(finder: Finder, x: Cursor) -> int:
    """Of a few that are spread over the tile, by a glance at each."""
    tile, size = finder.screen.tile, finder.probe.size
    best, lowest = tile.first, np.inf
    for n in range(SURVEY_PLACES * (tile.samples >= size)):
        window = tile.first + (2 * n + 1) * (tile.stop - tile.first) // (2 * SURVEY_PLACES)
        energy = broadcast(0.0)
        for part in range(3):
            first = place_of(finder, finder.probe, window) + part * (size - LOOK_SAMPLES) // 2
            for i in range(first, first + LOOK_SAMPLES, LANES):
                energy = add_norm(energy, load_samples(x.data, x.kind, i) * x.gain)
        if reduce_sum(energy) < lowest:
            best, lowest = window, reduce_sum(energy)
    return int(best)


@inline
def _shows_sync(evidence: Record, cell: int) -> bool:
    """Whether the screen plainly shows a SYNC of this family, and about this offset."""
    return bool(evidence.short > PROBE_OPENS and abs(evidence.cell - cell) <= 2)


@helper
def _probe_evidence(finder: Finder, x: Cursor, run: Run) -> None:
    """Probe each SYNC that the screen shows plainly, once its evidence has stopped growing."""
    screen, tile, evidence = finder.screen, finder.screen.tile, finder.screen.evidence
    cell, level, rest_until, span = -1, 0.0, 0, screen.comb.span_blocks
    for window in range(tile.first, tile.stop):
        own = evidence[window]
        if not _shows_sync(own, cell):
            cell = -99
        known = cell >= 0 and level_of(screen, window) < 2 * level
        if known and (window < rest_until or framed_blocks(finder, window, 0)):
            continue
        growing = evidence[min(window + span, tile.stop - 1)].short > GROWING * own.short
        fading = evidence[max(window - span, tile.first)].short > FADING * own.short
        if own.short > PROBE_OPENS and not (growing or fading):
            found = -_test(finder, False, x, window, run) - finder.cost > finder.threshold
            cell, level = own.cell, level_of(screen, window)
            rest_until = window + (finder.blind_windows if found else 2)


@helper
def _probe_unexplained(finder: Finder, x: Cursor, run: Run) -> None:
    """Probe where the power rises, and where the screen is blind.

    A slow payload rises again and again, so each probe is followed by a rest.
    """
    screen, tile, rest_until, is_new = finder.screen, finder.screen.tile, 0, True
    least = PROBED_RISE if tile.thorough else RISEN_BY
    for window in range(tile.first, tile.stop):
        free = not framed_blocks(finder, window, 1)
        risen = free and has_risen(screen, window, least)
        is_new |= not risen
        if window < rest_until or not ((risen and is_new) or (free and is_blind(screen, window))):
            continue
        past_edge = (3 if finder.long.narrow else 2) * (risen and window > rest_until)
        place, is_new = min(window + past_edge, tile.stop - 1), False
        rest_until = place + finder.blind_windows
        if _test(finder, False, x, place, run) < SUSPECT_LOG10_P:
            _look_closer(finder, x, place, run)


@helper
def _look_closer(finder: Finder, x: Cursor, window: int, run: Run) -> None:
    """Give the long test to a window that a test found suspect, or else to its neighbours."""
    tile = finder.screen.tile
    if finder.tests[window].clear:
        return
    if not finder.tests[window].long_tested:
        _test(finder, True, x, window, run)
    elif not run.windows[window - tile.first].statistic > finder.threshold:
        for other in range(max(tile.first, window - 1), min(tile.stop, window + 2)):
            _test(finder, True, x, other, run)


@helper
def _is_new_peak(finder: Finder, window: int) -> bool:
    """Whether the long T peaks here, and no clear candidate lies near or on the same SYNC."""
    tile, evidence = finder.screen.tile, finder.screen.evidence
    reach = finder.screen.comb.long_spans * finder.screen.comb.span_blocks // 2
    for other in range(max(tile.first, window - reach), min(tile.stop, window + reach + 1)):
        ahead = evidence[other].long - evidence[window].long
        if ahead > 0 or (ahead == 0 and other < window) or finder.tests[other].clear:
            return False
    for other in range(window, tile.first - 1, -1):
        if not _shows_sync(evidence[other], evidence[window].cell):
            break
        if finder.tests[other].clear:
            return False
    return True


@helper
def _opens_long_test(finder: Finder, x: Cursor, window: int) -> bool:
    """Noise often gives a small peak of T, which folding the symbols tells from a SYNC's."""
    screen, long, evidence = finder.screen, finder.long, finder.screen.evidence[window]
    if not (evidence.long > min(FOLD_OPENS, finder.long_opens) and _is_new_peak(finder, window)):
        return False
    cell = screen.cells[evidence.long_cell]
    if not long.narrow and screen.tile.noise and is_weakened(screen, window, DROWNED_BY):
        return bool(evidence.long > DROWNED_OPENS)
    # Tones repeat too, and the slowest family has too few symbols.
    if long.narrow or screen.tile.tones or cell.family == SLOWEST:
        return bool(evidence.long > finder.long_opens)
    if evidence.long > FOLD_NEEDLESS or screen.tile.samples < long.size:
        return True
    own = cursor_at(x, place_of(finder, long, window))
    z = repetition(screen.folder, own, long.size, cell.period, cell.offset, screen.tile.dc)
    return z > FOLD_CONFIRMS


@helper
def find_preambles(finder: Finder, x: Cursor, run: Run, everywhere: bool) -> None:
    """Test a tile that has been screened. `run` holds its own windows."""
    tile = finder.screen.tile
    for n in range(tile.blocks):
        done, finder.framed[n] = finder.tests[n], False
        done.probed, done.long_tested, done.clear, done.log10_p = False, False, False, 0.0
    if everywhere:
        for window in range(
            tile.first + finder.blind_windows // 2, tile.stop, finder.blind_windows
        ):
            _test(finder, True, x, window, run)
        return
    if tile.thorough:
        _probe_evidence(finder, x, run)
    _probe_unexplained(finder, x, run)
    for window in range(tile.first, tile.stop * tile.thorough):
        opened = _opens_long_test(finder, x, window)
        if opened and _test(finder, True, x, window, run) < SUSPECT_LOG10_P:
            _look_closer(finder, x, window, run)
