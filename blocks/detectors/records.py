"""What a detector hands on, as records that compiled code and Python both read.

Positions are in samples. A detector counts them from the samples that it was given, and the window
job makes them the source's.
"""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.samples import Records

BURST = np.dtype([("start", "i8"), ("end", "i8"), ("statistic", "f8"), ("power", "f8")])
"""A window that holds UWB, though no SYNC was seen in it: a hit, or one that keeps the power of the
hits before it. Its fields are as a candidate's first."""


class Candidate(NamedTuple):
    """A SYNC that passed the preamble test."""

    start: int
    end: int
    """These two cover the SYNC, and the fields after it that keep its power."""
    statistic: float
    """The detector's, from which its chance in noise follows."""
    power: float
    """Relative to full scale."""
    window: int
    """The start of the window that the test was centred on."""
    test_start: int
    test_samples: int
    log10_p: float
    """The chance in noise, by the preamble test alone."""
    symbol_start: float
    """From `test_start` to where a symbol's strongest paths begin."""
    offset_hz: float
    family: int
    """Its place in FAMILIES."""
    code: int
    """In a slice it may be 0 or wrong, and the decoder finds it anew."""


CANDIDATE = np.dtype(list(Candidate.__annotations__.items()))

WINDOW = np.dtype(
    [
        ("start", "i8"),
        ("statistic", "f8"),  # NaN where the window's samples cannot be used.
        ("power", "f8"),  # Relative to full scale.
        ("level", "f8"),  # The wideband part of that, or 0 if the detector cannot tell.
        ("roughness", "f8"),  # The RMS change of energy within it, over the mean.
        ("in_candidate", "?"),  # A candidate covers it, so it is no burst.
        ("skipped", "?"),  # A shortage of time left it without its full test.
        ("is_noise_sample", "?"),  # It is one of an even sample of all windows.
    ],
    align=True,
)
"""One decision. Windows serve the counters and `--windows`, and their hits become bursts."""

NO_BURSTS, NO_CANDIDATES = np.empty(0, BURST), np.empty(0, CANDIDATE)


def joined(parts: list[Records]) -> Records:
    """A copy of records, end to end. NumPy's own copying of them is many times slower."""
    return np.frombuffer(bytearray().join(parts), parts[0].dtype)  # type: ignore[arg-type]


def candidates_in(records: Records) -> list[Candidate]:
    return list(map(Candidate._make, records.tolist()))


def move_candidates(candidates: Records, samples: int) -> None:
    """Count their positions from so many samples earlier."""
    for name in ("start", "end", "window", "test_start"):
        candidates[name] += samples
