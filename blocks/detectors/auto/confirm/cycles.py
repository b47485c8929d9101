"""From triggers to hits, by the coherence test, which finds UWB that has no preamble.

Testing every window would be too slow. So triggers fall on a grid of every third window, and a
suspect window leads on to its neighbours on that grid. At a burst's edges, and where it is weak,
the windows between are tested too.

A result stands only if it outlasts the removal of spectral lines, since spurs and Wi-Fi's training
fields are true cyclic features that consist of those.
"""

from enum import IntEnum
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

GRID, OVERLOAD_GRID = 3, 6
"""One window in so many lies on the grid. Under overload, no window between is tested."""
SUSPECT_ABOVE = 2.5
"""A window whose -log10 p is above this leads on to more tests, which gains 0.9 dB. Noise passes it
in one test of 300, which is too seldom to cost time."""
_CLEANED = np.dtype([("window", "i8"), ("start", "i8"), ("statistic", "f8")])
States = NDArray[np.uint8]


class State(IntEnum):
    UNTESTED = 0
    SPARED = 1
    """It lies in a candidate's frame, and is never tested."""
    DUE = 2
    SUSPECT = 3
    """It was tested, and has yet to lead on to its neighbours."""
    DONE = 4


class CycleTest(NamedTuple):
    """The coherence test and its work space. It scores one window in each lane of a vector."""

    batch: Batch
    means: Floats
    """The mean of each cycle's sum in noise."""
    remover: LineRemover
    cleaned_samples: int
    cleaned: Floats
    """A window without its lines, for each lane."""
    chosen: Indices
    """The window in each lane."""
    waiting: Records
    """For each of `cleaned`: which window it is, where it starts there, and its first statistic."""
    statistics: Floats
    threshold: float


def new_cycle_test(test: Coherence) -> CycleTest:
    size = size_at_least(test.geometry.span_samples)
    lines = new_line_remover(size), size, vectors(size, 2)
    lanes = np.zeros(LANES, np.int64), np.zeros(LANES, _CLEANED), np.zeros(LANES)
    return CycleTest(test.kernel.new_batch(), test.means, *lines, *lanes, test.threshold)


class JobWindows(NamedTuple):
    windows: Records
    states: States
    strengths: Floats
    samples: int
    """How many the job has."""
    before: int
    """How many windows came before these since the last gap."""
    grid: int


@helper
def make_due(job: JobWindows, number: int) -> None:
    """Ask for the test of that window of the grid which is nearest to this one."""
    nearby = number + job.grid // 2
    number = nearby - (job.before + nearby) % job.grid
    job.states[min(max(0, number), len(job.states) - 1)] = State.DUE.value


@helper
def _set_result(job: JobWindows, number: int, statistic: float) -> None:
    window = job.windows[number]
    window.skipped = False
    if statistic > window.statistic or np.isnan(statistic):
        window.statistic = statistic
    job.states[number] = State.SUSPECT.value if statistic > SUSPECT_ABOVE else State.DONE.value


@helper
def _test_cleaned(test: CycleTest, job: JobWindows, count: int) -> None:
    for lane in range(count):
        test.batch.starts[lane] = test.waiting[lane].start
    score_batch(test.batch, cursor_of(floats(test.cleaned)), count)
    for lane in range(count):
        waiting = test.waiting[lane]
        _set_result(job, waiting.window, min(waiting.statistic, test.batch.statistic[lane]))


@helper
def _test_chosen(
    test: CycleTest, x: Cursor, job: JobWindows, count: int, cleaned: int, clean_above: float
) -> int:
    """So many `cleaned` windows are waiting to fill the lanes. Returns how many are afterwards."""
    batch, size = test.batch, test.cleaned_samples
    for lane in range(count):
        batch.starts[lane] = job.windows[test.chosen[lane]].start
    score_batch(batch, x, count)
    for lane in range(count):
        number, test.statistics[lane] = test.chosen[lane], batch.statistic[lane]
        for cycle in range(len(test.means)):
            job.strengths[number, cycle] = batch.results[0, cycle, lane] / test.means[cycle]
    for lane in range(count):
        number, statistic = test.chosen[lane], test.statistics[lane]
        start = job.windows[number].start
        first, out = min(start, job.samples - size), at(floats(test.cleaned), 2 * size * cleaned)
        matters = statistic > clean_above and first >= 0
        if not (matters and remove_lines(test.remover, cursor_at(x, first), out)):
            _set_result(job, number, statistic)
            continue
        waiting = test.waiting[cleaned]
        waiting.window, waiting.statistic = number, statistic
        waiting.start, cleaned = size * cleaned + start - first, (cleaned + 1) % LANES
        if not cleaned:
            _test_cleaned(test, job, LANES)
    return cleaned


@helper
def _lead_on(job: JobWindows, number: int, low: int, high: int, threshold: float) -> None:
    """From a suspect window to its neighbours among those from `low` to `high`."""
    windows, states, waits = job.windows, job.states, False
    if (job.before + number) % job.grid == 0:
        for other in (number - job.grid, number + job.grid):
            if low <= other < high and states[other] in (State.UNTESTED.value, State.DUE.value):
                states[other], waits = State.DUE.value, True
    if waits:  # Their results say whether the windows between are worth a test.
        return
    states[number] = State.DONE.value
    for side in (-1, 1):
        other, beyond = number + side, min(max(number + side * job.grid, low), high - 1)
        between_hits = min(windows[number].statistic, windows[beyond].statistic) > threshold
        is_open = job.grid == GRID and low <= other < high and states[other] == State.UNTESTED.value
        if is_open and not between_hits:
            states[other] = State.DUE.value


@helper
def confirm_cycles(test: CycleTest, x: Cursor, job: JobWindows, tile_windows: int) -> None:
    """Test the windows that are due, and those that they lead on to within their own tiles.

    All the tiles of a job are taken together, so that their windows fill the lanes.
    """
    count, tested, clean_above = len(job.states), 1, test.threshold
    while tested:
        chosen = tested = cleaned = 0
        for number in range(count):
            if job.states[number] == State.DUE.value:
                test.chosen[chosen], chosen, tested = number, chosen + 1, tested + 1
            if chosen == LANES or (chosen and number == count - 1):
                cleaned, chosen = _test_chosen(test, x, job, chosen, cleaned, clean_above), 0
        if cleaned:
            _test_cleaned(test, job, cleaned)
        # From here on suspects are cleaned too, or weak spurs would lead on through a whole tile.
        clean_above = min(SUSPECT_ABOVE, test.threshold)
        for number in range(count):
            if job.states[number] == State.SUSPECT.value:
                first = number - (job.before + number) % tile_windows
                _lead_on(
                    job, number, max(0, first), min(count, first + tile_windows), test.threshold
                )
