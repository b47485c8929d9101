"""Noticing samples that were read as the wrong type."""

import numpy as np

from rxpipe.blocks.samples import Samples, to_float

FEWEST = 1000


def doubt_about(values: Samples) -> str | None:
    """Why these stored numbers, as (n, 1) or (n, 2), look like some other type, if they do."""
    if len(values) < FEWEST or (values.dtype.itemsize == 8 and values.dtype.kind != "f"):
        return None
    if values.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            sizes = np.abs(values[np.isfinite(values) & (values != 0)]).astype(float)
        low, high = (
            np.log10(np.quantile(sizes, [0.25, 0.75])) if len(sizes) > FEWEST / 4 else (0, 0)
        )
        return "their sizes are absurd" if high - low > 12 or low < -30 or high > 25 else None
    x = to_float(values)
    spread = x.std(axis=0)
    shares = np.histogram(x[:, 0], 8, (-1, 1))[0] / len(x)
    if shares.min() > 0.095 and shares.max() < 0.155:
        return "they fill the whole range evenly"
    if spread.max() > 3 * spread.min() > 0:
        return "I and Q differ greatly in level"
    size = np.abs(x)
    # Clipped samples lie on the rails, whereas these lie near them.
    if (
        values.dtype.itemsize == 1
        and np.median(size) > 0.7
        and np.mean(size > 0.985) < np.mean(size > 0.7) / 2
        and (shares[3:5] < 0.02).all()
    ):
        return "signed and unsigned seem to be swapped"
    if values.dtype.itemsize == 2 and spread.min() > 0.01:
        low_bytes = np.abs(values.astype(np.int8).astype(int))
        if 0 < low_bytes.mean() < 35:
            return "they look like pairs of 8-bit numbers, or have their bytes swapped"
    return None
