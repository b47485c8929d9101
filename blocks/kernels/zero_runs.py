"""Finding runs of exact zeros in noise, with which some drivers and recorders fill a loss.

A signal with no noise has zeros too, but it fades into them. Noise stops at once.
"""

from rxpipe.blocks.kernels.toolkit.consecutive import (
    Cursor,
    cursor_at,
    fetch_ahead,
    load_samples,
    reduce_sum,
    sample_bytes,
)
from rxpipe.blocks.kernels.toolkit.jit import helper, kernel
from rxpipe.blocks.kernels.toolkit.lanes import Raw
from rxpipe.blocks.kernels.toolkit.vector import LANES, add_norm, broadcast, octets
from rxpipe.blocks.samples import CF32, Indices, Samples

LEAST_SAMPLES, PROBES_AHEAD = 1920, 16
"""One sample in so many is looked at, and no shorter run counts. A USRP's packet holds 1,988."""
FLANK_SAMPLES, EDGE_SAMPLES, BUSY_SHARE = 512, 2, 0.7
"""Beside a run, this share of the flank is not zero, and its edge has not faded."""
EDGE_FALL, LEAST_POWER = 200, 4.0
"""It has faded if it lies so far below the flank, or under this power in a converter's steps."""


@helper
def _is_zero(data: Samples, width: int, n: int) -> bool:
    bits = 0
    for byte in range(n * width, (n + 1) * width):
        bits |= data[byte]
    return bits == 0


@helper
def _is_noise(x: Raw, cursor: Cursor, edge: int, way: int) -> bool:
    """Whether noise lies from the sample at `edge` on, going this way."""
    width, busy = sample_bytes(x.kind), 0
    for n in range(FLANK_SAMPLES):
        busy += not _is_zero(x.data, width, edge + way * n)
    # A vector that holds the edge's samples, and otherwise only the run's zeros.
    first = edge + 1 - EDGE_SAMPLES if way < 0 else edge + EDGE_SAMPLES - LANES
    near = _power(cursor_at(cursor, first), LANES) * LANES / EDGE_SAMPLES
    flank = _power(cursor_at(cursor, edge + min(0, way) * (FLANK_SAMPLES - 1)), FLANK_SAMPLES)
    least = max(flank / EDGE_FALL, 0.0 if x.kind == CF32 else LEAST_POWER)
    return bool(busy > BUSY_SHARE * FLANK_SAMPLES and near > least)


@helper
def _power(x: Cursor, count: int) -> float:
    energy = broadcast(0.0)
    for n in range(0, count, LANES):
        energy = add_norm(energy, load_samples(x.data, x.kind, n) * x.gain)
    return float(reduce_sum(energy)) / count


@kernel
def find_zero_runs(x: Raw, out: Indices) -> int:
    """Fill `out` with the starts and stops of runs that have noise on both sides."""
    width, found, stop = sample_bytes(x.kind), 0, 0
    count, cursor = len(x.data) // width, Cursor(octets(x.data), x.kind, x.gain)
    for probe in range(0, count, LEAST_SAMPLES):
        fetch_ahead(cursor.data, (probe + PROBES_AHEAD * LEAST_SAMPLES) * width)
        if probe < stop or found == len(out) or not _is_zero(x.data, width, probe):
            continue
        start = stop = probe
        while start > 0 and _is_zero(x.data, width, start - 1):
            start -= 1
        while stop < count and _is_zero(x.data, width, stop):
            stop += 1
        is_inside = start >= FLANK_SAMPLES and stop + FLANK_SAMPLES <= count
        if not (stop - start >= LEAST_SAMPLES and is_inside):
            continue
        if _is_noise(x, cursor, start - 1, -1) and _is_noise(x, cursor, stop, 1):
            out[found, 0], out[found, 1], found = start, stop, found + 1
    return found
