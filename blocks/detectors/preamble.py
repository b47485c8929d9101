"""The preamble test on every window.

H0: Gaussian noise whose level changes little within a megahertz. H1: a SYNC of any family and code.

In a wide band the comb only picks two candidates, and the statistic is the code test's. That test
depends on the lines' phases and the comb on their sizes, so picking costs nothing beyond the count
of what was tried. In a narrow band, which may lie anywhere in the channel, the comb decides too.
The statistic is -log10 of the chance in noise, with the whole search. docs/detectors.md has more.
"""

from dataclasses import replace

import numpy as np

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.banks import check_rate, narrowband_remark
from rxpipe.blocks.detectors.base import Detector, Scores, Spec
from rxpipe.blocks.detectors.preamble_search import WINDOW_SECONDS, preamble_search
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.toolkit.lanes import Geometry, raw
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Samples


def refuse_other_options(spec: Spec, name: str) -> None:
    plain = Spec(spec.rate, spec.pfa, center_freq=spec.center_freq)
    if replace(spec, max_ppm=plain.max_ppm, noise_dbfs=None, noise_lags=plain.noise_lags) != plain:
        raise InputError(
            f"--detector {name} chooses its own windows and features: leave out options such as "
            "--window and --features, or choose --detector coherence"
        )


class Preamble(Detector):
    parts = tuple(family.name for family in FAMILIES)
    job_windows, ignores_spurs = 128, True

    def __init__(self, spec: Spec) -> None:
        refuse_other_options(spec, "preamble")
        check_rate(spec.rate)
        self._search = search = preamble_search(
            spec.rate, spec.center_freq, WINDOW_SECONDS, quick=True
        )
        blocks = 4 if search.narrow else 2  # Closer windows are more sensitive, and cost more.
        self.geometry = Geometry(search.size // blocks, blocks, 1)
        self.law, self.threshold = laws.LOG10_P, -float(np.log10(spec.pfa))
        if search.narrow:
            self.remark = narrowband_remark(spec.rate)
            self.job_windows = 1024

    def analyse(self, samples: Samples, stride: int = 1) -> Scores:
        count, step = (
            self.geometry.windows_in(len(samples), stride),
            stride * self.geometry.hop_samples,
        )
        found = self._search(x := raw(samples), step * np.arange(count))
        power = found.matches["energy"] / (self._search.size * x.unit_power)
        statistic = np.where(np.isfinite(power), 0.0 - found.log10_p, np.nan)
        strengths = found.combs[..., 0] / (self._search.lines * self._search.mean_bin)
        return Scores(statistic, power, np.nan_to_num(strengths, neginf=0))
