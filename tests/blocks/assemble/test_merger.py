import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rxpipe.blocks.assemble.merger import EventMerger, Opened
from rxpipe.blocks.detectors.records import WINDOW
from rxpipe.engine.frame_job import FrameResult
from rxpipe.engine.splitter import EventSplitter


def merge(hits, piece, part=10**9):
    """Windows of 10 samples every 5, with a hold of 30, in stretches of 40. A second is `part`."""
    merger, splitter, changes = (
        EventMerger(20_000, 0.0, 10, 1.5e-3),
        EventSplitter(part, 10, 0.0),
        [],
    )
    for first in range(0, len(hits), piece):
        windows = np.zeros(len(own := hits[first : first + piece]), WINDOW)
        windows["start"], windows["statistic"] = 5 * (first + np.arange(len(own))), own
        changes += merger.add(windows, 5 * (first + piece))[1]
    changes += merger.close()
    stretches = [change for change in changes if not isinstance(change, Opened)]
    assert all(np.ptp(stretch.hits["start"]) < 40 for stretch in stretches)
    return len(changes) - len(stretches), [
        (stretch.event, piece.start, piece.end)
        for stretch in stretches
        for piece in splitter.add(stretch, FrameResult("off"))
    ]


def test_hits_within_the_hold_are_one_event():
    hits = np.isin(np.arange(40), [2, 10, 19])
    assert merge(hits, 40) == (2, [(0, 10, 60), (1, 95, 105)])


def test_a_signal_that_goes_on_is_reported_in_parts_that_meet():
    assert merge(np.ones(50, bool), 7, part=100) == (1, [(0, 0, 100), (0, 100, 200), (0, 200, 255)])


@given(st.lists(st.sampled_from([0, 0, 0, 0, 1]), max_size=200), st.integers(1, 50))
def test_events_do_not_depend_on_the_pieces(hits, piece):
    assert merge(np.array(hits), piece, 120) == merge(np.array(hits), 1000, 120)
