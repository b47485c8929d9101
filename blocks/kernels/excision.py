"""Cleaning a block of a frame's samples: steady tones are subtracted, and occupied bands cut out.

Each block has its own notches, so a neighbour may come and go within a frame.
"""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.kernels import interference
from rxpipe.blocks.kernels.interference import MOST_TONES, Bands
from rxpipe.blocks.kernels.tone_removal import subtract_fitted_tone
from rxpipe.blocks.kernels.toolkit.consecutive import cursor_of, load, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.kernels.toolkit.long_fft import LongFft, inverse_fft, long_fft, plan_long_fft
from rxpipe.blocks.kernels.toolkit.reference import new_record
from rxpipe.blocks.kernels.toolkit.vector import (
    LANES,
    Pointer,
    add_product,
    broadcast,
    complexes,
    floats,
    lane_numbers,
    vectors,
)
from rxpipe.blocks.samples import Floats, Record

FILTER_SAMPLES = 2**14
GLANCE_SAMPLES, GLANCE_MARGIN = FILTER_SAMPLES // 4, 0.6
"""A short FFT clears most frames. It is noisier, so it holds a band's limits to this share."""
TONE_SHARE = 0.15
"""A tone is subtracted if it has this share of the power that the channel has without it."""
QUIET = 1.1
"""A block with less than this multiple of the glance's level has no band that is worth cutting."""
MOST_MADE_UP = 2.5
"""A block is made louder by up to this factor, for the signal that its notches have taken."""

_STATE = np.dtype([("tones", "i8"), ("notches", "?"), ("power", "f8"), ("level", "f8")], align=True)
"""How many tones are subtracted, and whether bands are cut. Then the power at the glance without
tones, and without occupied bands too."""


class Excision(NamedTuple):
    subtracts_tones: bool
    """In a slice, a SYNC's few lines would pass for tones."""
    state: Record
    tones: Floats
    bands: Bands
    usual_gains: Floats
    """For each part: 0 if it was cut where the frame was found, and otherwise 1."""
    glance: LongFft
    fft: LongFft
    spectrum: Floats


def new_excision(rate: float, is_slice: bool) -> Excision:
    bands = interference.new_bands(rate, FILTER_SAMPLES)
    ffts = plan_long_fft(GLANCE_SAMPLES), plan_long_fft(FILTER_SAMPLES)
    tables = np.zeros(MOST_TONES), bands, np.ones(len(bands.levels), np.float32)
    return Excision(
        not is_slice, new_record(_STATE), *tables, *ffts, vectors(FILTER_SAMPLES // LANES, 2)
    )


@helper
def glance_at(excision: Excision, pairs: Pointer) -> bool:
    """Find the tones in a glance's samples. Returns whether bands may be occupied."""
    order, state, bands = excision.glance.rest.order, excision.state, excision.bands
    long_fft(excision.glance, cursor_of(pairs), complexes(excision.spectrum), 0)
    interference.measure_parts(bands, excision.spectrum, order)
    least, state.tones = TONE_SHARE * GLANCE_SAMPLES * bands.summary.median, 0
    if excision.subtracts_tones and bands.summary.mean > (1 + TONE_SHARE) * bands.summary.median:
        state.tones = interference.find_tones(excision.spectrum, order, least, excision.tones)
    if state.tones:
        for tone in range(state.tones):
            interference.cancel_tone(excision.spectrum, order, excision.tones[tone])
        interference.measure_parts(bands, excision.spectrum, order)
    state.power = bands.summary.mean / GLANCE_SAMPLES
    is_occupied, state.level = interference.mark_bands(bands, GLANCE_MARGIN), 0.0
    for part in range(len(bands.levels)):
        excision.usual_gains[part] = 1
        state.level += bands.levels[part] * (not bands.cut[part]) / len(bands.levels)
    state.level /= GLANCE_SAMPLES
    return is_occupied


@helper
def _made_up(excision: Excision) -> float:
    """The gain that gives a pulse the peak that it had where the frame was found."""
    bands, usual, kept = excision.bands, 1e-9, 1e-9
    for part in range(-bands.reach, bands.reach):
        usual += excision.usual_gains[part]
        kept += excision.usual_gains[part] * (not bands.cut[part])
    return min(MOST_MADE_UP, usual / kept)


@helper
def _power(pairs: Pointer) -> float:
    a = b = broadcast(0.0)
    for n in range(0, 2 * FILTER_SAMPLES, 2 * LANES):
        first, second = load(pairs, n), load(pairs, n + LANES)
        a, b = add_product(a, first, first), add_product(b, second, second)
    return float(reduce_sum(a + b)) / FILTER_SAMPLES


@helper
def excise(excision: Excision, pairs: Pointer, gains: Floats) -> None:
    """Clean a block in place, and fill `gains` with what each part was multiplied by."""
    order, bands, spectrum = excision.fft.rest.order, excision.bands, complexes(excision.spectrum)
    for tone in range(excision.state.tones):
        subtract_fitted_tone(pairs, FILTER_SAMPLES, excision.tones[tone], floats(excision.spectrum))
    for part in range(len(gains)):
        gains[part] = 1
    if not excision.state.notches or _power(pairs) < QUIET * excision.state.level:
        return
    long_fft(excision.fft, cursor_of(pairs), spectrum, 0)
    interference.measure_parts(bands, excision.spectrum, order)
    if not interference.mark_bands(bands, 1.0):
        return
    cut, each, gain = bands.cut, len(order) // len(gains), _made_up(excision)
    for part in range(len(gains)):
        low, high = not (cut[part - 1] or cut[part]), not (cut[part] or cut[part + 1 - len(cut)])
        gains[part] = gain * (low + high) / 2
        for i in range(each):
            kept = (lane_numbers() + i * LANES) * ((high - low) / (each * LANES)) + 1.0 * low
            # Smooth edges ring briefly.
            place = order[part * each + i]
            spectrum[place] = spectrum[place] * (kept * kept * (3 - 2 * kept) * gain)
    inverse_fft(excision.fft, spectrum, pairs)
