"""Telling the silence of a computed float signal from noise.

Where such a signal should be zero, a filter that uses an FFT leaves rounding errors. Those hold
faint copies of the signal, which a detector finds, since it works at any scale. Only the size of
the signal shows what they are. So that is found once for a whole recording, and whatever lies far
below it is read as zero.
"""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from rxpipe.blocks.samples import Floats, Samples, to_float

log = logging.getLogger(__name__)

ROUNDING_SHARES = (2.0**-72, 2.0**-19)
"""Rounding errors lie between these shares of the signal's peak. The second is -114 dB, and an FFT
in single precision leaves about -140 dB. Below the first, the peak is a wild value and no
signal."""
SPOT_SAMPLES, SPOT_SECONDS = 128, 16e-6
"""A recording is probed at spots of this length, so close that any frame holds two in a row."""
PART_SPOTS = 512
GLANCES, LEAST_NOISE = 32, 2.0**-20
"""Probing reads a recording twice. So it is left out if most of so many spots reach this share of
full scale, as a receiver's noise does."""


def _spot_peaks(samples: Samples, spacing: int) -> Floats:
    """The largest finite size in each spot."""
    spacing = max(1, min(spacing, len(samples)))
    rows = samples[: len(samples) // spacing * spacing].reshape(-1, spacing, samples.shape[1])
    sizes = np.abs(to_float(rows[:, :SPOT_SAMPLES]))
    return np.asarray(sizes.max(axis=(1, 2), initial=0, where=sizes < np.inf), float)


def rounding_limit(
    name: str, pieces: Sequence[Samples], rate: float, forget: Callable[[Samples], None]
) -> float:
    """The size below which a recording's numbers are only rounding errors, or 0 if it has none.

    `forget` is told of each part that has been read.
    """
    longest = max(pieces, key=len)
    if longest.dtype.kind != "f" or len(longest) < GLANCES * SPOT_SAMPLES:
        return 0.0
    if np.quantile(_spot_peaks(longest, len(longest) // GLANCES), 0.25) > LEAST_NOISE:
        return 0.0
    spacing = max(8 * SPOT_SAMPLES, round(SPOT_SECONDS * rate))
    parts, size = [], PART_SPOTS * spacing
    for piece in pieces:
        for start in range(0, len(piece), size):
            parts.append(_spot_peaks(piece[start : start + size], spacing))
            forget(piece[start : start + size])
    peaks = np.concatenate(parts)
    signal = np.minimum(peaks[1:], peaks[:-1]).max(initial=0)
    least, limit = (share * float(signal) for share in ROUNDING_SHARES)
    if not np.any((least < peaks) & (peaks < limit / 4)):
        return 0.0
    log.info("%s has no noise, so values below %.0f dBFS count as zero", name, 20 * np.log10(limit))
    return limit


def without_rounding_errors(samples: Samples, limit: float) -> Samples:
    """With a limit of 0, nothing is copied."""
    return np.where(np.abs(samples) < limit, np.float32(0), samples) if limit else samples
