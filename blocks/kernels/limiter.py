"""Limiting clicks: y = x min(1, c / |x|), with c a multiple of the window's mean |x|."""

import numpy as np

from rxpipe.blocks.kernels.fourier import fft, ifft
from rxpipe.blocks.kernels.toolkit.consecutive import load_samples, store_pairs, total
from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.kernels.toolkit.lanes import Raw
from rxpipe.blocks.kernels.toolkit.vector import LANES, minimum, norm, scalars, spread, sqrt
from rxpipe.blocks.samples import NATIVE, Complexes, Indices, to_complex

LIMIT = 3.5
"""Gaussian noise passes it in one sample of 15,000."""


@kernel
def limit(x: Raw, firsts: Indices, out: Complexes) -> None:
    """A row of `out`, whole vectors long, for the window at each of `firsts`."""
    data, size = scalars(x.data), out.shape[1]
    for row, first in enumerate(firsts):
        most = 1e30
        for _ in range(2):  # The clicks are part of the first mean.
            sizes = spread(0.0)
            for n in range(0, size, LANES):
                sizes += minimum(sqrt(norm(load_samples(data, x.kind, first + n) * x.gain)), most)
            most = LIMIT * total(sizes) / size
        for n in range(0, size, LANES):
            value = load_samples(data, x.kind, first + n) * x.gain
            gain = minimum(most / (sqrt(norm(value)) + 1e-30), 1.0)
            store_pairs(scalars(out), row * size + n, value * gain)


def flattened(x: Raw, firsts: Indices, size: int, part: int) -> Complexes:
    """The windows at `firsts`, with each `part` bins of their spectra brought to one level."""
    samples = x.data.view(NATIVE[x.kind]).reshape(-1, 2)
    rows = np.array([to_complex(samples[first : first + size]) * x.gain for first in firsts])
    parts = fft(rows).reshape(len(firsts), -1, part)
    parts /= np.sqrt(np.mean(np.abs(parts) ** 2, axis=2, keepdims=True) + np.float32(1e-30))
    return ifft(parts.reshape(rows.shape))
