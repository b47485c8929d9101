"""The IEEE 802.15.4a multipath channel models, at baseband and normalised to unit energy.

Shadowing and the gain's slope with frequency are left out, since the SNR is set at the receiver.
"""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.samples import Complexes, Floats


class Rays(NamedTuple):
    delays: Floats
    """In seconds."""
    gains: Complexes


DIRECT = Rays(np.zeros(1), np.ones(1, complex))


class Model(NamedTuple):
    """Rates are in 1/ns and times in ns."""

    cluster_rate: float
    mean_clusters: float
    ray_rates: tuple[float, float]
    first_rate_share: float
    cluster_decay: float
    ray_decay: float
    cluster_sigma_db: float
    log_m_mean: float
    log_m_sigma: float
    line_of_sight: bool

    def draw(self, rng: np.random.Generator) -> Rays:
        gaps = rng.exponential(1 / self.cluster_rate, max(1, rng.poisson(self.mean_clusters)))
        arrivals = np.cumsum(gaps) - (gaps[0] if self.line_of_sight else 0)
        longest = 10 * self.ray_decay
        shape = len(gaps), round(1.5 * longest * max(self.ray_rates)) + 20
        rates = np.where(rng.random(shape) < self.first_rate_share, *self.ray_rates)
        late = np.cumsum(rng.exponential(1 / rates), axis=1)
        late -= late[:, :1]
        level = np.exp(-arrivals / self.cluster_decay) * 10 ** rng.normal(
            0, self.cluster_sigma_db / 10, len(gaps)
        )
        kept = late < longest
        power = (level[:, None] * np.exp(-late / self.ray_decay))[kept]
        m = np.exp(rng.normal(self.log_m_mean, self.log_m_sigma, len(power)))  # Nakagami's m.
        gains = np.sqrt(rng.gamma(m, power / m)) * np.exp(2j * np.pi * rng.random(len(power)))
        return Rays(1e-9 * (arrivals[:, None] + late)[kept], gains / np.linalg.norm(gains))


MODELS = {
    "cm1": Model(0.047, 3, (1.54, 0.15), 0.095, 22.61, 12.53, 2.75, 0.67, 0.28, True),
    "cm2": Model(0.12, 3.5, (1.77, 0.15), 0.045, 26.27, 17.5, 2.93, 0.69, 0.32, False),
    "cm3": Model(0.016, 5.4, (0.19, 2.97), 0.0184, 14.6, 6.4, 3, 0.42, 0.31, True),
    "cm5": Model(0.0448, 13.6, (0.13, 2.41), 0.0078, 31.7, 3.7, 3, 0.77, 0.78, True),
    "cm6": Model(0.0243, 10.5, (0.15, 1.13), 0.062, 104.7, 9.3, 3, 0.56, 0.25, False),
}
