"""The compiled frame receiver: it takes candidates in turn, and follows each to its frame's end."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.assemble.duplicates import is_sync_of
from rxpipe.blocks.decode import channel
from rxpipe.blocks.decode.demodulate import MOST_BYTES, Demodulator, new_demodulator, read_fields
from rxpipe.blocks.decode.first_path import PathFinder, first_path, new_path_finder, time_error
from rxpipe.blocks.decode.misfits import exceeds_channel, lies_at_edge
from rxpipe.blocks.decode.notches import fill_notches
from rxpipe.blocks.decode.slice_code import KEPT_CODES, CodeFinder, find_codes, new_code_finder
from rxpipe.blocks.decode.sync import Synchroniser, new_synchroniser, synchronise
from rxpipe.blocks.decoded import FRAME, NONE
from rxpipe.blocks.kernels.band import STEP_RATE, Band, new_band, tune
from rxpipe.blocks.kernels.despread import SURE_VARIANCE, despread
from rxpipe.blocks.kernels.frame_samples import (
    choose_cleaning,
    holds,
    mean_gains,
    read,
    remove_dc,
    set_filter,
)
from rxpipe.blocks.kernels.resampler import power_of, resample
from rxpipe.blocks.kernels.toolkit.consecutive import load, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, kernel
from rxpipe.blocks.kernels.toolkit.lanes import Raw
from rxpipe.blocks.kernels.toolkit.reference import by_reference
from rxpipe.blocks.kernels.toolkit.vector import LANES, add_product, address_of, broadcast, floats
from rxpipe.blocks.kernels.tracking import time_at
from rxpipe.blocks.phy.channels import CHIP_RATE, SLICE_BELOW
from rxpipe.blocks.phy.convolutional import Bits
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Complexes, Floats, Record, Records

MOST_FRAMES = 128
"""A cluster gives at most so many frames. The shortest that the standard allows would not fill
these."""
ALONE_LOG10_P = -7.0
"""With no SFD to confirm it, a candidate is believed only if it is this unlikely in noise. A search
passes far likelier ones, and makes some tens of tests, so this keeps phantoms to a few a
million."""
MISMATCH_LOG10_P = -20.0
"""If it fits no code either, it must be this unlikely, since a spur can be followed like a SYNC."""
ON_FRAME_LOG10_P = -10.0
"""A candidate on another frame must be this unlikely, since pulses pass more often than noise."""
CODE_MARGIN = 8.0
"""In a slice, a code that no FCS confirms must beat every other by this log-likelihood."""
LOUDER = 2.5
"""A frame that is not understood is received again with notches, if a part of it has this multiple
of the power that it had where it was found."""
EARLY_TAPS, RESIDUE_PEAKS = 8, 2.0
"""So many taps lie before any path. A residue's peaks have about this multiple of their power."""
UNFILTERED_SYMBOLS = 12
"""A frame that is strong enough to be cut out shows its band in so few, which any SYNC has."""
DC_SAMPLES = 4096
"""A slice's DC is the mean of so many. In a wide band it is subtracted like any other tone."""
GLANCES, GLANCE_SAMPLES = 96, 64
"""A frame's mean power is taken from so many runs of so many samples."""
QUIET_STEPS, GUARD_STEPS = 2048, 512
"""What lies beside a frame is measured over so many steps, at this distance."""


class FrameReceiver(NamedTuple):
    """The plan, and one job's work space and results."""

    band: Band
    densities: Floats
    """For each family, the share of chips after the SFD that have a pulse."""
    gains: Floats
    """How much of each part of the band the SYNC has kept."""
    codes: CodeFinder
    sync: Synchroniser
    paths: PathFinder
    demodulator: Demodulator
    frames: Records
    psdus: Bits
    responses: Complexes


def new_frame_receiver(rate: float) -> FrameReceiver:
    band = new_band(rate, rate < SLICE_BELOW)
    sync = new_synchroniser(rate, band)
    receiver = FrameReceiver(
        band,
        np.array([2e6 * family.prf_mhz / CHIP_RATE for family in FAMILIES]),
        np.ones_like(sync.reader.samples.excision.usual_gains),
        new_code_finder(rate, band),
        sync,
        new_path_finder(rate, band),
        new_demodulator(band),
        np.zeros(MOST_FRAMES, FRAME),
        np.empty((MOST_FRAMES, MOST_BYTES), np.uint8),
        np.empty((MOST_FRAMES, channel.TAPS), np.complex64),
    )
    return by_reference(receiver)


