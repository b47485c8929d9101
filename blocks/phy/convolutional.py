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

    columns: Indices
    """(register, term): which of a symbol's metrics add up to that branch's."""
    code_states: int
    """Of the code alone. The rest of a state holds earlier bits, for the overlaps."""
    choices: Bits
    totals: Floats


def metric_columns(memory: int) -> int:
    """A symbol has a metric for each pair of coded bits. Then, for each of the `memory` symbols
    before it, the latest first, it has 16 more: one for each (earlier pair, own pair)."""
    return 4 + 16 * memory


def new_trellis(constraint: int, most_symbols: int, memory: int = 0) -> Trellis:
    """Its metrics may depend on `memory` earlier symbols."""
    registers = np.arange(2 ** (constraint + memory))
    own, *earlier = (
        _outputs(constraint)[(registers >> age) % 2**constraint] for age in range(memory + 1)
    )
    terms = [own, *(metric_columns(age) + 4 * pairs + own for age, pairs in enumerate(earlier))]
    states = len(registers) // 2
    choices = np.empty((most_symbols, states), np.uint8)
    return Trellis(np.stack(terms, 1), 2 ** (constraint - 1), choices, np.empty((2, states)))


@helper
def decode(trellis: Trellis, metrics: Floats, ends_at_zero: bool, bits: Bits) -> float:
    """The bits whose symbols have the highest sum of `metrics`, (symbol, column).

    Returns that sum, without what earlier symbols add.
    """
    columns, choices, totals = trellis.columns, trellis.choices, trellis.totals
    count, states = len(metrics), choices.shape[1]
    for state in range(states):
        totals[0, state] = -1e30 if state else 0.0
    for n in range(count):
        old = n & 1
        for state in range(states):
            low = totals[old, state >> 1] + metrics[n, columns[state, 0]]
            high = totals[old, (state + states) >> 1] + metrics[n, columns[state + states, 0]]
            for term in range(1, columns.shape[1]):
                low += metrics[n, columns[state, term]]
                high += metrics[n, columns[state + states, term]]
            choices[n, state], totals[1 - old, state] = high > low, max(low, high)
    state, best = 0, 0.0
    for other in range(0, states, trellis.code_states if ends_at_zero else 1):
        if totals[count & 1, other] > totals[count & 1, state]:
            state = other
    for n in range(count - 1, -1, -1):
        register = state + states * choices[n, state]
        bits[n], state, best = state & 1, register >> 1, best + metrics[n, columns[register, 0]]
    return float(best)
