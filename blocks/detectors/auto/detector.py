"""The default detector: a cheap screen on every sample, and costly tests only where it asks.

    samples -> screen/ -> triggers -> confirm/ -> candidates, and each window's statistic

The stream is cut into *tiles* of a few milliseconds. A tile's results depend only on its samples
and on a short context on either side, so any job may take it.

H0 is Gaussian noise, and H1 a SYNC or a burst of pulses. The statistic is -log10 of the chance in
noise, by the law of whichever test ran. The Pfa allows for a test on every window, so it holds
whichever of them the screen picks.
"""

from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.auto.confirm import cycles, preambles
from rxpipe.blocks.detectors.auto.confirm.cycles import CycleTest, JobWindows, State
from rxpipe.blocks.detectors.auto.confirm.preambles import PreambleTests
from rxpipe.blocks.detectors.auto.screen import measures, rules
from rxpipe.blocks.detectors.auto.screen.measures import Screen
from rxpipe.blocks.detectors.auto.screen.rules import Rule, Rules, Test
from rxpipe.blocks.detectors.auto.screen.survey import survey
from rxpipe.blocks.detectors.banks import check_rate, narrowband_remark
from rxpipe.blocks.detectors.base import FULL_EFFORT, Detector, Scored, Spec
from rxpipe.blocks.detectors.coherence import Coherence
from rxpipe.blocks.detectors.preamble import Preamble, refuse_other_options
from rxpipe.blocks.detectors.preamble_search import new_search, search_samples
from rxpipe.blocks.detectors.records import CANDIDATE, WINDOW, joined
from rxpipe.blocks.kernels.sign_caf import RUN
from rxpipe.blocks.kernels.tone_removal import TAIL
from rxpipe.blocks.kernels.toolkit.bits import GROUP_SAMPLES
from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, cursor_at
from rxpipe.blocks.kernels.toolkit.jit import helper, kernel
from rxpipe.blocks.kernels.toolkit.lanes import Geometry, Raw, raw
from rxpipe.blocks.kernels.toolkit.pool import shared_pool
from rxpipe.blocks.kernels.toolkit.reference import by_reference
from rxpipe.blocks.phy.channels import SLICE_BELOW
from rxpipe.blocks.samples import Floats, Records, Samples

