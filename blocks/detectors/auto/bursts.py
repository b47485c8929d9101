"""Where windows get the coherence test, which finds signals that have no preamble.

Every third window is tested where the screen cannot vouch for quiet, and one *sparse* window in
each tile, for a signal that never rises. Within a strong packet, every other test is *deferred*.
A suspect window then opens those beside it, and a suspect sparse one its whole tile.
A result stands only if it outlasts the removal of spectral lines, which spurs and Wi-Fi's training
fields consist of.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.detectors.coherence import Coherence
from rxpipe.blocks.kernels.coherence import Batch, score_batch
from rxpipe.blocks.kernels.line_removal import LineRemover, new_line_remover, remove_lines
from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, cursor_at, cursor_of
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.long_fft import size_at_least
from rxpipe.blocks.kernels.toolkit.vector import LANES, at, floats, vectors
from rxpipe.blocks.samples import Floats, Indices, Records

APART, SUSPECT = 3, 2.5
"""Windows between tests, and a statistic that noise passes in one window of 300."""
IDLE, DEFERRED, SPARED, DUE, DUE_SPARSE, DONE, DONE_SUSPECT, SPARSE_SUSPECT = range(8)
"""A window's state. The first two may yet be opened. One that is spared lies in a found frame."""
_LINED = np.dtype([("window", "i8"), ("start", "i8"), ("statistic", "f8")])
States = NDArray[np.uint8]


class Tester(NamedTuple):
    batch: Batch
    means: Floats
    """Of each cycle's sum, in noise."""
    remover: LineRemover
    line_samples: int
    cleaned: Floats
    """A window without its lines, for each lane."""
    chosen: Indices
    """The window in each lane."""
    lined: Records
    """Those that were cleaned: which, where they start in `cleaned`, and their first statistic."""
    statistic: Floats
    threshold: float


def new_tester(test: Coherence) -> Tester:
    size = size_at_least(test.geometry.span_samples)
    lines = new_line_remover(size), size, vectors(size, 2)
    lanes = np.zeros(LANES, np.int64), np.zeros(LANES, _LINED), np.zeros(LANES)
    return Tester(test.kernel.new_batch(), test.means, *lines, *lanes, test.threshold)


class Run(NamedTuple):
    """A job's windows."""

    windows: Records
    states: States
    strengths: Floats
    samples: int
    first: int
    """How many windows came before them since the last gap."""
    apart: int
    """One window in this many is tested at first."""


@helper
def _settle(run: Run, number: int, statistic: float) -> None:
    window, sparse = run.windows[number], run.states[number] == DUE_SPARSE
    window.skipped = False
    if statistic > window.statistic or np.isnan(statistic):
        window.statistic, window.hit_reach = statistic, 0
    suspect = SPARSE_SUSPECT if sparse else DONE_SUSPECT
    run.states[number] = suspect if statistic > SUSPECT else DONE


@helper
def _test_cleaned(tester: Tester, run: Run, count: int) -> None:
    for n in range(count):
        tester.batch.starts[n] = tester.lined[n].start
    score_batch(tester.batch, cursor_of(floats(tester.cleaned)), count)
    for n in range(count):
        own = tester.lined[n]
        _settle(run, own.window, min(own.statistic, tester.batch.statistic[n]))


@helper
def _test_batch(tester: Tester, x: Cursor, run: Run, count: int, lined: int) -> int:
    """Windows with lines wait to fill the lanes. `lined` were waiting; returns how many are."""
    batch, size = tester.batch, tester.line_samples
    for lane in range(count):
        batch.starts[lane] = run.windows[tester.chosen[lane]].start
    score_batch(batch, x, count)
    for lane in range(count):
        number, tester.statistic[lane] = tester.chosen[lane], batch.statistic[lane]
        for cycle in range(len(tester.means)):
            run.strengths[number, cycle] = batch.results[0, cycle, lane] / tester.means[cycle]
    for lane in range(count):
        number, statistic = tester.chosen[lane], tester.statistic[lane]
        start, sparse = run.windows[number].start, run.states[number] == DUE_SPARSE
        matters = statistic > tester.threshold or (sparse and statistic > SUSPECT)
        first, out = min(start, run.samples - size), at(floats(tester.cleaned), 2 * size * lined)
        if not (matters and first >= 0 and remove_lines(tester.remover, cursor_at(x, first), out)):
            _settle(run, number, statistic)
            continue
        own = tester.lined[lined]
        own.window, own.start, own.statistic = number, size * lined + start - first, statistic
        lined = (lined + 1) % LANES
        if not lined:
            _test_cleaned(tester, run, LANES)
    return lined


@helper
def _open_deferred(states: States, number: int, low: int, high: int) -> bool:
    """Returns whether a window APART from this one is now due."""
    due = False
    for other in (number - APART, number + APART):
        if low <= other < high and (states[other] == DEFERRED or states[other] == DUE):
            states[other], due = DUE, True
    return due


@helper
def _open_more(run: Run, tile_windows: int, threshold: float) -> None:
    windows, states = run.windows, run.states
    for number in range(len(states)):
        if states[number] != SPARSE_SUSPECT and states[number] != DONE_SUSPECT:
            continue
        first = number - (run.first + number) % tile_windows
        low, high = max(0, first), min(len(states), first + tile_windows)
        if states[number] == SPARSE_SUSPECT:
            for other in range(low, high):
                if states[other] <= DEFERRED and (run.first + other) % run.apart == 0:
                    states[other] = DUE
        elif _open_deferred(states, number, low, high):
            continue  # Their results say which of the windows between are worth a test.
        elif run.apart == APART:
            for other in (number - 1, number + 1):
                beyond = min(max(number + APART * (other - number), low), high - 1)
                # A window between two hits would only repeat them.
                between = min(windows[number].statistic, windows[beyond].statistic) > threshold
                if low <= other < high and states[other] <= DEFERRED and not between:
                    states[other] = DUE
        states[number] = DONE


@helper
def find_bursts(tester: Tester, x: Cursor, run: Run, tile_windows: int) -> None:
    """Test the windows that are due, across tiles so that they fill the lanes."""
    while True:
        count = tested = lined = 0
        for number in range(len(run.states)):
            if run.states[number] == DUE or run.states[number] == DUE_SPARSE:
                tester.chosen[count], count, tested = number, count + 1, tested + 1
            if count == LANES or (count and number == len(run.states) - 1):
                lined, count = _test_batch(tester, x, run, count, lined), 0
        if lined:
            _test_cleaned(tester, run, lined)
        if not tested:
            return
        _open_more(run, tile_windows, tester.threshold)
