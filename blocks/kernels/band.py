"""How finely a frame is read, and where in its channel the samples lie.

Time on a transmitter's clock counts in *steps*, two a chip. The receiver reads a *point* every
`stride` steps. A wide band has a point on every step. A slice, which holds only a part of the
channel, has a few more points than it has samples.

Points are those of the channel's own baseband, in which pulses are real. So a slice that lies off
the centre turns by `turn` radians a step, and its points alias that turn, which loses nothing.
"""

import cmath
from math import ceil, pi
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.samples import Record

STEP_RATE = 998.4e6
OVERSAMPLING = 1.2
"""A slice has at least so many points a sample, which lets 16 taps interpolate between them."""
NOISE_SHARE = 0.9
"""The share of a slice's sample rate that its front end's filter lets noise into."""
RESPONSE_STEPS, LEAD_STEPS = 256, 64
"""An impulse response is measured over so many steps, and so many precede its strongest paths."""
RINGING_POINTS = 16
"""A slice's filter spreads each path over so many points on either side."""

TUNING = np.dtype(
    [
        ("offset_hz", "f8"),  # Of the samples' centre from the channel's.
        ("carrier_hz", "f8"),  # Both are negated where the spectrum is mirrored.
        ("turn", "f8"),  # The offset, in radians a step.
    ]
)


class Band(NamedTuple):
    stride: int
    is_slice: bool
    taps: int
    """Of an impulse response, one a point. It is a multiple of 16."""
    lead_taps: int
    fill: float
    """The share of the points' spectrum that holds noise. Below 1, neighbours' noise is alike."""
    tuning: Record


def slice_stride(rate: float) -> int:
    return int(STEP_RATE / (OVERSAMPLING * rate))


def new_band(rate: float, is_slice: bool) -> Band:
    if not is_slice:
        return Band(1, False, RESPONSE_STEPS, LEAD_STEPS, 1.0, new_record(TUNING))
    stride = slice_stride(rate)
    lead = max(RINGING_POINTS, ceil(LEAD_STEPS / stride))
    after = max(RINGING_POINTS, (RESPONSE_STEPS - LEAD_STEPS) / stride + RINGING_POINTS / 2)
    taps = ceil((lead + after) / 16) * 16
    fill = NOISE_SHARE * rate * stride / STEP_RATE
    return Band(stride, True, taps, lead, fill, new_record(TUNING))


@helper
def tune(band: Band, offset_hz: float, carrier_hz: float) -> None:
    band.tuning.offset_hz, band.tuning.carrier_hz = offset_hz, carrier_hz
    band.tuning.turn = 2 * pi * offset_hz / STEP_RATE


@inline
def turn_over(band: Band, steps: float) -> complex:
    """What the slice's centre turns by, over so many steps."""
    return cmath.exp(1j * band.tuning.turn * steps)