HOP_SECONDS = 5e-6
HIGHEST_RATE = 7.9e9
"""Beyond this rate, the coherence test's FFT would be too short for its cycles."""
READ_SHARES = (1, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
"""This share of each block is read at each level of effort. Below full effort the screen has only
the power to go by."""


class _Layout(NamedTuple):
    window_blocks: int
    tile_windows: int
    context_windows: int
    penalty: float
    """So much is taken off log10 of each chance, since the probe, the long test and the coherence
    test may each make a window a hit."""


_WIDE, _SLICE = _Layout(2, 768, 10, 0.6), _Layout(4, 128, 4, 0.0)


class _Stages(NamedTuple):
    """One job's work space."""

    layout: _Layout
    screen: Screen
    rules: Rules
    preambles: PreambleTests
    cycles: CycleTest


class _Job(NamedTuple):
    before: int
    """How many windows came before the samples since the last gap."""
    start: int
    """The first window that is wanted."""
    samples: int
    read_samples: int
    thorough: bool
    unit_power: float
    screens: bool
    """Otherwise every window gets the coherence test, and no other."""


@lru_cache(8)
def _coherence(rate: float, pfa: float) -> Coherence:
    return Coherence(Spec(rate, pfa))


def usual_rules(rate: float) -> tuple[Rule, ...]:
    return rules.SLICE_RULES if rate < SLICE_BELOW else rules.WIDE_RULES


class Auto(Detector):
    ignores_spurs = True

    def __init__(self, spec: Spec, table: tuple[Rule, ...] | None = None) -> None:
        """`table` replaces the screen's usual rules."""
        refuse_other_options(spec, "auto")
        check_rate(spec.rate)
        self._spec, is_slice = spec, spec.rate < SLICE_BELOW
        self._layout = _SLICE if is_slice else _WIDE
        table = usual_rules(spec.rate) if table is None else table
        has_cycles = not is_slice and spec.rate <= HIGHEST_RATE
        self._table = tuple(rule for rule in table if has_cycles or rule.test != Test.COHERENCE)
        self._tests_cycles = any(rule.test == Test.COHERENCE for rule in self._table)
        # One compiled form serves every rate, so it is given a coherence test even if none is used.
        self._coherence = _coherence(spec.rate if self._tests_cycles else 1e9, spec.pfa)
        hop = search_samples(spec.rate) // 4 if is_slice else HOP_SECONDS * spec.rate
        hop, blocks = round(hop / GROUP_SAMPLES) * GROUP_SAMPLES, self._layout.window_blocks
        beyond = self._coherence.geometry.span_samples - blocks * hop if self._tests_cycles else 0
        self.geometry = Geometry(hop, blocks, 1, max(TAIL, beyond))
        self.law, self.threshold = laws.LOG10_P, -float(np.log10(spec.pfa))
        self.parts = Preamble.parts if is_slice else self._coherence.parts
        self.tile_windows = self._layout.tile_windows
        self.context_windows = self._layout.context_windows
        self.least_hold_samples = 0 if is_slice else (cycles.OVERLOAD_GRID - blocks) * hop
        self.job_windows = 2**24 // hop
        self.remark = narrowband_remark(spec.rate) if is_slice else None
        self._stages = shared_pool(_Stages, spec, self._table)

    def stride(self, effort: int) -> int:
        return 1

    def score(self, samples: Samples, first: int, wanted: range, effort: int) -> Scored:
        return self._score(samples, first, wanted, effort, screens=True)

    def _score(
        self, samples: Samples, first: int, wanted: range, effort: int, screens: bool
    ) -> Scored:
        if wanted.step != 1:
            raise ValueError("auto screens every window, and takes no stride")
        hop, x, count = self.geometry.hop_samples, raw(samples), len(wanted)
        read = min(hop, ceil(hop * READ_SHARES[effort] / RUN) * RUN)
        job = _Job(
            first, wanted.start, len(samples), read, effort == FULL_EFFORT, x.unit_power, screens
        )
        windows, strengths = np.empty(count, WINDOW), np.empty((count, len(self.parts)), np.float32)
        states, candidates = np.empty(count, np.uint8), np.empty(2 * count, CANDIDATE)
        stages = self._stages.take(self._new_stages)
        found = _screen_and_confirm(stages, x, job, windows, states, strengths, candidates)
        self._stages.give_back(stages)
        return Scored(windows, strengths, joined([candidates[:found]]))

    def cycle_strengths(self, samples: Samples) -> Floats:
        """Give every window the coherence test alone. There are no results if the rate has none."""
        wanted = range(self.geometry.windows_in(len(samples)) if self._tests_cycles else 0)
        return self._score(samples, 0, wanted, FULL_EFFORT, screens=False).strengths

    def strengths_to_show(self, window: Samples, strengths: Floats) -> Floats:
        """A frame's windows are spared the coherence test, so it is made up for here."""
        return self.cycle_strengths(window)[0].astype(float) if self._tests_cycles else strengths

    def _new_stages(self) -> _Stages:
        (rate, center), layout = (self._spec.rate, self._spec.center_freq), self._layout
        blocks = layout.tile_windows + 2 * layout.context_windows + layout.window_blocks
        screen = measures.new_screen(rate, self.geometry, blocks)
        probe, long = new_search(rate, center, probe=layout is _WIDE), new_search(rate, center)
        stages = _Stages(
            layout,
            screen,
            rules.new_rules(self._table, self.geometry.hop_samples / rate, blocks),
            preambles.new_preamble_tests(screen, probe, long, layout.penalty, self.threshold, rate),
            cycles.new_cycle_test(self._coherence),
        )
        return by_reference(stages)


@helper
def _confirm_tile(stages: _Stages, x: Cursor, triggers: Records, job: JobWindows) -> None:
    """Run the preamble tests at once, and mark the windows that are due for the coherence test."""
    tile, covered = stages.screen.tile, stages.preambles.covered
    preambles.begin_tile(stages.preambles)
    count = len(triggers)
    while count:
        faint = 0
        for n in range(count):
            trigger = triggers[n]
            if covered[trigger.window] >= trigger.unless:
                continue
            if trigger.test == Test.COHERENCE.value:
                cycles.make_due(job, trigger.window - tile.first)
            elif preambles.confirm_preamble(
                stages.preambles, stages.screen, x, trigger, job.windows, job.strengths
            ):
                # The long test waits for a second round, since another probe may make it needless.
                trigger.test = Test.LONG.value
                triggers[faint], faint = trigger, faint + 1
        count = faint
    for number in range(len(job.states)):
        if covered[tile.first + number]:
            job.states[number] = State.SPARED.value


@helper
def _place_tile(stages: _Stages, job: _Job, start: int, stop: int) -> int:
    """Set the tile to the job's windows from `start` to `stop`. Returns its first sample."""
    tile, layout, hop = stages.screen.tile, stages.layout, stages.screen.caf.block_samples
    origin = max(0, job.start + start - layout.context_windows)
    tile.first, tile.stop = job.start + start - origin, job.start + stop - origin
    blocks = tile.stop + layout.window_blocks - 1 + layout.context_windows
    tile.samples = min(job.samples - origin * hop, blocks * hop + TAIL)
    tile.blocks, tile.number = (tile.samples - TAIL) // hop, job.before + origin
    tile.read_samples, tile.thorough = job.read_samples, job.thorough
    return origin * hop


@kernel
def _screen_and_confirm(
    stages: _Stages,
    x: Raw,
    job: _Job,
    windows: Records,
    states: cycles.States,
    strengths: Floats,
    candidates: Records,
) -> int:
    """Fill the arrays for a job's windows. Returns the number of candidates."""
    screen, tile_windows = stages.screen, stages.layout.tile_windows
    before, grid = job.before + job.start, cycles.GRID if job.thorough else cycles.OVERLOAD_GRID
    for n in range(len(windows)):
        windows[n].start, windows[n].statistic = (job.start + n) * screen.caf.block_samples, 0.0
        states[n] = State.UNTESTED.value if job.screens else State.DUE.value
        for part in range(strengths.shape[1]):
            strengths[n, part] = 1.0
    start = found = 0
    while job.screens and start < len(windows):
        stop = min(len(windows), start + tile_windows - (before + start) % tile_windows)
        samples = cursor_at(x, _place_tile(stages, job, start, stop))
        survey(screen, stages.preambles.probe, samples)
        measures.measure_tile(screen, samples)
        for n in range(start, stop):
            measures.fill_window(screen, screen.tile.first + n - start, job.unit_power, windows[n])
        triggers = stages.rules.triggers[: rules.find_triggers(stages.rules, screen)]
        arrays = windows[start:stop], states[start:stop], strengths[start:stop]
        in_tile = JobWindows(arrays[0], arrays[1], arrays[2], job.samples, before + start, grid)
        _confirm_tile(stages, samples, triggers, in_tile)
        found += preambles.move_out_candidates(stages.preambles, candidates[found:])
        start = stop
    in_job = JobWindows(windows, states, strengths, job.samples, before, grid)
    cycles.confirm_cycles(stages.cycles, cursor_at(x, 0), in_job, tile_windows)
    return found
