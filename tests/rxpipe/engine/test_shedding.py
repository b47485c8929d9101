from types import SimpleNamespace

import numpy as np
import pytest

from rxpipe.engine import shedding
from rxpipe.engine.shedding import Shedder

OVERLAP, JOB = 2, 1 / 12


def drive(loads, stalls=()):
    """One worker behind a ring of size 1. A load is the cost of all of a job, over its length."""
    shedder = Shedder(SimpleNamespace(span_samples=OVERLAP, hop_samples=1))
    now, strides, fills = 0.0, [], []
    for number, load in enumerate(loads):
        now = max(now, (number + 1) * JOB)
        strides.append(shedder.stride(min(1, now - number * JOB), JOB))
        now += JOB * load * min(1, OVERLAP / strides[-1]) + (0.5 if number in stalls else 0)
        fills.append(now - number * JOB)
    return np.array(strides), np.array(fills)


def test_a_host_that_keeps_up_skips_nothing():
    assert set(drive([0.95] * 500)[0]) == {1}


@pytest.mark.parametrize("load", [1.5, 3, 8])
def test_a_lasting_overload_settles_with_room_for_a_stall(load):
    strides, fills = drive([load] * 1000, stalls=[800])
    assert np.mean(OVERLAP / strides[400:800]) == pytest.approx(1 / load, rel=0.1)
    assert np.abs(strides[400:800] - OVERLAP * load).max() <= 1
    assert fills[400:].max() < 1
    assert strides.max() <= 25


def test_only_a_ring_that_stays_full_spaces_windows_wider_than_a_frame():
    strides, _ = drive([20] * 1000)
    assert strides[:5].max() <= 25 < strides[-100:].min()


def test_every_window_is_analysed_again_after_an_overload():
    strides, _ = drive([3] * 300 + [0.5] * 300)
    assert strides[299] > 1
    assert set(strides[400:]) == {1}


def test_frames_get_their_share_of_time_unless_the_ring_is_filling(monkeypatch):
    share, granted, now = shedding.FrameShare(2), [], [100.0]
    monkeypatch.setattr(shedding, "time", SimpleNamespace(monotonic=lambda: now[0]))
    assert not share.allows(0.7)
    for _ in range(10_000):
        now[0] += 1e-3
        share.note(3e-3)
        granted.append(share.allows(0.3))
    assert all(granted[:20]) and 3e-3 * sum(granted[5000:]) / 5 == pytest.approx(0.3, rel=0.02)