@helper
def _measure_rest(sync: Synchroniser, frame: Record, end: int) -> None:
    """The frame ends at step `end`."""
    reader, loudest = sync.reader, sync.reader.levels.loudest
    resample(reader, sync.track, sync.steps.first - GUARD_STEPS - QUIET_STEPS, QUIET_STEPS)
    frame.rest_before = power_of(reader, QUIET_STEPS)
    resample(reader, sync.track, end + GUARD_STEPS, QUIET_STEPS)
    frame.rest_after = power_of(reader, QUIET_STEPS)
    frame.rest_in_sync = sync.channel.estimate.power - frame.signal
    reader.levels.loudest = loudest  # What lies beside the frame must not count.


@helper
def _mean_power(receiver: FrameReceiver, start: int, stop: int) -> float:
    """The mean power of the unfiltered samples between two times, from glances spread over them."""
    samples, pairs = receiver.sync.reader.samples, floats(receiver.sync.reader.pairs)
    set_filter(samples, False)
    squares, spare = broadcast(0.0), max(0, stop - start - GLANCE_SAMPLES)
    for glance in range(GLANCES):
        # Steps of the golden ratio never fall in time with a symbol.
        read(samples, start + int(glance * 0.6180339887 % 1 * spare), GLANCE_SAMPLES, pairs)
        for n in range(0, 2 * GLANCE_SAMPLES, LANES):
            squares = add_product(squares, load(pairs, n), load(pairs, n))
    return float(reduce_sum(squares)) / (GLANCES * GLANCE_SAMPLES)


