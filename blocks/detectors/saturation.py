"""Telling windows that a narrowband signal has driven into clipping.

A clipped tone's harmonics are evenly spaced lines, which is a true cyclic feature, so no test can
keep its Pfa there. A clipped UWB frame is still wideband, and must still be found.
"""

import numpy as np

from rxpipe.blocks.kernels.toolkit.consecutive import Cursor, load_samples, reduce_max, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    add_norm,
    add_product,
    broadcast,
    conj,
    imag,
    maximum,
    minimum,
    real,
    where_above,
)

PROBE_SAMPLES = 128
FLAT_SHARE = 0.05
"""Samples are clipped if this share of their numbers equal the highest or the lowest. So the rail
may lie at any level."""
LAGS, PRODUCTS = (5, 37), 80
CORRELATION = 0.5
"""A tone keeps more than this at any lag, however hard it is clipped. UWB does at one, at most."""


@helper
def is_flat(x: Cursor) -> bool:
    """Whether many of PROBE_SAMPLES lie at the rails."""
    top, bottom, inside = broadcast(-np.inf), broadcast(np.inf), broadcast(0.0)
    for n in range(0, PROBE_SAMPLES, LANES):
        value = load_samples(x.data, x.kind, n)
        top = maximum(top, maximum(real(value), imag(value)))
        bottom = minimum(bottom, minimum(real(value), imag(value)))
    high, low = reduce_max(top), -reduce_max(0.0 - bottom)
    for n in range(0, PROBE_SAMPLES, LANES):
        value = load_samples(x.data, x.kind, n)
        for part in real(value), imag(value):
            inside += where_above(high, part, where_above(part, low, 1.0, 0.0), 0.0)
    return bool(1 - reduce_sum(inside) / (2 * PROBE_SAMPLES) > FLAT_SHARE)


@helper
def is_saturated(x: Cursor) -> bool:
    """From PROBE_SAMPLES in a window's middle."""
    if not is_flat(x):
        return False
    for lag in LAGS:
        products, energy = broadcast(0j), broadcast(0.0)
        for n in range(0, PRODUCTS, LANES):
            value = load_samples(x.data, x.kind, n) * x.gain
            later = load_samples(x.data, x.kind, n + lag) * x.gain
            products, energy = add_product(products, conj(value), later), add_norm(energy, value)
        squared = reduce_sum(real(products)) ** 2 + reduce_sum(imag(products)) ** 2
        if not squared > (CORRELATION * reduce_sum(energy)) ** 2:
            return False
    return True
