"""The default: a cheap screen on every sample, and costly tests where it cannot vouch for quiet.

- A *probe* runs the preamble test on 16 us in every 45, which any SYNC of 64 symbols covers. It
  also tells the noise level, and the frequencies of DC and spurs.
- The *screen* takes the power of every window without those tones. The coherence test runs where
  that rises, or where other interference could hide a rise.
- A *sparse* coherence window now and then catches a signal that never rises.
- A coherence hit must outlast the removal of spectral lines, which spurs and Wi-Fi's training
  fields consist of, or else pass the preamble test.

The windows and the threshold are coherence's. Skipping tests only removes false alarms, and the
probes add under a tenth of the Pfa. A window's result depends on `CONTEXT` windows either side.
"""

import threading
from math import ceil

import numpy as np

from rxpipe.blocks.detectors import screen, triage
from rxpipe.blocks.detectors.banks import NARROW_BELOW
from rxpipe.blocks.detectors.base import Detector, Scores, Spec
from rxpipe.blocks.detectors.coherence import Coherence
from rxpipe.blocks.detectors.preamble import Preamble, refuse_other_options
from rxpipe.blocks.detectors.preamble_search import WINDOW_SECONDS, preamble_search
from rxpipe.blocks.detectors.triage import PROBE_EVERY, PROBE_WINDOWS, Windows
from rxpipe.blocks.kernels import comb, energy_screen
from rxpipe.blocks.kernels.limiter import limit
from rxpipe.blocks.kernels.line_removal import remove_lines
from rxpipe.blocks.kernels.toolkit.lanes import Raw, as_bytes, raw
from rxpipe.blocks.kernels.toolkit.long_fft import plan_long_fft, size_at_least
from rxpipe.blocks.kernels.toolkit.vector import LANES, vectors
from rxpipe.blocks.samples import Floats, Indices, Records, Samples

PROBE_GATE = 3.0
CONTEXT = 56
"""A sparse window may lie 16 away, its probe 24 further, and the floor under that 16 further."""
SLIDING_RUN = 96
"""From this many windows in a row, it is cheaper to let them share their blocks."""
SCREEN_STRIDE = 20
"""Under overload the other tests are thinned out. Past this, the screen reads part of a block."""


def auto(spec: Spec) -> Detector:
    """A narrowband radio can afford the preamble test everywhere."""
    refuse_other_options(spec, "auto")
    return Preamble(spec) if spec.rate < NARROW_BELOW else Screened(spec)


