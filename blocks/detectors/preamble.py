"""The preamble test on every window.

H0: Gaussian noise whose level changes little within a megahertz. H1: a SYNC of any family and code.

In a wide band the comb only picks two candidates, and the statistic is the code test's. That test
depends on the lines' phases and the comb on their sizes, so picking costs nothing beyond the count
of what was tried. In a slice, which may lie anywhere in the channel, the comb decides too.
The statistic is -log10 of the chance in noise, with the whole search. docs/detectors.md has more.
"""

import math
from dataclasses import replace

import numpy as np

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.banks import check_rate, narrowband_remark
from rxpipe.blocks.detectors.base import Scores, Spec, WindowDetector
from rxpipe.blocks.detectors.preamble_search import (
    Search,
    new_search,
    search_samples,
    search_window,
)
from rxpipe.blocks.detectors.records import CANDIDATE
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.toolkit.consecutive import cursor_at
from rxpipe.blocks.kernels.toolkit.jit import helper, kernel
from rxpipe.blocks.kernels.toolkit.lanes import Geometry, Raw, raw
from rxpipe.blocks.kernels.toolkit.pool import Pool
from rxpipe.blocks.kernels.toolkit.reference import by_reference
from rxpipe.blocks.phy.channels import SLICE_BELOW
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Floats, Records, Samples


def refuse_other_options(spec: Spec, name: str) -> None:
    plain = Spec(spec.rate, spec.pfa, center_freq=spec.center_freq)
    if replace(spec, max_ppm=plain.max_ppm, noise_dbfs=None, noise_lags=plain.noise_lags) != plain:
        raise InputError(
            f"--detector {name} chooses its own windows and features: leave out options such as "
            "--window and --features, or choose --detector coherence"
        )


class Preamble(WindowDetector):
    parts = tuple(family.name for family in FAMILIES)
    job_windows, ignores_spurs = 128, True

    def __init__(self, spec: Spec) -> None:
        refuse_other_options(spec, "preamble")
        check_rate(spec.rate)
        self._spec, self._searches, is_slice = spec, Pool[Search](), spec.rate < SLICE_BELOW
        blocks = 4 if is_slice else 2  # Closer windows are more sensitive, and cost more.
        self.geometry = Geometry(search_samples(spec.rate) // blocks, blocks, 1)
        self.law, self.threshold = laws.LOG10_P, -float(np.log10(spec.pfa))
        if is_slice:
            self.remark = narrowband_remark(spec.rate)
            self.job_windows = 1024

    def test_windows(self, samples: Samples, stride: int) -> Scores:
        count, x = self.geometry.windows_in(len(samples), stride), raw(samples)
        statistic, power, strengths = *np.empty((2, count)), np.empty((count, len(FAMILIES)))
        found, step = np.zeros(count, CANDIDATE), stride * self.geometry.hop_samples
        search = self._searches.take(self._new_search)
        _test_all(search, x, step, statistic, power, strengths, found)
        self._searches.give_back(search)
        return Scores(statistic, power / x.unit_power, strengths, None, found)

    def _new_search(self) -> Search:
        return by_reference(new_search(self._spec.rate, self._spec.center_freq))


@helper
def comb_strengths(search: Search, out: Floats) -> None:
    """Each family's best comb in the last window, as a multiple of its mean in noise."""
    for index in range(len(out)):
        best, lines = search.match.comb_sums[index], search.plan.families[index].lines
        out[index] = best / (lines * search.plan.mean) if best > 0 else 0.0


@kernel
def _test_all(
    search: Search,
    x: Raw,
    step: int,
    statistic: Floats,
    power: Floats,
    strengths: Floats,
    found: Records,
) -> None:
    for n in range(len(statistic)):
        log10_p = search_window(search, cursor_at(x, n * step), step if step <= search.size else 0)
        power[n], found[n] = search.match.energy / search.size, search.found
        statistic[n] = 0.0 - log10_p if math.isfinite(power[n]) else np.nan
        comb_strengths(search, strengths[n])