@helper
def _receive(receiver: FrameReceiver, found: Record, first: int, slot: int) -> bool:
    """One frame, from a candidate whose test began at time `first`."""
    reader, middle = receiver.sync.reader, first + found.test_samples // 2
    state, frame, received = reader.samples.excision.state, receiver.frames[slot], False
    if receiver.band.is_slice:
        remove_dc(reader.samples, middle - DC_SAMPLES // 2, DC_SAMPLES)
    for must_notch in (False, True):
        choose_cleaning(reader.samples, middle, must_notch)
        reader.levels.loudest = 0.0
        received = _receive_any_code(receiver, found, first, slot)
        is_understood = received and frame.fcs_size > 0 and frame.sts_packet != NONE
        usual = max(state.power, frame.signal) if received else state.power
        if is_understood or state.notches or reader.levels.loudest < LOUDER * usual:
            break
    return received


@helper
def _receive_any_code(receiver: FrameReceiver, found: Record, first: int, slot: int) -> bool:
    """A wide band's candidate names its code. In a slice, the likeliest ones are tried."""
    if not receiver.band.is_slice:
        return _receive_as(receiver, found, False, first, slot)
    find_codes(receiver.codes, receiver.sync.reader, receiver.sync.channel, found, first)
    scores, received = receiver.codes.scores, False
    for n in range(KEPT_CODES):
        doubtful = scores[0] < scores[1] + CODE_MARGIN
        received = _receive_as(receiver, receiver.codes.candidates[n], doubtful, first, slot)
        if not doubtful or (received and not receiver.frames[slot].code_mismatch):
            break
    return received


@helper
def _cut_share(receiver: FrameReceiver, first: int, stop: int) -> float:
    """The share of the channel that notches took between two steps. It fills `gains` if any did."""
    samples, track = receiver.sync.reader.samples, receiver.sync.track
    if not samples.excision.state.notches:
        return 0.0
    return mean_gains(samples, time_at(track, first), time_at(track, stop), receiver.gains)


@helper
def _time_first_path(receiver: FrameReceiver, frame: Record, taps: Complexes) -> None:
    """Fill `taps` with the impulse response, as it would be without notches, and find its start."""
    sync, band = receiver.sync, receiver.band
    for n in range(channel.TAPS):
        taps[n] = sync.channel.taps[n]
    cut = _cut_share(receiver, sync.steps.sync_end - sync.steps.averaged, sync.steps.sync_end)
    if cut > 0 and not band.is_slice:
        fill_notches(sync.channel, receiver.gains, STEP_RATE / sync.rate, taps)
    variance = sync.channel.estimate.variance / sync.channel.estimate.symbols
    if sync.reader.samples.held.is_residual:
        # What is left of another frame repeats, and so does not average out as noise does.
        variance = max(variance, RESIDUE_PEAKS * channel.energy_of(taps[:EARLY_TAPS]) / EARLY_TAPS)
    frame.first_path = first_path(receiver.paths, taps[: band.taps], variance, cut)
    frame.rmarker_error = time_error(receiver.paths, frame.first_path, variance, cut)


@helper
def _check_band(sync: Synchroniser, frame: Record) -> None:
    """A strong frame of the next channel is cut out as interference, all but its skirt.

    So where anything was cut out, a few symbols are measured again as they came.
    """
    response, state = sync.channel, sync.reader.samples.excision.state
    if state.notches or state.tones:
        last = sync.steps.sync_end // sync.symbols.code.symbol_steps - 2
        for n in range(UNFILTERED_SYMBOLS):
            despread(sync.reader, sync.track, sync.symbols, last - n, n, -1)
        channel.average(response, sync.symbols, 0, UNFILTERED_SYMBOLS)
    # A tone in time with the symbols does not average out, but it fills the early taps too.
    early = channel.energy_of(response.taps[:EARLY_TAPS]) / EARLY_TAPS
    variance = max(early, response.estimate.variance / response.estimate.symbols)
    frame.is_off_channel = lies_at_edge(response.taps, variance)
    if not (state.notches or state.tones):  # What was cut out would pass for the frame's own band.
        channel.fft_of_taps(response, response.taps, response.spectrum)
        frame.exceeds_channel = exceeds_channel(response.spectrum, variance)


@helper
def _receive_as(
    receiver: FrameReceiver, found: Record, doubtful: bool, first: int, slot: int
) -> bool:
    """Receive with a candidate's code, which may be doubtful."""
    sync, frame, samples = receiver.sync, receiver.frames[slot], receiver.sync.reader.samples
    track, steps, estimate = sync.track, sync.steps, sync.channel.estimate
    if not (
        synchronise(sync, found, first, frame)
        and (frame.sfd != NONE or (found.log10_p < ALONE_LOG10_P and frame.signal > 0))
    ):
        return False
    frame.family, frame.code = found.family, found.code
    frame.whole, frame.sts_chips, frame.length, frame.fcs_size = False, 0, 0, 0
    frame.sts_packet = frame.header_mode = frame.mode = NONE
    _time_first_path(receiver, frame, receiver.responses[slot])
    end, path = steps.end, frame.first_path * receiver.band.stride
    if frame.sfd != NONE:
        fields, density = receiver.demodulator, receiver.densities[found.family]
        channel.fit_rakes(sync.channel, steps.noise, density, fields.rake, fields.short_rake)
        fields.sts.sync_powers.signal, fields.sts.sync_powers.total = frame.signal, estimate.power
        end = read_fields(fields, sync.reader, track, steps.end, frame, receiver.psdus[slot])
    if frame.sfd_misfit and not frame.whole:  # Whole fields would confirm where the SFD ends.
        frame.header_mode = frame.mode = NONE
        frame.sfd = frame.sync_symbols = frame.sts_packet = NONE
        end, steps.end, frame.sts_chips = steps.sync_end, steps.sync_end, 0
    if not receiver.band.is_slice:
        doubtful = channel.cir_is_diffuse(sync.channel, frame.signal, steps.noise, found.code)
    frame.code_mismatch = doubtful and not frame.fcs_size
    if frame.code_mismatch and frame.sfd == NONE and found.log10_p > MISMATCH_LOG10_P:
        return False
    broke_off = frame.sfd == NONE and sync.symbols.fit.phase_variance < SURE_VARIANCE
    is_resolved = not (receiver.band.is_slice or frame.code_mismatch)
    frame.has_collision = is_resolved and broke_off
    frame.rest_before = frame.rest_in_sync = frame.rest_after = 0.0
    if is_resolved and not _cut_share(receiver, steps.first, end):
        _measure_rest(sync, frame, end)
    frame.start = max(samples.held.earliest, round(time_at(track, steps.first + path)))
    frame.sync_end = round(time_at(track, steps.sync_end + path))
    rmarker, last = time_at(track, steps.end + path), time_at(track, end + path)
    frame.preamble_end, frame.rmarker = round(rmarker), rmarker - frame.start
    frame.end = round(last) if holds(samples, last) else samples.held.stop
    frame.power = _mean_power(receiver, frame.start, frame.end)
    frame.is_off_channel = frame.exceeds_channel = False
    if not receiver.band.is_slice:
        _check_band(sync, frame)
    frame.code_mismatch |= frame.is_off_channel
    frame.has_collision &= not frame.is_off_channel
    return bool(frame.end > frame.start)


@helper
def _needs_no_reception(receiver: FrameReceiver, count: int, found: Record, first: int) -> bool:
    """Whether the candidate's test saw only what one of the first `count` frames holds."""
    for n in range(count):
        frame, middle = receiver.frames[n], first + found.test_samples / 2
        is_on_frame = frame.sfd != NONE and frame.start < middle < frame.end
        if is_on_frame and found.log10_p > ON_FRAME_LOG10_P:
            return True
        if is_sync_of(found, first, frame, receiver.sync.rate, receiver.band.is_slice):
            return True
    return False


@helper
def _next_strongest(candidates: Records, last: int) -> int:
    """The candidate that follows the `last` in order of their chances in noise, or NONE."""
    best, after = NONE, -np.inf if last == NONE else candidates[last].log10_p
    for n in range(len(candidates)):
        log10_p = candidates[n].log10_p
        follows = log10_p > after or (log10_p == after and n > last)
        if follows and (best == NONE or log10_p < candidates[best].log10_p):
            best = n
    return best


@helper
def _note_lost_candidates(
    receiver: FrameReceiver, count: int, candidates: Records, origin: int
) -> None:
    """A clear candidate that lies after a frame's SFD and gave no frame shows a collision."""
    for n in range(len(candidates)):
        found = candidates[n]
        first = found.test_start - origin
        if found.log10_p < ALONE_LOG10_P and not _needs_no_reception(receiver, count, found, first):
            for m in range(count):
                frame = receiver.frames[m]
                frame.has_collision |= frame.preamble_end < first < frame.end


@helper
def _move(frame: Record, by: int) -> None:
    frame.start, frame.sync_end = frame.start + by, frame.sync_end + by
    frame.preamble_end, frame.end = frame.preamble_end + by, frame.end + by


@kernel
def receive(
    receiver: FrameReceiver,
    x: Raw,
    unit_power: float,
    positions: tuple[int, int, int, int],
    has_ended: bool,
    tuning: tuple[float, float],
    candidates: Records,
    known: int,
) -> tuple[int, int, int]:
    """Add to `receiver.frames`, of which so many are `known` already.

    Returns how many there are then, and the range of positions that it read.

    The `positions` are an origin to count from, which makes rounding the same in any view; the
    earliest that the stream holds; and the start and the stop of `x`.
    """
    held, (origin, earliest, start, stop) = receiver.sync.reader.samples.held, positions
    held.address, held.kind, held.gain = address_of(x.data), x.kind, x.gain
    held.earliest, held.ended = earliest - origin, has_ended
    held.start = held.needs_start = start - origin
    held.stop = held.needs_stop = stop - origin
    held.is_residual = known > 0
    tune(receiver.band, tuning[0], tuning[1])
    for n in range(known):
        _move(receiver.frames[n], -origin)
    count, number = known, _next_strongest(candidates, NONE)  # The strongest gives the best start.
    while number != NONE and count < MOST_FRAMES:
        found = candidates[number]
        first, number = found.test_start - origin, _next_strongest(candidates, number)
        if not _needs_no_reception(receiver, count, found, first):
            count += _receive(receiver, found, first, count)
    _note_lost_candidates(receiver, count, candidates, origin)
    for n in range(count):
        frame = receiver.frames[n]
        _move(frame, origin)
        frame.rest_before, frame.rest_after = (
            frame.rest_before / unit_power,
            frame.rest_after / unit_power,
        )
        frame.rest_in_sync /= unit_power
        frame.signal, frame.power = frame.signal / unit_power, frame.power / unit_power
    return count, held.needs_start + origin, held.needs_stop + origin
