"""From triggers to candidates, by the preamble test."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.detectors.auto.screen.measures import (
    Screen,
    level_at,
    rise_at,
    test_start,
)
from rxpipe.blocks.detectors.auto.screen.rules import Covered, Test
from rxpipe.blocks.detectors.preamble import comb_strengths
from rxpipe.blocks.detectors.preamble_search import Search, search_window
from rxpipe.blocks.detectors.records import CANDIDATE
from rxpipe.blocks.kernels.comb import SLOWEST
from rxpipe.blocks.kernels.symbol_fold import Folder, new_folder, repetition
from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, cursor_at
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.reference import copy_record, new_record
from rxpipe.blocks.samples import Floats, Indices, Record, Records

FAINT_LOG10_P, CLEAR_LOG10_P = -2.5, -40.0
"""A probe whose chance in noise lies between these is followed by the long test, which gains 0.4 dB
under Wi-Fi. Noise passes the first in one probe of 300, and the second is enough to decode from."""
FOLD_DEVIATIONS = 3.4
"""The long test follows if the folded symbols repeat by more deviations than this. Few of the peaks
that noise gives do, so it spares nine long tests in ten, at a cost of 0.4 dB."""
FRAME_RISE = 4.6
"""A SYNC whose power rises by more deviations, as noise seldom does, is followed through its frame.
That spares a busy band a third of its probes, and most of its coherence tests."""
FRAME_SECONDS = 260e-6
"""It is followed for up to this long, which covers a ranging frame."""
LIKE_THE_SYNC, LEVEL_DEVIATIONS = (0.1, 2.5), 2.5
"""The rise in power of a frame's other fields lies between these shares of its SYNC's, give or take
so many deviations of noise."""
WIDEBAND_SHARE = 0.1
"""Less of a rise than this in the whole band makes it an interferer's. Following that would hide
any other frame under the same Wi-Fi packet."""


class PreambleTests(NamedTuple):
    """The two tests, and their work space and results for one tile."""

    probe: Search
    long: Search
    folder: Folder
    penalty: float
    """Taken off the test's statistic, since it has only a share of the false-alarm rate."""
    threshold: float
    frame_windows: int
    covered: NDArray[np.uint8]
    """For each window, a `Covered`."""
    tested_samples: Indices
    """For each window, the length of the longest test that it has had."""
    candidates: Records
    counts: Record


def new_preamble_tests(
    screen: Screen, probe: Search, long: Search, penalty: float, threshold: float, rate: float
) -> PreambleTests:
    windows = len(screen.blocks)
    return PreambleTests(
        probe,
        long,
        new_folder(screen.cells["period"].max(), screen.summed),
        penalty,
        threshold,
        round(FRAME_SECONDS * rate / screen.caf.block_samples),
        np.zeros(windows, np.uint8),
        np.zeros(windows, np.int64),
        np.zeros(2 * windows, CANDIDATE),
        new_record(np.dtype([("candidates", "i8")])),
    )


@helper
def _frame_around(
    tests: PreambleTests, screen: Screen, window: int, search: Search
) -> tuple[int, int]:
    """The first window and the one after the last, over which the power stays like a SYNC's."""
    tile, blocks = screen.tile, screen.comb.window_blocks
    rise = level_at(screen, window) - tile.floor
    is_wideband = search.match.floor - tile.noise > WIDEBAND_SHARE * rise
    if not (is_wideband and rise_at(screen, window) > FRAME_RISE):
        return window, window + 1
    noise = LEVEL_DEVIATIONS * tile.deviation
    least, most = max(LIKE_THE_SYNC[0] * rise, noise), LIKE_THE_SYNC[1] * rise + noise
    first = stop = middle = window + blocks // 2
    while first > max(0, middle - tests.frame_windows):
        if not least < screen.blocks[first - 1].level - tile.floor < most:
            break
        first -= 1
    while stop < min(tile.blocks, middle + tests.frame_windows):
        if not least < screen.blocks[stop].level - tile.floor < most:
            break
        stop += 1
    return min(window, first), max(window + 1, stop - blocks + 1)


@helper
def _cover(tests: PreambleTests, first: int, stop: int, level: int) -> None:
    for window in range(max(0, first), min(len(tests.covered), stop)):
        tests.covered[window] = max(tests.covered[window], level)


