"""Noticing a wrong sample rate, from a preamble that repeats after the wrong number of samples."""

import numpy as np

from rxpipe.blocks.detectors.auto.search import TESTS_EVERYWHERE, find_candidates
from rxpipe.blocks.detectors.preamble_search import FEWEST_LINES, search_samples
from rxpipe.blocks.detectors.records import CANDIDATE
from rxpipe.blocks.kernels.tone_removal import TAIL
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Floats, Record, Samples, to_complex

WRONG = (1.5e-4, 1.3)
"""The errors that are looked for. A crystal's is less than the first."""
LOWEST_SHARE = 0.3
"""These multiples of the stated rate are tried. At a quarter of it, one family only looks like
another."""
SURE = 8.0


def fitting_rate(samples: Samples, rate: float, onset: int) -> float | None:
    """Another rate at which the samples just after or before `onset` hold one of the codes."""
    size = search_samples(rate)
    for start in onset, max(0, onset - size):
        if not (lag := _period(samples[start : start + size], size, rate)):
            continue
        for index, family in enumerate(FAMILIES):
            other = lag * family.symbol_rate
            error = abs(other / rate - 1) if other > LOWEST_SHARE * rate else np.inf
            if not (WRONG[0] < error < WRONG[1] and other > 1.2e6 * FEWEST_LINES):
                continue
            found = _first_candidate(samples[start:], other)
            if found["family"] == index and found["code"] and found["log10_p"] < -20:
                # With few lines, a rate that is slightly off matches too.
                stated = _first_candidate(samples[start:], rate)
                return other if found["log10_p"] < 2 * stated["log10_p"] else None
    return None


def _first_candidate(samples: Samples, rate: float) -> Record:
    """By one long test at the samples' start, so that two rates' results can be compared."""
    found = find_candidates(samples[: search_samples(rate) + TAIL], 0, rate, None, TESTS_EVERYWHERE)
    return np.append(found, np.zeros(1, CANDIDATE))[0]


@np.errstate(all="ignore")
def _period(window: Samples, size: int, rate: float) -> float | None:
    """The period of the samples, if they repeat."""
    spectrum = np.fft.fft(to_complex(window).astype(complex), size)
    power = (spectrum.real**2 + spectrum.imag**2).reshape(-1, 64)
    whitened = (power / (power.mean(1, keepdims=True) + 1e-30) - 1).ravel()
    shortest = int(rate / FAMILIES[2].symbol_rate / (1 + WRONG[1]))
    sizes = np.abs(np.fft.rfft(whitened))[: size // 4]
    sizes[:shortest] = 0
    if not sizes.max() > SURE * np.median(sizes):
        return None
    lag = float(np.argmax(sizes > 0.6 * sizes.max()))
    for multiple in (1, 2, 4, 8):  # Each peak further out is a finer measure.
        if 0 <= (near := round(lag * multiple) - 4) < len(sizes) - 9:
            peak = near + 1 + int(sizes[near + 1 : near + 8].argmax())
            a, b, c = sizes[peak - 1 : peak + 2].tolist()
            lag = (peak + (c - a) / (4 * b - 2 * a - 2 * c + 1e-30)) / multiple
    # Whitening hides a period that is far too short, and leaves its multiples.
    plain = np.abs(np.fft.rfft(power.ravel()))
    heights = {n: _height(plain, round(lag / n)) for n in (3, 2, 1)}
    return lag / next((n for n in heights if heights[n] > 0.6 * heights[1]), 1)


def _height(sizes: Floats, place: int) -> float:
    """The height of a peak, above what tones put at every lag."""
    around = sizes[max(0, place - 16) : place + 16]
    return float(sizes[max(0, place - 1) : place + 2].max() - np.median(around))
