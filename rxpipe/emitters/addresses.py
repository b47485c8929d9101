"""Which source addresses count. Boards that send no MAC header seem to claim one now and then."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from rxpipe.emitters.sighting import Sighting

CLUSTER_PPM = 0.5
"""Frames are at one offset while no wider step lies between them."""


def counted_addresses(frames: Sequence[Sighting]) -> list[str | None]:
    """For each frame, its source address if that repeats at one offset, or is sent to.

    It must also outnumber half the frames at that offset whose first bytes are no header.
    """
    counted: list[str | None] = [None] * len(frames)
    order = [n for n, frame in enumerate(frames) if frame.address or frame.headerless]
    order.sort(key=lambda n: frames[n].ppm)
    steps = [
        n
        for n, (a, b) in enumerate(pairwise(order), 1)
        if frames[b].ppm - frames[a].ppm > CLUSTER_PPM
    ]
    peers = {frame.peer for frame in frames}
    for first, stop in pairwise([0, *steps, len(order)]):
        claims = Counter(frames[n].address for n in order[first:stop])
        for n in order[first:stop]:
            count = claims[address := frames[n].address]
            if count + (address in peers) > 1 and 2 * count > claims[None]:
                counted[n] = address
    return counted
