import numpy as np

from rxpipe.blocks.ring import Ring


def write(ring, first, count):
    room = ring.reserve(count)
    room[:] = np.arange(first, first + len(room))[:, None]
    ring.commit(len(room))
    return len(room)


def test_the_writer_never_overruns_what_is_unreleased():
    ring = Ring(10, np.dtype("i2"))
    assert [write(ring, 0, 8), write(ring, 8, 8), write(ring, 10, 8)] == [8, 2, 0]
    ring.release(3)
    assert (write(ring, 10, 8), ring.fill) == (3, 1.0)
    assert ring.view(7, 13)[:, 0].tolist() == [7, 8, 9, 10, 11, 12]


def test_recall_refuses_what_was_overwritten():
    ring = Ring(10, np.dtype("i2"))
    write(ring, 0, 10)
    ring.release(10)
    write(ring, 10, 4)
    assert ring.recall(3, 6) is None
    assert ring.recall(4, 6)[:, 0].tolist() == [4, 5]
