"""The default: a cheap screen on every sample, and costly tests only where it opens them.

The stream is cut into *tiles* of a few milliseconds, and each goes through four steps:

1. A *survey* runs one preamble test at a quiet place, for the noise level and any strong tones.
2. The screen (screen.py) reads every sample.
3. The preamble test (preambles.py) runs where the screen sees a SYNC, a rise, or nothing at all.
4. The coherence test (bursts.py) runs where no frame explains a rise, if the rate allows it.

The tests' own laws decide, and leaving a window untested can only remove a false alarm. A tile's
results depend on its samples and on a short context, so any job may take it.
"""

from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.auto import bursts, preambles, screen
from rxpipe.blocks.detectors.auto.bursts import Run, Tester
from rxpipe.blocks.detectors.auto.preambles import Finder
from rxpipe.blocks.detectors.banks import check_rate, narrowband_remark
from rxpipe.blocks.detectors.base import FULL_EFFORT, Detector, Scores, Spec
from rxpipe.blocks.detectors.coherence import Coherence
from rxpipe.blocks.detectors.preamble import Preamble, refuse_other_options
from rxpipe.blocks.detectors.preamble_search import new_search, search_samples, search_window
from rxpipe.blocks.detectors.records import WINDOW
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

HOP_SECONDS, FRAME_SECONDS = 5e-6, 260e-6
HIGHEST_RATE = 7.9e9
"""Of the coherence test, whose FFT would be too short for its cycles beyond."""
READ_SHARES = (1, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
"""Of each block, by level of effort. Below full effort the screen has only the power to go by."""
PACKET_RISE = 2.0
"""Of the power over the tile's floor. While it stays above, as in a Wi-Fi packet, coherence tests
half as many windows. That may miss a burst of under 40 us, and lets a busy band keep up."""
HURRIED_APART = 6
"""Below full effort, coherence tests one window in this many, which is within the default hold."""


class _Band(NamedTuple):
    """What differs between a wide band and a narrow one. preambles.Finder explains the rest."""

    window_blocks: int
    tile_windows: int
    context_windows: int
    long_opens: float
    blind_windows: int
    cost: float


# In a wide band a preamble test makes three windows hits, so it has a quarter of the Pfa.
_WIDE = _Band(2, 768, 10, 4.3, 9, 0.6)
_NARROW = _Band(4, 128, 4, 3.7, 2, 0.0)


class _Scanner(NamedTuple):
    finder: Finder
    tester: Tester
    band: _Band


class Steps(NamedTuple):
    """Without the screen, every window is due for the coherence test."""

    screen: bool = True
    preambles: bool = True
    bursts: bool = True
    everywhere: bool = False
    """Whether the preamble test takes all the samples, whatever the screen shows."""


class _Job(NamedTuple):
    first: int
    """How many windows came before the samples since the last gap."""
    start: int
    """The first window that is wanted."""
    samples: int
    read_samples: int
    thorough: bool
    steps: Steps
    unit_power: float


@lru_cache(8)
def _coherence(rate: float, pfa: float) -> Coherence:
    return Coherence(Spec(rate, pfa))


class Auto(Detector):
    ignores_spurs = True

    def __init__(self, spec: Spec, tests_cycles: bool = True) -> None:
        """Without `tests_cycles` it finds only preambles, and is much quicker to make."""
        refuse_other_options(spec, "auto")
        check_rate(spec.rate)
        self._spec, narrow = spec, spec.rate < SLICE_BELOW
        self._band = _NARROW if narrow else _WIDE
        self.tests_cycles = tests_cycles and SLICE_BELOW <= spec.rate <= HIGHEST_RATE
        # One compiled form serves every rate, so it is given a coherence test even if none is used.
        self._coherence = _coherence(spec.rate if self.tests_cycles else 1e9, spec.pfa)
        hop = search_samples(spec.rate) // 4 if narrow else HOP_SECONDS * spec.rate
        hop, blocks = round(hop / GROUP_SAMPLES) * GROUP_SAMPLES, self._band.window_blocks
        beyond = (self._coherence.geometry.span_samples - blocks * hop) * self.tests_cycles
        self.geometry = Geometry(hop, blocks, 1, max(TAIL, beyond))
        self.law, self.threshold = laws.LOG10_P, -float(np.log10(spec.pfa))
        self.parts = Preamble.parts if narrow else self._coherence.parts
        self.tile_windows, self.context_windows = self._band[1:3]
        self.job_windows = 2**24 // hop
        self.remark = narrowband_remark(spec.rate) if narrow else None
        self._scanners = shared_pool(_Scanner, spec, self.tests_cycles)

    def analyse(self, samples: Samples, stride: int = 1) -> Scores:
        wanted = range(self.geometry.windows_in(len(samples)))
        windows, strengths = self.score(samples, 0, wanted, FULL_EFFORT)
        windows, strengths = windows[::stride], strengths[::stride]
        return Scores(windows["statistic"], windows["power"], strengths, None, windows["candidate"])

    def stride(self, effort: int) -> int:
        return 1

    def score(
        self, samples: Samples, first: int, wanted: range, effort: int
    ) -> tuple[Records, Floats]:
        return self.scan(samples, first, wanted, effort, Steps(bursts=self.tests_cycles))

    def candidates(self, samples: Samples, everywhere: bool = False) -> Records:
        """Every window, with no test but the preamble's."""
        wanted = range(self.geometry.windows_in(len(samples)))
        steps = Steps(bursts=False, everywhere=everywhere)
        return self.scan(samples, 0, wanted, FULL_EFFORT, steps)[0]

    def cycle_strengths(self, samples: Samples) -> Floats:
        """Of every window, by the coherence test alone."""
        wanted = range(self.geometry.windows_in(len(samples)) * self.tests_cycles)
        return self.scan(samples, 0, wanted, FULL_EFFORT, Steps(screen=False))[1]

    def strengths_to_show(self, window: Samples, strengths: Floats) -> Floats:
        """A frame's windows are spared the coherence test, so it is made up for here."""
        return self.cycle_strengths(window)[0].astype(float) if self.tests_cycles else strengths

    def scan(
        self, samples: Samples, first: int, wanted: range, effort: int, steps: Steps
    ) -> tuple[Records, Floats]:
        hop, x, count = self.geometry.hop_samples, raw(samples), len(wanted)
        read = min(hop, ceil(hop * READ_SHARES[effort] / RUN) * RUN)
        job = _Job(
            first, wanted.start, len(samples), read, effort == FULL_EFFORT, steps, x.unit_power
        )
        windows, strengths = np.empty(count, WINDOW), np.empty((count, len(self.parts)), np.float32)
        scanner = self._scanners.take(self._new_scanner)
        _scan(scanner, x, job, windows, np.empty(count, np.uint8), strengths)
        self._scanners.give_back(scanner)
        return windows, strengths

    def _new_scanner(self) -> _Scanner:
        rate, band, hop = self._spec.rate, self._band, self.geometry.hop_samples
        blocks = band.tile_windows + 2 * band.context_windows + band.window_blocks
        finder = Finder(
            screen.new_screen(rate, self.geometry, blocks),
            new_search(rate, self._spec.center_freq, probe=band is _WIDE),
            new_search(rate, self._spec.center_freq),
            band.long_opens,
            band.blind_windows,
            round(FRAME_SECONDS * rate / hop),
            band.cost,
            self.threshold,
            np.zeros(blocks, preambles.TESTS),
            np.zeros(blocks, bool),
        )
        return by_reference(_Scanner(finder, bursts.new_tester(self._coherence), band))


@helper
def _survey(finder: Finder, x: Cursor, window: int) -> None:
    tile, probe = finder.screen.tile, finder.probe
    tile.noise, tile.tones, tile.dc = 0.0, 0, 0j
    if tile.samples >= probe.size:
        quiet = cursor_at(x, preambles.place_of(finder, probe, window))
        # Within a SYNC the noise is unknown, and in a narrow band its lines would pass for tones.
        if search_window(probe, quiet, 0) > preambles.CLEAR_LOG10_P / 4:
            tile.noise = probe.match.floor
            far = cursor_at(
                x, (window + tile.blocks // 2) % tile.blocks * finder.screen.caf.block_samples
            )
            screen.set_tones(finder.screen, probe.match, probe.plan.fft.paired, quiet, far)
            tile.tones *= tile.thorough


@helper
def _state_by_power(own: screen.Screen, run: Run, n: int) -> int:
    """Of the tile's `n`th window, for the coherence test. Those before it have their states."""
    tile, number = own.tile, own.tile.first + n
    follows_a_test = tile.thorough and n >= run.apart and run.states[n - run.apart] == bursts.DUE
    if follows_a_test:
        least = min(screen.level_of(own, number), screen.level_of(own, number - run.apart))
        if least > PACKET_RISE * tile.floor:
            return bursts.DEFERRED
    opened = screen.is_blind(own, number)
    for other in range(max(tile.first, number - 1), min(tile.stop, number + 2)):
        opened |= screen.has_risen(own, other, screen.RISEN_BY)
    return bursts.DUE if opened else bursts.IDLE


@helper
def _scan_tile(finder: Finder, x: Cursor, job: _Job, run: Run) -> None:
    """`run` holds the tile's own windows."""
    tile, own = finder.screen.tile, finder.screen
    quietest = preambles.quietest_window(finder, x)
    _survey(finder, x, quietest)
    screen.screen_tile(own, x)
    for n in range(len(run.windows)):
        screen.fill_window(own, tile.first + n, job.unit_power, run.windows[n])
    if job.steps.preambles:
        preambles.find_preambles(finder, x, run, job.steps.everywhere)
    for n in range(len(run.windows)):
        number, window = tile.first + n, run.windows[n]
        window.carried = preambles.framed_blocks(finder, number, 0) == own.comb.window_blocks
        if window.statistic > finder.threshold or preambles.framed_blocks(finder, number, 1):
            run.states[n] = bursts.SPARED
        elif number == quietest:
            run.states[n] = bursts.DUE_SPARSE
        elif (run.first + n) % run.apart == 0:
            run.states[n] = _state_by_power(own, run, n)


@kernel
def _scan(
    scanner: _Scanner,
    x: Raw,
    job: _Job,
    windows: Records,
    states: bursts.States,
    strengths: Floats,
) -> None:
    finder, band, tile = scanner.finder, scanner.band, scanner.finder.screen.tile
    hop, apart = finder.screen.caf.block_samples, bursts.APART if job.thorough else HURRIED_APART
    for n in range(len(windows)):
        window, states[n] = windows[n], bursts.IDLE if job.steps.screen else bursts.DUE
        window.start, window.skipped = (job.start + n) * hop, not job.thorough
        window.statistic = window.level = window.roughness = window.candidate.log10_p = 0.0
        window.hit_reach, window.carried = 0, False
        for part in range(strengths.shape[1]):
            strengths[n, part] = 1.0
    done, before = 0, job.first + job.start
    while job.steps.screen and done < len(windows):
        stop = min(len(windows), done + band.tile_windows - (before + done) % band.tile_windows)
        origin = max(0, job.start + done - band.context_windows)
        tile.first, tile.stop = job.start + done - origin, job.start + stop - origin
        wanted = tile.stop + band.window_blocks - 1 + band.context_windows
        tile.samples = min(job.samples - origin * hop, wanted * hop + TAIL)
        tile.blocks = (tile.samples - TAIL) // hop
        tile.read_samples, tile.thorough = job.read_samples, job.thorough
        own = windows[done:stop], states[done:stop], strengths[done:stop]
        run = Run(own[0], own[1], own[2], job.samples, before + done, apart)
        _scan_tile(finder, cursor_at(x, origin * hop), job, run)
        done = stop
    if job.steps.bursts:
        run = Run(windows, states, strengths, job.samples, before, apart)
        bursts.find_bursts(scanner.tester, cursor_at(x, 0), run, band.tile_windows)
