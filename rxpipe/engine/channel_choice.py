"""Which UWB channel to receive, when none is asked for."""

import logging
import math
from collections.abc import Iterator
from itertools import islice, pairwise
from operator import attrgetter
from threading import Event

from rxpipe.blocks.decode.decoder import FrameDecoder, Place
from rxpipe.blocks.decoded import DecodedFrame
from rxpipe.blocks.detectors.auto.detector import HIGHEST_RATE, Auto
from rxpipe.blocks.detectors.auto.search import find_candidates
from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.phy.channels import CHANNEL_CENTERS, SLICE_BELOW, WIDE_CHANNELS
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.sources.recording import Recording
from rxpipe.blocks.sources.tuner import Tuner, holds_channel
from rxpipe.blocks.units import si
from rxpipe.engine.compilation import compile_jobs

log = logging.getLogger(__name__)

BESIDE_HZ = (100e3, 60e6)
"""Nearer than this, the search for the carrier covers it. Further off, the tuning is no mistake."""
LOOK_PIECES, PIECE_SECONDS, OVERLAP_SECONDS, SAME_SECONDS = 64, 2e-3, 100e-6, 2e-6
LEAK_HZ, LEAK_SHARE = 1.1e9, 0.02
"""Further off than this, a frame leaks no more than this share of its power."""
SCAN_SAMPLES = 2**30
"""So much of a wide capture is searched for its channels. Oscilloscopes seldom hold more."""
SURE_LOG10_P, MOST_CANDIDATES = -9.0, 32


def channel_beside(source: Source) -> float | None:
    """A narrow band may lie anywhere in a channel, so it is left where it is."""
    center = source.center_freq
    if center is None or source.rate < SLICE_BELOW or not source.sample_type.is_complex:
        return None
    nearest = min(CHANNEL_CENTERS, key=lambda each: abs(each - center))
    return nearest if BESIDE_HZ[0] < abs(nearest - center) <= BESIDE_HZ[1] else None


def on_nearest_channel(stored: Recording | ArraySource, stop: Event) -> Source:
    """The first frames decide, since a stated frequency is often just the channel's, rounded."""
    tunings = {each.mark.center_freq for each in stored.captures} - {None}
    if len(tunings) > 1 or not (channel := channel_beside(stored)):
        return stored
    tuner = Tuner(stored, channel)
    pieces = zip(_frames_by_piece(tuner, stop), _frames_by_piece(stored, stop), strict=False)
    for tuned, plain in islice(pieces, LOOK_PIECES):
        if plain and not (tuned and _fits_better(tuned, plain)):
            stated = si(stored.center_freq or 0, "Hz", 7)
            log.info("the frames lie at the samples' centre, so %s is not exact", stated)
            return stored
        if tuned:
            return tuner
    return tuner if next(pieces, None) else stored


def _fits_better(a: list[DecodedFrame], b: list[DecodedFrame]) -> bool:
    """Off its centre a frame seldom decodes, and its code loses power. Else the offset tells."""
    for worth in (lambda each: each.fcs_size > 0), attrgetter("signal"):
        x, y = (sum(map(worth, frames)) for frames in (a, b))
        if max(x, y) > 1.3 * min(x, y):
            return bool(x > y)
    return min(abs(each.offset_hz) for each in a) < min(abs(each.offset_hz) for each in b)


class SeveralChannelsError(InputError):
    """Each needs a run of its own."""

    def __init__(self, name: str, channels: list[int]) -> None:
        super().__init__(f"{name} has frames on channels {_listed(channels)}: give --channel one")
        self.channels = channels


def channels_held(stored: Recording | ArraySource) -> list[int]:
    """If it is too wide to be taken as one band. A real one counts only its first Nyquist zone."""
    is_real, center = not stored.sample_type.is_complex, stored.center_freq
    if stored.rate / (1 + is_real) <= HIGHEST_RATE or stored.carrier or not (is_real or center):
        return []
    offsets = {
        n: each - (center or 0) for n, each in enumerate(CHANNEL_CENTERS) if n not in WIDE_CHANNELS
    }
    return [
        number
        for number, offset in offsets.items()
        if holds_channel(offset, stored.rate, is_real)
        and (not is_real or 0 < offset < stored.rate / 2)
    ]


def on_busy_channel(
    stored: Recording | ArraySource, channels: list[int], duration: float | None, stop: Event
) -> Source:
    """Raises SeveralChannelsError if more than one of them has frames."""
    log.info("%s is wide, so channels %s are each tried", stored.name, _listed(channels))
    tuners = [Tuner(stored, CHANNEL_CENTERS[number]) for number in channels]
    numbers = set[int]()
    seconds = min(duration or math.inf, stored.length / stored.rate)
    if seconds > SCAN_SAMPLES / stored.rate:
        seconds = SCAN_SAMPLES / stored.rate
        log.warning(
            "only the first %s decide which channels are read: give --channel for another",
            si(seconds, "s", 3),
        )
    for pieces in zip(*(_frames_by_piece(tuner, stop, seconds) for tuner in tuners), strict=False):
        heard = [(n, frame) for n, frames in zip(channels, pieces, strict=True) for frame in frames]
        numbers |= {a[0] for a in heard if not any(_leaks(b, a, tuners[0].rate) for b in heard)}
    if stop.is_set():
        return tuners[0]
    busy = sorted(numbers)
    if len(busy) > 1:
        raise SeveralChannelsError(stored.name, busy)
    if not busy:
        busy = [next(n for n in (9, 5, *channels) if n in channels)]
        log.warning(
            "%s has no frame on any UWB channel, so channel %d is read", stored.name, busy[0]
        )
    return Tuner(stored, CHANNEL_CENTERS[busy[0]])


def _leaks(strong: tuple[int, DecodedFrame], weak: tuple[int, DecodedFrame], rate: float) -> bool:
    """Other channels' bands hold a part of a frame, and a chip rate away its code still fits."""
    (m, a), (n, b) = strong, weak
    if m == n or a.signal <= b.signal or a.end <= b.start or b.end <= a.start:
        return False
    is_another = b.fcs_size and abs(a.preamble_end - b.preamble_end) > SAME_SECONDS * rate
    is_near = abs(CHANNEL_CENTERS[m] - CHANNEL_CENTERS[n]) < LEAK_HZ
    return not is_another and (is_near or b.signal < LEAK_SHARE * a.signal)


def _listed(channels: list[int]) -> str:
    return ", ".join(map(str, channels))


def _frames_by_piece(
    source: Recording | ArraySource | Tuner, stop: Event, seconds: float = math.inf
) -> Iterator[list[DecodedFrame]]:
    """From each piece of the first `seconds`, a few frames that have an SFD and fit their code."""
    decoder, detector = FrameDecoder(source), Auto(Spec(source.rate))
    compile_jobs(detector, source.rate, decoder)
    length = round(min(source.length, seconds * source.rate))
    edges = [0, *(c.position for c in source.captures if c.gap and c.position < length), length]
    size, overlap = (round(seconds * source.rate) for seconds in (PIECE_SECONDS, OVERLAP_SECONDS))
    for first, last in pairwise(edges):
        for start in range(first, last, size):
            if stop.is_set():
                return
            samples = source.view(start, min(last, start + size + overlap))
            found = find_candidates(samples, start, source.rate, source.center_freq)
            found, frames = found[found["log10_p"] < SURE_LOG10_P][:MOST_CANDIDATES], []
            if len(found):
                place = Place(
                    found["start"].item(0), int(found["end"].max()), range(first, last), True
                )
                frames = decoder.decode(place, found, separates=False)
            yield [frame for frame in frames if frame.is_timed]
