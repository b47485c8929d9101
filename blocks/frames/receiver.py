"""The blind receiver: from a stretch's candidates to its frames, in one compiled call."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.preamble_search import carrier_of
from rxpipe.blocks.frames import channel
from rxpipe.blocks.frames.demodulate import MOST_BYTES, Demodulator, new_demodulator, read_fields
from rxpipe.blocks.frames.excision import Excision, choose_filter, new_excision
from rxpipe.blocks.frames.first_path import PathFinder, first_path, new_path_finder
from rxpipe.blocks.frames.records import NONE, RECEIVED
from rxpipe.blocks.frames.sync import Synchroniser, new_synchroniser, synchronise
from rxpipe.blocks.kernels.frame_samples import holds, set_filter
from rxpipe.blocks.kernels.toolkit.jit import helper, kernel
from rxpipe.blocks.kernels.toolkit.reference import by_reference
from rxpipe.blocks.kernels.toolkit.vector import address_of
from rxpipe.blocks.kernels.tracking import time_at
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.phy.convolutional import Bits
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Complexes, Floats, Record, Records, Samples

MOST_FRAMES = 128
"""In one stretch. The shortest that the standard allows would not fill these."""
ALONE_LOG10_P = -7.0
"""With no SFD to confirm it, a candidate must be this unlikely in noise."""
UNSEEN_SFD_SYMBOLS = 16
"""A narrow band cannot show where the SFD ends, and it would pass for a weak SYNC of its own."""
SAME_OFFSET_HZ = 20e3
PIECES_SECONDS = 40e-6
"""A weak SYNC may be found in pieces that lie this far apart."""
MARGIN_SECONDS = 13e-6
"""A hit this near a frame is the frame's, since echoes and a detector's lags reach past a window."""


class Receiver(NamedTuple):
    """The plan, and one thread's work space and results."""

    window_samples: int
    margin_samples: int
    pieces_samples: float
    densities: Floats
    """For each family, the share of chips after the SFD that have a pulse."""
    excision: Excision
    sync: Synchroniser
    paths: PathFinder
    demodulator: Demodulator
    frames: Records
    psdus: Bits
    responses: Complexes


def new_receiver(rate: float, center_freq: float | None, window_samples: int) -> Receiver:
    receiver = Receiver(
        window_samples,
        round(MARGIN_SECONDS * rate),
        PIECES_SECONDS * rate,
        np.array([2e6 * family.prf_mhz / CHIP_RATE for family in FAMILIES]),
        new_excision(rate),
        new_synchroniser(rate, carrier_of(center_freq)),
        new_path_finder(channel.TAPS, max(1.0, CHIP_RATE / rate)),
        new_demodulator(),
        np.zeros(MOST_FRAMES + 1, RECEIVED),
        np.empty((MOST_FRAMES, MOST_BYTES), np.uint8),
        np.empty((MOST_FRAMES, channel.TAPS), np.complex64),
    )
    return by_reference(receiver)


@helper
def is_same(a: Record, b: Record, slack: float) -> bool:
    """Whether two are one frame. `slack` may lie between the pieces of a SYNC."""
    earlier_ended = (a.sfd if a.start < b.start else b.sfd) != NONE
    return bool(
        a.family == b.family
        and (a.code == b.code or not (a.code and b.code))
        and abs(a.offset_hz - b.offset_hz) < SAME_OFFSET_HZ
        and max(a.start, b.start) - min(a.preamble_end, b.preamble_end)
        < (0.0 if earlier_ended else slack)
    )


