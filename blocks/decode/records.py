"""What the receiver learns of a frame, as a record that compiled code fills."""

from typing import NamedTuple

import numpy as np

NONE = -1


class Received(NamedTuple):
    """Times are in samples. NONE stands for a number that is not known."""

    start: int
    sync_end: int
    preamble_end: int
    end: int
    whole: bool
    """Whether `end` is the frame's own, or only as far as it could be followed."""
    family: int
    code: int
    misfit: bool
    """The code is only the best of many that do not fit, so all that rests on it is wrong."""
    crowded: bool
    """Whether there are signs of another frame that overlaps it."""
    snr: float
    signal: float
    """The power of its SYNC, relative to full scale."""
    offset_hz: float
    clock_error: float
    chip_samples: float
    sync_symbols: int
    sfd: int
    rmarker: float
    """From `start`."""
    rmarker_error: float
    """In seconds."""
    first_path: float
    """In taps of the impulse response."""
    sts_chips: int
    """With its silent units, or 0."""
    sts_packet: int
    header_mode: int
    """That of the PHR, which like `mode` is a place in ALL_MODES."""
    phr_word: int
    hop_rule: int
    mode: int
    length: int
    """Of the PSDU, or 0."""
    fcs_size: int
    """0 unless the FCS holds."""
    slot: int
    """Where its bytes and its impulse response are kept."""
    statistic: float
    power: float
    """These two are the highest and the mean of the detector's windows."""


RECEIVED = np.dtype(list(Received.__annotations__.items()), align=True)

PLACE = np.dtype(
    [("slice_hz", "f8"), ("carrier_hz", "f8")]  # As `band.tune` takes them.
    + [
        (name, "i8")
        for name in (
            "origin",  # The stretch's start. Counting from it makes rounding the same in any view.
            "earliest",  # The positions that may be read,
            "latest",
            "ended",  # and whether the stream ends there.
            "first_hit",
            "stop_hit",
            "first_candidate",
            "stop_candidate",
            "first_frame",  # From here on, the receiver's results.
            "frames",
            "unexplained",  # How many hits lie in none of them.
            "needs_before",  # Whether it must run again with earlier samples,
            "needs",  # or with those up to this position.
        )
    ]
)
"""A stretch of an event, as the receiver takes it."""