@helper
def _explain_windows(
    tests: PreambleTests, screen: Screen, trigger: Record, search: Search, is_faint: bool
) -> tuple[int, int]:
    """The windows of the SYNC that `search` has just found. Unless it is faint, it covers them."""
    hop, blocks, window = screen.caf.block_samples, screen.comb.window_blocks, trigger.window
    first, stop = _frame_around(tests, screen, window, search)
    beside, half_sync = (search.size // hop - blocks + 1) // 2, tests.long.size // hop // 2
    low, high = min(trigger.first, window - beside), max(trigger.stop, window + beside + 1)
    if not is_faint:
        _cover(tests, low, high, Covered.ON_SYNC.value)
        # A window that holds only the frame's edge needs no test either, nor the rest of a SYNC.
        _cover(tests, first - blocks, stop + blocks, Covered.IN_FRAME.value)
        _cover(tests, window - half_sync, window + half_sync + 1, Covered.IN_FRAME.value)
    # If it is too weak to show its edges, it takes all that the screen saw.
    return (first, stop) if stop - first > 1 else (low, high)


@helper
def _add_candidate(
    tests: PreambleTests,
    screen: Screen,
    window: int,
    search: Search,
    span: tuple[int, int],
    windows: Records,
) -> None:
    """Keep the SYNC that `search` has just found at a window. It fills the windows of `span`."""
    tile, hop, blocks = screen.tile, screen.caf.block_samples, screen.comb.window_blocks
    first, stop, power = max(tile.first, span[0]), min(tile.stop, span[1]), 0.0
    for n in range(first, stop):
        windows[n - tile.first].in_candidate = True
        power += windows[n - tile.first].power / (stop - first)
    tested, origin = windows[window - tile.first], windows[0].start - tile.first * hop
    candidate = tests.candidates[tests.counts.candidates]
    copy_record(candidate, search.found)
    candidate.start, candidate.end = origin + first * hop, origin + (stop + blocks - 1) * hop
    candidate.statistic, candidate.window = tested.statistic, tested.start
    candidate.power = power if power < np.inf else tested.power
    candidate.test_start = origin + test_start(screen, window, search.size)
    tests.counts.candidates += 1


@helper
def _symbols_repeat(tests: PreambleTests, screen: Screen, x: Cursor, window: int) -> bool:
    cell, size = screen.cells[screen.evidence[window].long_cell], tests.long.size
    samples, dc = cursor_at(x, test_start(screen, window, size)), screen.tile.dc
    return repetition(tests.folder, samples, size, cell.period, cell.offset, dc) > FOLD_DEVIATIONS


@helper
def confirm_preamble(
    tests: PreambleTests,
    screen: Screen,
    x: Cursor,
    trigger: Record,
    windows: Records,
    strengths: Floats,
) -> bool:
    """Run a trigger's test. Returns whether it was a probe that saw something faint.

    `windows` and `strengths` are the tile's own, without its context.
    """
    window, tile = trigger.window, screen.tile
    is_probe = trigger.test == Test.PROBE.value or tile.samples < tests.long.size
    search = tests.probe if is_probe else tests.long
    if tests.tested_samples[window] >= search.size or tile.samples < search.size:
        return False
    if trigger.test == Test.FOLD.value and not (
        is_probe or _symbols_repeat(tests, screen, x, window)
    ):
        return False
    log10_p = search_window(search, cursor_at(x, test_start(screen, window, search.size)), 0)
    tests.tested_samples[window], statistic = search.size, -log10_p - tests.penalty
    tested = windows[window - tile.first]
    tested.skipped, tested.statistic = False, max(tested.statistic, statistic)
    if search.is_slice:
        comb_strengths(search, strengths[window - tile.first])
    # A probe holds only four of the slowest symbols, which are too few to decode from.
    is_clear = log10_p < CLEAR_LOG10_P and search.found.family != SLOWEST
    is_faint = is_probe and log10_p < FAINT_LOG10_P and not is_clear
    if statistic > tests.threshold and search.found.log10_p < 0:
        span = _explain_windows(tests, screen, trigger, search, is_faint)
        _add_candidate(tests, screen, window, search, span, windows)
    return is_faint


@helper
def begin_tile(tests: PreambleTests) -> None:
    tests.counts.candidates = 0
    for window in range(len(tests.covered)):
        tests.covered[window], tests.tested_samples[window] = Covered.NOT.value, 0


@helper
def move_out_candidates(tests: PreambleTests, out: Records) -> int:
    """Copy the tile's candidates in the order of their starts. Returns how many there are."""
    for count in range(tests.counts.candidates):
        place = count
        while place and out[place - 1].start > tests.candidates[count].start:
            out[place], place = out[place - 1], place - 1
        out[place] = tests.candidates[count]
    return int(tests.counts.candidates)
