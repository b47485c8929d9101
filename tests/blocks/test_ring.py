import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rxpipe.blocks.ring import Ring


def write(ring, first, count):
    room = ring.reserve(count)
    room[:] = np.arange(first, first + len(room))[:, None]
    ring.commit(len(room))
    return len(room)


def test_the_writer_never_overruns_what_is_unreleased():
    ring = Ring(10, np.dtype("i2"), 2)
    assert [write(ring, 0, 8), write(ring, 8, 8), write(ring, 10, 8)] == [8, 2, 0]
    ring.release(3)
    assert (write(ring, 10, 8), ring.fill) == (3, 1.0)
    assert ring.view(7, 13)[:, 0].tolist() == [7, 8, 9, 10, 11, 12]


def test_recall_refuses_what_was_overwritten():
    ring = Ring(10, np.dtype("i2"), 2)
    write(ring, 0, 10)
    ring.release(10)
    write(ring, 10, 4)
    assert ring.recall(3, 6) is None
    assert ring.recall(4, 6)[:, 0].tolist() == [4, 5]


@given(lead=st.integers(0, 5), counts=st.lists(st.integers(0, 5), min_size=20))
def test_what_a_job_leaves_over_joins_the_next_chunk_without_a_copy(lead, counts):
    ring, written = Ring(10, np.dtype("i2"), lead), 0
    for count in counts:
        start = max(0, written - lead)
        ring.release(start)
        written += write(ring, written, count)
        view = ring.view(start, written)
        assert view[:, 0].tolist() == list(range(start, written))
        assert not view.flags.owndata
