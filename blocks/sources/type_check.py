"""Noticing samples that were read as the wrong type."""

import logging

import numpy as np

from rxpipe.blocks.samples import Samples, SampleType, to_float

log = logging.getLogger(__name__)

FEWEST = 1000
PROBE_SAMPLES = 8192


def check_type(name: str, kind: SampleType, values: Samples) -> None:
    """Warn if these stored numbers, as (n, 1) or (n, 2), look like some other type."""
    if doubt := _doubt_about(values[:PROBE_SAMPLES]):
        log.warning("%s does not look like %s: %s. Check --format", name, kind.name, doubt)


def _doubt_about(values: Samples) -> str | None:
    if len(values) < FEWEST or (values.dtype.itemsize == 8 and values.dtype.kind != "f"):
        return None
    if values.dtype.kind == "f":
        return "the numbers have absurd sizes" if _absurd(values) else None
    x = to_float(values)
    spread = x.std(axis=0)
    shares = np.histogram(x[:, 0], 8, (-1, 1))[0] / len(x)
    if shares.min() > 0.095 and shares.max() < 0.155:
        return "the numbers fill the whole range evenly"
    # BPSK can lie in I alone, but the low half of a wider number fills its range.
    louder = np.histogram(x[:, spread.argmax()], 8, (-1, 1))[0] / len(x)
    if louder.max() < 3 * louder.min() and spread.max() > 3 * spread.min() > 0:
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
        low_bytes = np.abs(values[size < 0.985].astype(np.int8).astype(int))
        if len(low_bytes) > FEWEST / 4 and 0 < low_bytes.mean() < 35:
            return "the numbers seem to have 8 bits, or their bytes swapped"
    return None


def _absurd(values: Samples) -> bool:
    """Integers read as floats are huge, or tiny and NaN. A filter's tails are only tiny."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[np.isfinite(values) & (values != 0)]).astype(float)
    if len(sizes) < FEWEST / 4:
        return False
    high = np.quantile(sizes, 0.9)
    return bool(high > 1e20 or sizes.max() < 1e-30 or (high < 1e-25 and np.isnan(values).any()))
