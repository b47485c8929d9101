"""The blind receiver: from a stretch's candidates to its frames, in one compiled call."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.decode import channel
from rxpipe.blocks.decode.demodulate import MOST_BYTES, Demodulator, new_demodulator, read_fields
from rxpipe.blocks.decode.excision import Excision, choose_filter, new_excision
from rxpipe.blocks.decode.first_path import PathFinder, first_path, new_path_finder, time_error
from rxpipe.blocks.decode.records import NONE, RECEIVED
from rxpipe.blocks.decode.slice_code import KEPT_CODES, CodeFinder, find_codes, new_code_finder
from rxpipe.blocks.decode.sync import Synchroniser, new_synchroniser, synchronise
from rxpipe.blocks.kernels.band import Band, new_band, tune
from rxpipe.blocks.kernels.despread import SURE_VARIANCE
from rxpipe.blocks.kernels.frame_samples import holds, remove_dc, set_filter
from rxpipe.blocks.kernels.resampler import power_of, resample
from rxpipe.blocks.kernels.toolkit.consecutive import sample_bytes
from rxpipe.blocks.kernels.toolkit.jit import helper, kernel
from rxpipe.blocks.kernels.toolkit.lanes import Raw
from rxpipe.blocks.kernels.toolkit.reference import by_reference, copy_record, new_record
from rxpipe.blocks.kernels.toolkit.vector import address_of
from rxpipe.blocks.kernels.tracking import time_at
from rxpipe.blocks.phy.channels import CHIP_RATE, SLICE_BELOW
from rxpipe.blocks.phy.convolutional import Bits
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Complexes, Floats, Record, Records

MOST_FRAMES = 128
"""In one stretch. The shortest that the standard allows would not fill these."""
ALONE_LOG10_P, MISFIT_LOG10_P = -7.0, -20.0
"""With no SFD to confirm it, a candidate must be this unlikely in noise: and more so if it fits no
code, since a steady spur can be followed like a SYNC."""
UNDER_LOG10_P = -10.0
"""Likewise for one that lies on another frame, whose pulses pass the test more often than noise."""
CODE_MARGIN = 8.0
"""In a slice, a code that no FCS confirms must beat every other by this log-likelihood."""
DC_SAMPLES = 4096
"""A slice's DC is the mean of so many. A wide band loses little by cutting it out like a tone."""
SAME_OFFSET_HZ = 20e3
PIECES_SECONDS = 40e-6
"""A weak SYNC may be found in pieces that lie this far apart."""
MARGIN_SECONDS = 13e-6
"""A hit this near a frame is the frame's, since echoes and lags reach past a window."""
APART_SHARE = 0.01
"""Of that for pieces. Two whole frames whose preambles end further apart are not the same."""
QUIET_STEPS, GUARD_STEPS = 2048, 512
"""The noise is measured over so many steps on either side of a frame, at this distance."""
EXCESS_NOISE, EXCESS_SIGNAL = 1.35, 0.006
"""In a SYNC, the power that its impulse response leaves unexplained stays below so much of the
noise plus so much of the signal, unless another frame lies under it."""


class Receiver(NamedTuple):
    """The plan, and one job's work space and results."""

    band: Band
    window_samples: int
    margin_samples: int
    pieces_samples: float
    densities: Floats
    """For each family, the share of chips after the SFD that have a pulse."""
    excision: Excision
    codes: CodeFinder
    sync: Synchroniser
    paths: PathFinder
    demodulator: Demodulator
    frames: Records
    spare: Record
    psdus: Bits
    responses: Complexes


def new_receiver(rate: float, window_samples: int) -> Receiver:
    band = new_band(rate, rate < SLICE_BELOW)
    receiver = Receiver(
        band,
        window_samples,
        round(MARGIN_SECONDS * rate),
        PIECES_SECONDS * rate,
        np.array([2e6 * family.prf_mhz / CHIP_RATE for family in FAMILIES]),
        new_excision(rate),
        new_code_finder(rate, band),
        new_synchroniser(rate, band),
        new_path_finder(rate, band),
        new_demodulator(band),
        np.zeros(2 * MOST_FRAMES, RECEIVED),
        new_record(RECEIVED),
        np.empty((2 * MOST_FRAMES, MOST_BYTES), np.uint8),
        np.empty((2 * MOST_FRAMES, channel.TAPS), np.complex64),
    )
    return by_reference(receiver)


