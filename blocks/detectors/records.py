"""What a window job hands on, as records that compiled code and Python both read."""

import numpy as np

from rxpipe.blocks.samples import Records

CANDIDATE = np.dtype(
    [
        ("log10_p", "f8"),  # Of the preamble test. It is 0 where there is no candidate.
        ("first", "i8"),  # Where the test's samples begin, from the start of the window,
        ("samples", "i8"),  # and how many it took.
        ("symbol_start", "f8"),  # From `first` to where a symbol's strongest paths begin.
        ("offset_hz", "f8"),
        ("family", "i4"),  # Its place in FAMILIES.
        ("code", "i4"),  # 0 if the band is too narrow to tell.
    ],
    align=True,
)
"""A SYNC that passed the preamble test."""

WINDOW = np.dtype(
    [
        ("start", "i8"),
        ("statistic", "f8"),  # NaN where the window's samples cannot be used.
        ("power", "f8"),  # Relative to full scale.
        ("level", "f8"),  # The wideband part of that, or 0 if the detector cannot tell.
        ("roughness", "f8"),  # The RMS change of energy within it, over the mean.
        ("candidate", CANDIDATE),
        ("hit_reach", "i4"),  # How far beyond its own samples the test that made it a hit read.
        ("carried", "?"),  # It keeps the power of a hit beside it, so it is part of that event.
        ("skipped", "?"),  # A shortage of time left it without its full test.
        ("paced", "?"),  # One of an even sample of all windows, which shows the noise.
    ],
    align=True,
)


def joined(parts: list[Records]) -> Records:
    """A copy of windows, end to end. NumPy's own copying of records is many times slower."""
    return np.frombuffer(bytearray().join(parts), WINDOW)  # type: ignore[arg-type]
