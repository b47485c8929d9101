"""Following a transmitter's own clock and carrier as they drift.

A track says where step u of the transmitter's grid lies in the samples, and at what phase. Each of
the two is a straight line under a Kalman filter.
"""

import numpy as np

from rxpipe.blocks.kernels.toolkit.jit import helper, inline
from rxpipe.blocks.samples import Record

LINE = np.dtype(
    [(name, "f8") for name in ("value", "slope", "variance", "covariance", "slope_variance")]
)
TRACK = np.dtype(
    [
        ("time", LINE),  # In samples,
        ("phase", LINE),  # and in radians.
        ("step", "f8"),  # Where both are stated.
        ("microseconds", "f8"),  # A step's length.
    ]
)
TIME_WANDER, PHASE_WANDER = (1e-6, 1e-11), (1e-4, 1e-8)
"""The variance that a microsecond adds to a line, in steps or radians, and to its slope."""


@helper
def start_line(line: Record, value: float, slope: float, unit: float, slope_error: float) -> None:
    """The value is known to about a third of `unit`, and the slope to `slope_error`."""
    line.value, line.slope, line.variance = value, slope, 0.1 * unit**2
    line.covariance, line.slope_variance = 0.0, slope_error**2


@inline
def time_at(track: Record, step: float) -> float:
    return float(track.time.value + track.time.slope * (step - track.step))


@inline
def _move(
    line: Record, apart: float, each: float, wander: tuple[float, float], unit: float
) -> None:
    elapsed = abs(apart) * each * unit**2
    line.value += apart * line.slope
    line.variance += apart * (2 * line.covariance + apart * line.slope_variance)
    line.variance += wander[0] * elapsed
    line.covariance += apart * line.slope_variance
    line.slope_variance += wander[1] * elapsed * each**2


@helper
def advance(track: Record, step: float) -> None:
    """State the track at another step, earlier or later."""
    apart, track.step = step - track.step, step
    _move(track.time, apart, track.microseconds, TIME_WANDER, track.time.slope)
    _move(track.phase, apart, track.microseconds, PHASE_WANDER, 1.0)


@helper
def correct(line: Record, error: float, variance: float) -> None:
    """Take a measurement of one of a track's lines."""
    value_gain = line.variance / (line.variance + variance)
    slope_gain = line.covariance / (line.variance + variance)
    line.value += value_gain * error
    line.slope += slope_gain * error
    line.slope_variance -= slope_gain * line.covariance
    line.covariance *= 1 - value_gain
    line.variance *= 1 - value_gain


@helper
def correct_time(track: Record, points: float, variance: float, stride: int) -> None:
    """Take a delay that was measured in points, each `stride` steps long."""
    samples = stride * track.time.slope
    correct(track.time, points * samples, variance * samples**2)
