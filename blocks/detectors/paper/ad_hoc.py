"""The ad hoc test for coloured Gaussian noise.

H0: Gaussian noise whose autocorrelation R(s) ends at the lag L_n. H1: a cyclic signal as well.

    T = 2 K sum over features of |CAF(alpha, tau)|^2 / gamma
    gamma = sum_s |R(s)|^2 exp(-j 2 pi alpha s)                             |s| <= L_n
    gamma = sum_s (R(s)^2 + R(s + tau) R(s - tau)) exp(j 2 pi alpha s)      if conjugate

Under H0, T is chi-square with two degrees for each feature, if the features are uncorrelated.
gamma rests on all K samples, so there is no small-sample law to map: both thresholds are the same.

Wang, Ma, Chen and Guan, arXiv:1406.7124, section IV-C.
"""

import numpy as np

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.detectors.features import features_of
from rxpipe.blocks.detectors.paper.cyclic import CyclicDetector, feature_name
from rxpipe.blocks.kernels.caf import Moments
from rxpipe.blocks.samples import Floats


class AdHoc(CyclicDetector):
    def __init__(self, spec: Spec) -> None:
        self._features, self._conjugate = features_of(spec), spec.conjugate
        self.parts = tuple(feature_name(feature, spec.rate) for feature in self._features)
        law = laws.sum_of_maxima([[2 * len(self._features)]])
        super().__init__(spec, self._features, law, 2, spec.noise_lags)

    @np.errstate(all="ignore")
    def _score(self, moments: Moments, shift: float, floors: Floats) -> tuple[Floats, Floats]:
        ahead = moments.autocorrelation.astype(complex)
        r = np.concatenate([ahead[:, :0:-1].conj(), ahead], axis=1)
        s = np.arange(r.shape[1]) - r.shape[1] // 2
        squares = r**2 if self._conjugate else r.real**2 + r.imag**2
        gamma = np.empty((len(r), len(self._features)))
        for column, (cycle, lag) in enumerate(self._features):
            wave = np.exp(2j * np.pi * (cycle + shift) * s)
            gamma[:, column] = np.einsum(
                "ws,s->w", squares, wave if self._conjugate else wave.real
            ).real
            if self._conjugate and (count := len(s) - 2 * lag) > 0:
                pairs = r[:, 2 * lag :] * r[:, :count]
                gamma[:, column] += np.einsum("ws,s->w", pairs, wave[lag : lag + count]).real
        variance = self.geometry.window_samples * gamma
        sums = moments.sums.astype(float)
        # Cutting R off at L_n can leave gamma at or below zero, which is no evidence of a signal.
        strengths = np.where(
            variance > floors[:, None], (sums[:, ::2] ** 2 + sums[:, 1::2] ** 2) / variance, 0
        )
        usable = np.isfinite(sums.sum(1) + gamma.sum(1))
        return np.where(usable, 2 * strengths.sum(1), np.nan), strengths