class Screened(Detector):
    context_windows, ignores_spurs = CONTEXT, True

    def __init__(self, spec: Spec) -> None:
        self._coherence = test = Coherence(spec)
        self.geometry, self.law, self.threshold = test.geometry, test.law, test.threshold
        self.parts = test.parts
        self._search = preamble_search(
            spec.rate, spec.center_freq, WINDOW_SECONDS / 4, PROBE_GATE, True
        )
        self._line_size = size_at_least(self.geometry.span_samples)
        self._local = threading.local()

    def compile(self) -> None:
        count = 4 * self.geometry.span_samples
        self.analyse(np.zeros((count, 2), np.int16))
        silence, first = raw(np.zeros((count, 2), np.int16)), np.zeros(1, np.int64)
        self._without_lines(silence, count, first)
        limit(silence, first, np.empty((1, LANES), np.complex64))

    def analyse(self, samples: Samples, stride: int = 1) -> Scores:
        count = self.geometry.windows_in(len(samples))
        scores = self.analyse_within(samples, 0, range(count), 1)[1]
        return Scores._make(None if column is None else column[::stride] for column in scores)

    def analyse_within(
        self, samples: Samples, first: int, wanted: range, stride: int
    ) -> tuple[Indices, Scores]:
        geometry, x, thinning = self.geometry, raw(samples), ceil(stride / 2)
        count = geometry.windows_in(len(samples))
        places, probes, nearest = self._probe(x, len(samples), first, count, thinning)
        blocks, levels = np.empty((count + 1, 3)), np.empty((count, 3))
        work, hop = self._work(), geometry.hop_samples
        read = min(hop, max(energy_screen.RUN, round(hop * (SCREEN_STRIDE / stride) ** 2)))
        energy_screen.block_powers(
            x, hop, read, probes, self._search.paired, nearest, *work[:2], blocks
        )
        judged = screen.judge(blocks, probes, nearest, 2 * read, levels)
        tests = triage.new_windows(*judged, levels[:, 1].copy(), len(self.parts))
        rules = triage.Rules(first, wanted.start, wanted.stop, thinning, self.threshold)
        triage.spread_probes(places, probes, self.threshold, tests)
        for second in (False, True):
            if len(chosen := triage.to_test(tests, rules, second)):
                self._test(samples, x, chosen, tests)
                if len(doubtful := triage.to_confirm(tests, rules, chosen)):
                    self._confirm(x, len(samples), doubtful, tests)
        statistic = np.maximum(tests.statistic, tests.probed) + 0 * levels[:, 0]  # Keeps a NaN.
        levels[:, :2] /= x.unit_power
        windows = np.arange(wanted.start, wanted.stop)
        rows: Indices | slice = slice(wanted.start, wanted.stop)
        if thinning > 1:  # The windows that no probe stood for count as skipped.
            probed = (windows + first + 3) // PROBE_EVERY % thinning == 0
            rows = windows = windows[probed | (statistic[rows] != 0)]
        return windows, Scores(
            statistic[rows], levels[rows, 0], tests.strengths[tests.leader[rows]], levels[rows, 1:]
        )

    def _work(self) -> tuple[Floats, Samples, Floats, Floats, Samples]:
        if not hasattr(self._local, "work"):
            size = self._line_size
            self._local.work = (
                vectors(1 + comb.MOST_TONES, energy_screen.EACH, 2),
                np.empty(comb.MOST_TONES, complex),
                vectors(size // LANES, 2),
                np.empty(size + 2, np.float32),
                np.empty((LANES, 8 * size), np.uint8),
            )
        return self._local.work  # type: ignore[no-any-return]

    def _probe(
        self, x: Raw, length: int, first: int, count: int, thinning: int
    ) -> tuple[Indices, Records, Indices]:
        """Each probe's first window, its result, and the nearest probe for each block."""
        every, hop = PROBE_EVERY * thinning, self.geometry.hop_samples
        places = np.arange(-first % every, count, every)
        if not len(places) or length < self._search.size:
            blind = np.zeros(1, comb.MATCH)
            blind["floor"] = np.nan
            return np.zeros(1, np.int64), blind, np.zeros(count + 1, np.int64)
        lead = max(0, (PROBE_WINDOWS + 1) * hop - self._search.size) // 2
        starts = np.minimum(places * hop + lead, length - self._search.size)
        nearest = np.arange(every // 2 - 1 - places[0], every // 2 - places[0] + count) // every
        found = self._search(x, starts)
        found.matches["log10_p"] = found.log10_p
        return places, found.matches, nearest.clip(0, len(places) - 1)

    def _test(self, samples: Samples, x: Raw, chosen: Indices, tests: Windows) -> None:
        hop = self.geometry.hop_samples
        tests.done[chosen] = True
        if (
            len(chosen) >= SLIDING_RUN
            and (chosen[SLIDING_RUN // 2 :] - chosen[: -SLIDING_RUN // 2]).min() < 0.7 * SLIDING_RUN
        ):
            runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 2) + 1)
            dense = [len(run) >= max(SLIDING_RUN, 0.7 * (run[-1] - run[0])) for run in runs]
            for run in (run for run, is_dense in zip(runs, dense, strict=True) if is_dense):
                stop = run[-1] * hop + self.geometry.span_samples
                scores = self._coherence.analyse(samples[run[0] * hop : stop])
                tests.statistic[run] = scores.statistic[run - run[0]]
                tests.strengths[run] = scores.strengths[run - run[0]]
            chosen = chosen[~np.repeat(dense, list(map(len, runs)))]
        if len(chosen):
            tests.statistic[chosen], tests.strengths[chosen] = self._coherence.at(x, chosen * hop)

    def _confirm(self, x: Raw, length: int, windows: Indices, tests: Windows) -> None:
        hop = self.geometry.hop_samples
        for batch in range(0, len(windows) if length >= self._line_size else 0, LANES):
            which, cleaned = self._without_lines(x, length, windows[batch : batch + LANES] * hop)
            if not len(which):
                continue
            lined = windows[batch + which]
            raw_statistic = tests.statistic[lined]
            tests.statistic[lined] = np.minimum(raw_statistic, cleaned)
            # A SYNC is lines too, and a short one may fall between two probes.
            lost = (cleaned <= self.threshold) & (tests.verdicts[lined] >= screen.RISEN)
            if lost.any() and length >= self._search.size:
                middle = (self.geometry.window_samples - self._search.size) // 2
                starts = (lined[lost] * hop + middle).clip(0, length - self._search.size)
                is_sync = self._search(x, starts).log10_p < -5
                tests.statistic[lined[lost][is_sync]] = raw_statistic[lost][is_sync]

    def _without_lines(self, x: Raw, length: int, starts: Indices) -> tuple[Indices, Floats]:
        """Which of up to LANES windows have lines, and the statistic of those without them."""
        size, (*_, spectrum, ratios, rows) = self._line_size, self._work()
        firsts = np.minimum(starts, length - size)
        which = remove_lines(plan_long_fft(size), x, firsts, spectrum, ratios, rows)
        if not len(which):
            return which, np.empty(0)
        cleaned = Raw(as_bytes(rows), 3, np.float32(1))
        return which, self._coherence.at(
            cleaned, size * np.arange(len(which)) + (starts - firsts)[which]
        )[0]