@helper
def _receive(own: Receiver, found: Record, first: int, slot: int) -> bool:
    """One frame, from a candidate whose test began at time `first`."""
    sync, frame, samples = own.sync, own.frames[slot], own.sync.reader.samples
    narrow, track, steps, path = sync.channel.narrow, sync.track, sync.steps, 0.0
    set_filter(samples, False)
    cut = 0.0 if narrow else choose_filter(samples, own.excision, first + found.samples // 2)
    if not (
        synchronise(sync, found, first, frame)
        and (frame.sfd != NONE or found.log10_p < ALONE_LOG10_P)
    ):
        return False
    frame.family, frame.code, frame.slot = found.family, found.code, slot
    frame.has_sts = frame.has_phr = frame.whole = False
    frame.sts_packet, frame.mode, frame.length, frame.fcs_size = NONE, NONE, 0, 0
    end = steps.end + UNSEEN_SFD_SYMBOLS * narrow * sync.symbols.code.symbol_steps
    if not narrow:
        variance = sync.channel.estimate.variance / sync.channel.estimate.symbols
        frame.first_path = path = first_path(own.paths, sync.channel.taps, variance, cut)
    if frame.sfd != NONE:
        channel.fit_rake(
            sync.channel, steps.noise, own.densities[found.family], own.demodulator.rake
        )
        end = read_fields(own.demodulator, sync.reader, track, steps.end, frame, own.psdus[slot])
        for n in range(channel.TAPS):
            own.responses[slot, n] = sync.channel.taps[n]
    frame.start = max(samples.held.earliest, round(time_at(track, steps.first + path)))
    frame.sync_end = round(time_at(track, steps.sync_end + path))
    rmarker, last = time_at(track, steps.end + path), time_at(track, end + path)
    frame.preamble_end, frame.rmarker = round(rmarker), rmarker - frame.start
    frame.end = round(last) if holds(samples, last) else samples.held.stop
    return bool(frame.end > frame.start)


@helper
def _is_known(own: Receiver, count: int, found: Record, first: int) -> bool:
    """Whether a candidate's test saw the preamble of a frame that has been received."""
    for n in range(count):
        frame, step_hz = own.frames[n], own.sync.rate / found.samples
        # What gave no SFD and was short may have been a part of a long SFD.
        settled = (
            frame.sfd != NONE
            or own.sync.channel.narrow
            or frame.sync_end - frame.start > 2 * found.samples
        )
        if (
            settled
            and first < frame.preamble_end
            and frame.start < first + found.samples
            and (frame.family, frame.code or found.code) == (found.family, found.code or frame.code)
            and abs(frame.offset_hz - found.offset_hz) < max(SAME_OFFSET_HZ, step_hz / 2)
        ):
            return True
    return False


@helper
def _worth(frame: Record) -> int:
    """Of two receptions of one frame, the one with the higher number stands."""
    sure = (frame.fcs_size > 0) + (frame.sfd != NONE)
    return int(sure * 2**40 + frame.sync_end - frame.start)


@helper
def _receive_candidates(own: Receiver, windows: Records, origin: int) -> int:
    """The strongest first, since it gives the best start. Returns the number of frames."""
    count, last, last_log10_p = 0, -1, -np.inf
    while count < MOST_FRAMES:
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
        if not _is_known(own, count, found, first) and _receive(own, found, first, count):
            for n in range(count):
                old, new = own.frames[n], own.frames[count]
                if old.slot != NONE and new.slot != NONE and is_same(old, new, own.pieces_samples):
                    (old if _worth(new) > _worth(old) else new).slot = NONE
            count += own.frames[count].slot != NONE
    return count


@helper
def _drop_blends(frames: Records) -> None:
    """Of a frame that a stronger one overlaps, keep only what is known to be its own."""
    for n in range(len(frames)):
        weak = frames[n]
        for m in range(len(frames) * (not weak.fcs_size)):
            strong = frames[m]
            if (
                strong.slot != NONE
                and weak.snr < strong.snr
                and max(weak.start, strong.start) < min(weak.end, strong.end)
            ):
                weak.slot = NONE if weak.sync_end > strong.start else weak.slot
                weak.sts_packet, weak.has_sts, weak.has_phr = NONE, False, False


@helper
def _put_in_order(own: Receiver, count: int) -> int:
    frames, kept = own.frames, 0
    for n in range(count):
        if frames[n].slot != NONE:
            frames[MOST_FRAMES], place, kept = frames[n], kept, kept + 1
            while place and frames[place - 1].start > frames[MOST_FRAMES].start:
                frames[place], place = frames[place - 1], place - 1
            frames[place] = frames[MOST_FRAMES]
    return kept


@helper
def _measure_hits(own: Receiver, frame: Record, hits: Records, latest: int) -> None:
    """Its statistic and its power. A frame whose end is unknown takes the hits up to `latest`."""
    if not frame.whole:
        frame.end = max(frame.end, min(hits[len(hits) - 1].start + own.window_samples, latest))
    frame.statistic, frame.power, count = -np.inf, 0.0, 0
    for n in range(len(hits)):
        hit = hits[n]
        if (
            frame.start - hit.hit_reach < hit.start + own.window_samples
            and hit.start < frame.end + hit.hit_reach
        ):
            frame.statistic, count = max(frame.statistic, hit.statistic), count + 1
            frame.power += (hit.power - frame.power) / count


@kernel
def receive(
    own: Receiver,
    x: Samples,
    kind: int,
    gain: np.float32,
    span: tuple[int, int, int, int],
    ended: bool,
    hits: Records,
    candidates: Records,
    rest: Records,
) -> tuple[int, int, int, int]:
    """Fill `own.frames`, and put the hits that none explains in `rest`. Returns both counts.

    `span` has the earliest position that may be read, those of the samples `x`, and the origin
    that makes rounding the same in any view. It also returns the range of samples that was needed.
    """
    held, (earliest, start, stop, origin) = own.sync.reader.samples.held, span
    held.address, held.kind, held.gain, held.ended = address_of(x), kind, gain, ended
    held.earliest = earliest - origin
    held.start = held.needs_start = start - origin
    held.stop = held.needs_stop = stop - origin
    count = _receive_candidates(own, candidates, origin)
    _drop_blends(own.frames[:count])
    count, kept, left = _put_in_order(own, count), 0, 0
    for n in range(count):
        frame = own.frames[n]
        frame.start, frame.sync_end = frame.start + origin, frame.sync_end + origin
        frame.preamble_end, frame.end = frame.preamble_end + origin, frame.end + origin
        _measure_hits(
            own, frame, hits, own.frames[n + 1].start + origin if n + 1 < count else 2**62
        )
        own.frames[kept] = frame
        kept += frame.statistic > -np.inf  # Otherwise it lies before this event.
    for n in range(len(hits)):
        hit, explained = hits[n], False
        for m in range(kept):
            frame, reach = own.frames[m], own.margin_samples + hit.hit_reach
            explained |= (
                frame.start - reach < hit.start + own.window_samples
                and hit.start < frame.end + reach
            )
        rest[left] = hit
        left += not explained
    return kept, left, held.needs_start + origin, held.needs_stop + origin
