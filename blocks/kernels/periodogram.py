"""The paper's estimator, to the letter: frequency-smoothed cyclic periodograms.

    F(alpha) = sum_n x[n] x*[n + tau] exp(-j 2 pi alpha n)         over the K samples of a window
    P = sum_s W(s) F*(alpha + s/K) F(alpha' + s/K) / L             s = -(L-1)/2 ... (L-1)/2
    Q = sum_s W(s) F(alpha - s/K) F(alpha' + s/K) / L

It takes an FFT for every feature and window, so it is a reference, not a real-time path.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rxpipe.blocks.kernels.caf import Feature, Moments
from rxpipe.blocks.kernels.toolkit.lanes import Geometry, float_gain
from rxpipe.blocks.samples import Samples, to_complex

LENGTH = 65
KAISER_BETA = 1.0


class PeriodogramEstimator:
    """Gives the same moments as `BlockEstimator`: m = F(alpha), and S built from P and Q."""

    looks = LENGTH

    def __init__(
        self,
        features: Sequence[Feature],
        geometry: Geometry,
        conjugate: bool = False,
        shifts: Sequence[float] = (0.0,),
        noise_lags: int = 0,
    ) -> None:
        self.geometry, self._features, self._conjugate = geometry, features, conjugate
        self._shifts, self._noise_lags = shifts, noise_lags
        taper = np.kaiser(LENGTH, KAISER_BETA)
        self._weights = taper / taper.mean()
        self.own_weight = float(self._weights[LENGTH // 2])
        """The weight in S of m itself."""
        n = np.arange(geometry.window_samples)
        self._waves = np.exp(-2j * np.pi * np.outer([cycle for cycle, _ in features], n))

    def moments(self, samples: Samples, stride: int = 1) -> Iterator[Moments]:
        size, step = self.geometry.window_samples, self.geometry.hop_samples * stride
        gain = float_gain(samples) if samples.dtype.kind == "f" else 1.0
        with np.errstate(all="ignore"):
            signal = to_complex(samples).astype(np.complex128) * gain
            x = sliding_window_view(signal, self.geometry.span_samples)[::step]
            now, later = x[:, :size], x if self._conjugate else x.conj()
            products = np.stack([now * later[:, lag : lag + size] for _, lag in self._features], 1)
            products *= self._waves
            lags = range(self._noise_lags + 1)
            plain = np.stack([np.vecdot(x[:, lag : lag + size], now) / size for lag in lags], 1)
        for shift in self._shifts:
            with np.errstate(all="ignore"):
                moved = products * np.exp(-2j * np.pi * shift * np.arange(size))
                f = np.fft.fft(moved)[..., np.arange(LENGTH) - LENGTH // 2]
                # The spectra of the real and imaginary parts: their products are (P +- Q) / 2.
                mirrored = f[..., ::-1].conj()
                v = np.stack([(f + mirrored) / 2, (f - mirrored) / 2j], 2).reshape(
                    len(x), -1, LENGTH
                )
                gram = ((v * self._weights) @ v.conj().swapaxes(1, 2)).real / LENGTH
                sums = v[..., LENGTH // 2].real
                moments = (
                    sums.astype(np.float32),
                    gram.astype(np.float32),
                    plain.astype(np.complex64),
                )
            yield Moments(*moments, gain**2)
