import numpy as np
import pytest

from rxpipe.blocks.detectors.auto.detector import READ_SHARES
from rxpipe.blocks.detectors.base import FULL_EFFORT, LEAST_EFFORT, SHARES
from rxpipe.engine.shedding import DECODING_FILL, effort_at

JOB = 1 / 64
READING_SHARE = 0.4
"""Below full effort the default only reads samples, which is this share of its full work."""
COSTS = {"auto": (1, *READING_SHARE * np.array(READ_SHARES[1:])), "windows": SHARES}


def drive(loads, stalls=(), costs=COSTS["auto"]):
    """One worker behind a ring of size 1. A load is the cost of all of a job, over its length."""
    now, efforts, fills = 0.0, [], []
    for number, load in enumerate(loads):
        now = max(now, (number + 1) * JOB)
        efforts.append(effort_at(now - number * JOB))
        now += JOB * load * costs[efforts[-1]] + (0.4 if number in stalls else 0)
        fills.append(now - number * JOB)
    return np.array(efforts), np.array(fills)


def test_a_host_that_keeps_up_skips_nothing():
    assert set(drive([0.95] * 500)[0]) == {FULL_EFFORT}


@pytest.mark.parametrize("load", [1.5, 3, 8])
@pytest.mark.parametrize("detector", COSTS)
def test_a_lasting_overload_settles_with_room_for_a_stall(load, detector):
    efforts, fills = drive([load] * 1000, [800], COSTS[detector])
    assert np.take(COSTS[detector], efforts[400:800]).mean() == pytest.approx(1 / load, rel=0.1)
    assert np.ptp(efforts[400:800]) <= 1
    assert fills.max() < 1


def test_frames_are_given_up_only_after_all_else():
    assert effort_at(DECODING_FILL - 0.01) == LEAST_EFFORT == effort_at(1.0)


def test_every_window_is_analysed_again_after_an_overload():
    efforts, _ = drive([3] * 300 + [0.5] * 300)
    assert efforts[299] != FULL_EFFORT
    assert set(efforts[400:]) == {FULL_EFFORT}
