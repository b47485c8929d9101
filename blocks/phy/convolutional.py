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
    """A decoder's tables and work space. A register is a state and the input that leaves it."""

    columns: Indices
    """(register, term): which of a symbol's metrics add up to that branch's."""
    input_bits: int
    """That each symbol takes."""
    code_states: int
    """Of the code alone. The rest of a state holds earlier inputs, for the overlaps."""
    choices: Bits
    totals: Floats


def metric_columns(memory: int) -> int:
    """A symbol has a metric for each pair of coded bits. Then, for each of the `memory` symbols
    before it, the latest first, it has 16 more: one for each (earlier pair, own pair)."""
    return 4 + 16 * memory


def _trellis(pairs: list[Indices], input_bits: int, code_states: int, most_symbols: int) -> Trellis:
    """`pairs` has each register's own symbol, and then the earlier ones that its metric needs."""
    latest, *earlier = pairs
    terms = [latest, *(metric_columns(age) + 4 * each + latest for age, each in enumerate(earlier))]
    states = len(latest) >> input_bits
    choices = np.empty((most_symbols, states), np.uint8)
    return Trellis(np.stack(terms, 1), input_bits, code_states, choices, np.empty((2, states)))


def new_trellis(constraint: int, most_symbols: int, memory: int = 0) -> Trellis:
    """Its metrics may depend on `memory` earlier symbols."""
    registers, outputs = np.arange(2 ** (constraint + memory)), _outputs(constraint)
    pairs = [outputs[(registers >> age) % len(outputs)] for age in range(memory + 1)]
    return _trellis(pairs, 1, 2 ** (constraint - 1), most_symbols)


def new_uncoded_trellis(most_symbols: int, memory: int = 0) -> Trellis:
    """For symbols that carry two bits as they are. Only their overlaps tie them together."""
    registers = np.arange(4 ** (max(1, memory) + 1))
    return _trellis([(registers >> 2 * age) % 4 for age in range(memory + 1)], 2, 1, most_symbols)


@helper
def decode(trellis: Trellis, metrics: Floats, ends_at_zero: bool, bits: Bits) -> float:
    """The bits whose symbols have the highest sum of `metrics`, (symbol, column).

    Returns that sum, without what earlier symbols add.
    """
    columns, choices, totals = trellis.columns, trellis.choices, trellis.totals
    count, states, width = len(metrics), choices.shape[1], trellis.input_bits
    for state in range(states):
        totals[0, state] = -1e30 if state else 0.0
    for n in range(count):
        old = n & 1
        for state in range(states):
            highest, chosen = -np.inf, 0
            for choice in range(1 << width):
                register = state + states * choice
                summed = totals[old, register >> width]
                for term in range(columns.shape[1]):
                    summed += metrics[n, columns[register, term]]
                chosen, highest = choice if summed > highest else chosen, max(highest, summed)
            choices[n, state], totals[1 - old, state] = chosen, highest
    state, best = 0, 0.0
    for other in range(0, states, trellis.code_states if ends_at_zero else 1):
        if totals[count & 1, other] > totals[count & 1, state]:
            state = other
    for n in range(count - 1, -1, -1):
        for bit in range(width):
            bits[width * n + bit] = state >> (width - 1 - bit) & 1
        register = state + states * choices[n, state]
        state, best = register >> width, best + metrics[n, columns[register, 0]]
    return float(best)
