"""A program that reads a stream through the Python API gets the reader's protections."""

import gc
import sys

from threadpoolctl import threadpool_info

import rxpipe


def settings():
    threads = max(each["num_threads"] for each in threadpool_info())
    return sys.getswitchinterval(), threads, gc.get_freeze_count() > 0


def test_they_hold_during_a_live_run_and_are_undone_after_the_last():
    before = settings()
    runs = [iter(rxpipe.receive("sim:", "20M", publish="none")) for _ in range(2)]
    for each in runs:
        next(each)
    runs[0].close()
    assert settings() == (0.0005, 1, True) != before
    runs[1].close()
    assert settings() == before
