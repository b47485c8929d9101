"""The noise level and clipping, from a few samples now and then."""

import logging

import numpy as np

from rxpipe.blocks.samples import Floats, Samples, clipped_share
from rxpipe.blocks.units import decibels, si

log = logging.getLogger(__name__)

PROBE_SAMPLES = 8192
WARN_CLIPPING = 0.01
WARN_SPURS = 5
"""Every radio has DC and a few."""


def _is_copied(samples: Samples) -> bool:
    """Silence and DC are not."""
    i, q = samples[:, 0], samples[:, -1]
    return samples.shape[1] == 2 and bool((i == q).all() and (i[1:] != i[:-1]).mean() > 0.5)


class Levels:
    def __init__(self, scale: float) -> None:
        self._scale = scale
        self._powers: list[float] = []
        self._clipping: list[float] = []
        self._warned = self._warned_of_saturation = self._warned_of_spurs = False
        self._warned_of_copies = False

    def probe(self, samples: Samples, power: Floats) -> None:
        """Take some samples, and the powers of the windows around them."""
        usable = np.sort(power[np.isfinite(power)])
        if len(usable):
            self._powers.append(float(usable[len(usable) // 2]))
        self._clipping.append(share := clipped_share(samples, self._scale))
        if share > WARN_CLIPPING:
            self.warn_of_clipping(f"{share:.0%} of the samples are clipped")
        if not self._warned_of_copies and _is_copied(samples):
            self._warned_of_copies = True
            log.warning(
                "Q is a copy of I, so no frame will decode: check the wiring and the export"
            )

    def warn_of_clipping(self, sign: str) -> None:
        if not self._warned:
            self._warned = True
            log.warning("%s: lower the gain", sign)

    def warn_of_saturation(self) -> None:
        if not self._warned_of_saturation:
            self._warned_of_saturation = True
            log.warning("skipping hits that a clipped narrowband signal explains: lower the gain")

    def warn_of_spurs(self, hertz: Floats) -> None:
        if len(hertz) >= WARN_SPURS and not self._warned_of_spurs:
            self._warned_of_spurs = True
            log.warning(
                "%d steady spurs, the strongest %s from the centre: they may cost some sensitivity "
                "and speed, so check the front end",
                len(hertz),
                si(float(hertz[0]), "Hz", 4),
            )

    def take(self) -> tuple[float | None, float]:
        """The median window power in dBFS, and the clipped share, since the last call."""
        powers, clipping = sorted(self._powers), self._clipping
        self._powers, self._clipping = [], []
        noise = decibels(powers[len(powers) // 2] / self._scale**2) if powers else None
        return noise, sum(clipping) / max(1, len(clipping))
