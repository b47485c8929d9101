"""The two convolutional codes of rate 1/2, and soft Viterbi decoding."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.samples import Floats, Indices

Bits = NDArray[np.uint8]

DELAYS = {3: ((1,), (0, 2)), 7: ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))}
"""By constraint length: the delays of the inputs that make up g0, and g1."""


@cache
def _outputs(constraint: int) -> Indices:
    """2 g0 + g1 for each content of the register, whose lowest bit is the newest."""
    register = np.arange(2**constraint)
    g0, g1 = (sum(register >> delay for delay in taps) & 1 for taps in DELAYS[constraint])
    return np.asarray(2 * g0 + g1)


def encode(bits: Bits, constraint: int) -> Indices:
    """A symbol, 2 g0 + g1, for each bit. The register starts at zero."""
    return _outputs(constraint)[np.convolve(bits, 1 << np.arange(constraint))[: len(bits)]]


class Trellis(NamedTuple):
    """A decoder's tables and work space."""

    outputs: Indices
    choices: Bits
    totals: Floats


def new_trellis(constraint: int, most_symbols: int) -> Trellis:
    states = 2 ** (constraint - 1)
    choices = np.empty((most_symbols, states), np.uint8)
    return Trellis(_outputs(constraint), choices, np.empty((2, states)))


@helper
def decode(trellis: Trellis, metrics: Floats, ends_at_zero: bool, bits: Bits) -> float:
    """The bits whose symbols have the highest sum of `metrics`, (symbol, 4). Returns that sum."""
    outputs, choices, totals = trellis.outputs, trellis.choices, trellis.totals
    count, states = len(metrics), choices.shape[1]
    for state in range(states):
        totals[0, state] = -1e30 if state else 0.0
    for n in range(count):
        old = n & 1
        for state in range(states):
            low = totals[old, state >> 1] + metrics[n, outputs[state]]
            high = totals[old, (state + states) >> 1] + metrics[n, outputs[state + states]]
            choices[n, state], totals[1 - old, state] = high > low, max(low, high)
    state = 0
    for other in range(0 if ends_at_zero else states):
        if totals[count & 1, other] > totals[count & 1, state]:
            state = other
    best = totals[count & 1, state]
    for n in range(count - 1, -1, -1):
        bits[n], state = state & 1, (state + states * choices[n, state]) >> 1
    return float(best)