@helper
def is_same(a: Record, b: Record, slack: float) -> bool:
    """Whether two are one frame. `slack` may lie between the pieces of a SYNC."""
    earlier_ended = (a.sfd if a.start < b.start else b.sfd) != NONE
    return bool(
        not (a.whole and b.whole and abs(a.preamble_end - b.preamble_end) > APART_SHARE * slack)
        and a.family == b.family
        and a.code == b.code
        and abs(a.offset_hz - b.offset_hz) < SAME_OFFSET_HZ
        and max(a.start, b.start) - min(a.preamble_end, b.preamble_end)
        < (0.0 if earlier_ended else slack)
    )


@helper
def _hides_power(sync: Synchroniser, signal: float, end: int) -> bool:
    """Whether something weaker than a frame shares its SYNC. The frame ends at step `end`."""
    noise, left = np.inf, sync.channel.estimate.power - signal
    for first in sync.steps.first - GUARD_STEPS - QUIET_STEPS, end + GUARD_STEPS:
        resample(sync.reader, sync.track, first, QUIET_STEPS)
        noise = min(noise, power_of(sync.reader, QUIET_STEPS))
    return bool(EXCESS_NOISE * noise + EXCESS_SIGNAL * signal < left < noise + signal)


@helper
def _receive(own: Receiver, found: Record, first: int, slot: int) -> bool:
    """One frame, from a candidate whose test began at time `first`."""
    reader, middle = own.sync.reader, first + found.samples // 2
    set_filter(reader.samples, False)
    if own.band.is_slice:
        remove_dc(reader.samples, middle - DC_SAMPLES // 2, DC_SAMPLES)
    cut = choose_filter(reader.samples, own.excision, middle)
    if not own.band.is_slice:
        return _receive_as(own, found, False, first, cut, slot)
    find_codes(own.codes, reader, own.sync.channel, found, first)
    scores, received = own.codes.scores, False
    for n in range(KEPT_CODES):
        doubtful = scores[0] < scores[1] + CODE_MARGIN
        received = _receive_as(own, own.codes.candidates[n], doubtful, first, cut, slot)
        if not doubtful or (received and not own.frames[slot].misfit):
            break
    return received


@helper
def _receive_as(
    own: Receiver, found: Record, doubtful: bool, first: int, cut: float, slot: int
) -> bool:
    """With a candidate's own code, which may be doubtful. `cut` is the band's excised share."""
    sync, frame, samples = own.sync, own.frames[slot], own.sync.reader.samples
    track, steps, estimate, taps = sync.track, sync.steps, sync.channel.estimate, sync.channel.taps
    if not (
        synchronise(sync, found, first, frame)
        and (frame.sfd != NONE or found.log10_p < ALONE_LOG10_P)
    ):
        return False
    frame.family, frame.code, frame.slot = found.family, found.code, slot
    frame.whole, frame.sts_chips, frame.length, frame.fcs_size = False, 0, 0, 0
    frame.sts_packet = frame.header_mode = frame.mode = NONE
    variance = estimate.variance / estimate.symbols
    frame.first_path = first_path(own.paths, taps[: own.band.taps], variance, cut)
    frame.rmarker_error = time_error(own.paths, frame.first_path, variance, cut)
    end, path = steps.end, frame.first_path * own.band.stride
    for n in range(channel.TAPS):
        own.responses[slot, n] = taps[n]
    if frame.sfd != NONE:
        fields, density = own.demodulator, own.densities[found.family]
        channel.fit_rakes(sync.channel, steps.noise, density, fields.rake, fields.short_rake)
        fields.sts.sync_powers.signal, fields.sts.sync_powers.total = frame.signal, estimate.power
        end = read_fields(fields, sync.reader, track, steps.end, frame, own.psdus[slot])
    if not own.band.is_slice:
        doubtful = channel.is_smeared(sync.channel, frame.signal, steps.noise)
    frame.misfit = doubtful and not frame.fcs_size
    if frame.misfit and frame.sfd == NONE and found.log10_p > MISFIT_LOG10_P:
        return False
    broke_off = frame.sfd == NONE and sync.symbols.fit.phase_variance < SURE_VARIANCE
    frame.crowded = not (own.band.is_slice or frame.misfit) and (
        broke_off or _hides_power(sync, frame.signal, end)
    )
    frame.start = max(samples.held.earliest, round(time_at(track, steps.first + path)))
    frame.sync_end = round(time_at(track, steps.sync_end + path))
    rmarker, last = time_at(track, steps.end + path), time_at(track, end + path)
    frame.preamble_end, frame.rmarker = round(rmarker), rmarker - frame.start
    frame.end = round(last) if holds(samples, last) else samples.held.stop
    return bool(frame.end > frame.start)


@helper
def _is_known(own: Receiver, frames: Records, found: Record, first: int) -> bool:
    """Whether a frame that has been received explains what a candidate's test saw."""
    for n in range(len(frames)):
        frame, step_hz = frames[n], own.sync.rate / found.samples
        on_it = (
            frame.sfd != NONE
            and frame.start - found.samples / 2 < first < frame.end - found.samples / 2
        )
        if on_it and found.log10_p > UNDER_LOG10_P:
            return True
        # What gave no SFD and was short may have been a part of a long SFD.
        settled = not frame.misfit and (
            frame.sfd != NONE or frame.sync_end - frame.start > 2 * found.samples
        )
        # An SFD's signs put its lines at other offsets.
        in_sfd = frame.sfd != NONE and first + found.samples > frame.sync_end
        near = abs(frame.offset_hz - found.offset_hz) < max(SAME_OFFSET_HZ, step_hz / 2)
        alike = frame.family == found.family and frame.code == found.code and (in_sfd or near)
        overlaps = first < frame.preamble_end and frame.start < first + found.samples
        # In a slice, a candidate tells only that there is a SYNC.
        if settled and overlaps and (alike or own.band.is_slice):
            return True
    return False


@helper
def _worth(frame: Record) -> int:
    """Of two receptions of one frame, the one with the higher number stands."""
    sure = (frame.fcs_size > 0) + (frame.sfd != NONE) + 2 * (not frame.misfit)
    return int(sure * 2**40 + frame.sync_end - frame.start)


@helper
def _receive_candidates(own: Receiver, windows: Records, origin: int, used: int) -> int:
    """The strongest first, since it gives the best start. Returns the slot after the last frame."""
    count, last, last_log10_p = used, -1, -np.inf
    while count < used + MOST_FRAMES:
        best, least = -1, 0.0
        for n in range(len(windows)):
            log10_p = windows[n].candidate.log10_p
            if log10_p < least and (
                log10_p > last_log10_p or (log10_p == last_log10_p and n > last)
            ):
                best, least = n, log10_p
        if best < 0:
            break
        last, last_log10_p, found = best, least, windows[best].candidate
        first = windows[best].start - origin + found.first
        if not _is_known(own, own.frames[used:count], found, first) and _receive(
            own, found, first, count
        ):
            for n in range(used, count):
                old, new = own.frames[n], own.frames[count]
                if old.slot != NONE and new.slot != NONE and is_same(old, new, own.pieces_samples):
                    (old if _worth(new) > _worth(old) else new).slot = NONE
            count += own.frames[count].slot != NONE
    return count


@helper
def _note_lost_candidates(own: Receiver, frames: Records, windows: Records, origin: int) -> None:
    """A frame is crowded if a clear candidate after its SFD gave no frame of its own."""
    for n in range(len(windows)):
        found = windows[n].candidate
        first = windows[n].start - origin + found.first
        if found.log10_p < ALONE_LOG10_P and not _is_known(own, frames, found, first):
            for m in range(len(frames)):
                frame = frames[m]
                frame.crowded |= frame.preamble_end < first < frame.end


@helper
def _note_overlaps(own: Receiver, frames: Records) -> None:
    """Until the stronger of two is taken out, keep of the weaker what is known to be its own."""
    for n in range(len(frames)):
        weak = frames[n]
        for m in range(len(frames)):
            strong, reach = frames[m], own.margin_samples * (not weak.whole)
            if (
                strong.slot != NONE
                and weak.signal < strong.signal
                and max(weak.start, strong.start) < min(weak.end + reach, strong.end)
            ):
                strong.crowded = not strong.misfit
                if not weak.fcs_size and weak.end > strong.start:
                    weak.slot = NONE if weak.sync_end > strong.start else weak.slot
                    weak.sts_packet, weak.sts_chips, weak.header_mode = NONE, 0, NONE


@helper
def _put_in_order(frames: Records, spare: Record) -> int:
    """Returns how many have not been dropped."""
    kept = 0
    for n in range(len(frames)):
        if frames[n].slot != NONE:
            copy_record(spare, frames[n])
            place, kept = kept, kept + 1
            while place and frames[place - 1].start > spare.start:
                frames[place], place = frames[place - 1], place - 1
            frames[place] = spare
    return kept


@helper
def _overlaps(own: Receiver, frame: Record, hit: Record, margin: int) -> bool:
    reach = margin + hit.hit_reach
    return bool(frame.start - reach - own.window_samples < hit.start < frame.end + reach)


@helper
def _measure_hits(own: Receiver, frame: Record, hits: Records, latest: int) -> None:
    """Its statistic and its power. A frame whose end is unknown takes the hits up to `latest`."""
    if not frame.whole:
        frame.end = max(frame.end, min(hits[len(hits) - 1].start + own.window_samples, latest))
    frame.statistic, frame.power, count = -np.inf, 0.0, 0
    for n in range(len(hits)):
        hit = hits[n]
        if _overlaps(own, frame, hit, 0):
            frame.statistic, count = max(frame.statistic, hit.statistic), count + 1
            frame.power += (hit.power - frame.power) / count


@helper
def _share_hits(own: Receiver, frames: Records, hits: Records, place: Record) -> None:
    """Keep the frames that some hit saw, and move the hits that none explains to the front."""
    origin, kept, left = place.origin, 0, 0
    for n in range(len(frames)):
        frame = frames[n]
        frame.start, frame.sync_end = frame.start + origin, frame.sync_end + origin
        frame.preamble_end, frame.end = frame.preamble_end + origin, frame.end + origin
        _measure_hits(
            own, frame, hits, frames[n + 1].start + origin if n + 1 < len(frames) else 2**62
        )
        frames[kept] = frame
        kept += frame.statistic > -np.inf  # Otherwise it lies before this event.
    for n in range(len(hits)):
        hit, explained = hits[n], False
        for m in range(kept):
            explained |= _overlaps(own, frames[m], hit, own.margin_samples)
        hits[left] = hit
        left += not explained
    place.frames, place.unexplained = kept, left


@kernel
def receive(
    own: Receiver,
    x: Raw,
    unit_power: float,
    start: int,
    stop: int,
    places: Records,
    hits: Records,
    candidates: Records,
) -> tuple[int, int]:
    """Fill `own.frames` and the results in `places`, from the samples between two positions.

    It spoils `hits`. Returns how many places it had room for, and how many slots they took.
    """
    held, used = own.sync.reader.samples.held, 0
    for n in range(len(places)):
        place = places[n]
        if used > MOST_FRAMES:
            return n, used
        low, high = max(start, place.earliest), min(stop, place.latest)
        held.address = address_of(x.data) + (low - start) * sample_bytes(x.kind)
        held.kind, held.gain, held.ended = x.kind, x.gain, place.ended and high == place.latest
        tune(own.band, place.slice_hz, place.carrier_hz)
        held.earliest = place.earliest - place.origin
        held.start = held.needs_start = low - place.origin
        held.stop = held.needs_stop = high - place.origin
        own_candidates = candidates[place.first_candidate : place.stop_candidate]
        frames = own.frames[used : _receive_candidates(own, own_candidates, place.origin, used)]
        place.first_frame, used = used, used + len(frames)
        _note_lost_candidates(own, frames, own_candidates, place.origin)
        _note_overlaps(own, frames)
        frames = frames[: _put_in_order(frames, own.spare)]
        _share_hits(own, frames, hits[place.first_hit : place.stop_hit], place)
        for m in range(len(frames)):
            frames[m].signal /= unit_power
        place.needs_before = held.needs_start < held.start
        place.needs = held.needs_stop + place.origin if held.needs_stop > held.stop else 0
    return len(places), used
