"""Only one thread at a time runs Python, so what it does for each frame and chunk limits all cores.

Calls are counted, not timed. If a change needs more of them, it must save as many elsewhere.
"""

import sys
import threading
from itertools import count

import numpy as np
import pytest
from support import scene

import rxpipe
from rxpipe.blocks.samples import from_complex

RATE, MILLISECOND = 1e9, 1_000_000
CALLS_A_FRAME, CALLS_A_CHUNK = 150, 235


def calls(samples, chunk_samples):
    """Of Python's functions and of built-in ones, on every thread; and the run's summary."""
    counter = count()

    def watch(frame, event, argument):
        if event in ("call", "c_call"):
            next(counter)

    threading.setprofile(watch)
    try:
        options = {"threads": 1, "chunk_samples": chunk_samples, "publish": "tcp://127.0.0.1:*"}
        messages = rxpipe.receive(samples, RATE, **options)
        before = next(counter)
        sys.setprofile(watch)
        *_, summary = messages
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    return next(counter) - before, summary


def fewest(samples, chunk_samples):
    """A thread that has to wait looks again, which adds a few calls now and then."""
    return min((calls(samples, chunk_samples) for _ in range(3)), key=lambda run: run[0])


def band(period):
    made = scene(rate=RATE, signal="fira,dw3000:bytes=30", snr=3, period=period)
    return np.tile(from_complex(made.render(0, 4 * MILLISECOND), np.dtype("i2")), (12, 1))


@pytest.fixture(scope="module")
def sparse():
    return band("4ms")


def test_the_calls_for_each_frame_do_not_grow(sparse):
    (few, some), (many, more) = (fewest(x, 16 * MILLISECOND) for x in (sparse, band("1ms")))
    assert (some.detections, more.detections, more.frames_decoded) == (24, 96, 48)
    assert 0 < (many - few) / 72 < CALLS_A_FRAME


def test_the_calls_for_each_chunk_do_not_grow(sparse):
    few, many = (fewest(sparse, n * MILLISECOND)[0] for n in (16, 4))
    assert 0 < (many - few) / 9 < CALLS_A_CHUNK


def test_the_calls_do_not_depend_on_the_windows_in_a_chunk():
    quiet = from_complex(scene(rate=RATE, signal="none").render(0, 4 * MILLISECOND), np.dtype("i2"))
    short, long = (fewest(np.tile(quiet, (3 * n, 1)), 4 * n * MILLISECOND)[0] for n in (1, 4))
    assert abs(long - short) < 100  # There are 7,200 more windows.
