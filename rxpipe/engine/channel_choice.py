"""Which UWB channel to receive, when samples are centred beside one and none is asked for."""

import logging
from operator import attrgetter

from rxpipe.blocks.detectors.auto.detector import Auto
from rxpipe.blocks.detectors.banks import NARROW_BELOW
from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.frames.finder import FrameFinder, Place, Wanted
from rxpipe.blocks.frames.records import Received
from rxpipe.blocks.phy.channels import CHANNEL_CENTERS
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.sources.recording import Recording
from rxpipe.blocks.sources.tuner import Tuner
from rxpipe.blocks.units import si
from rxpipe.engine.compilation import compile_jobs

log = logging.getLogger(__name__)

BESIDE_HZ = (100e3, 60e6)
"""Nearer than this, the search for the carrier covers it. Further off, the tuning is no mistake."""
LOOK_SAMPLES, PIECE_SAMPLES, OVERLAP_SECONDS = 2**27, 2**22, 300e-6
SURE_LOG10_P, MOST_CANDIDATES = -9.0, 8


def channel_beside(source: Source) -> float | None:
    """A narrow band may lie anywhere in a channel, so it is left where it is."""
    center = source.center_freq
    if center is None or source.rate < NARROW_BELOW or not source.sample_type.is_complex:
        return None
    nearest = min(CHANNEL_CENTERS, key=lambda each: abs(each - center))
    return nearest if BESIDE_HZ[0] < abs(nearest - center) <= BESIDE_HZ[1] else None


def on_nearest_channel(stored: Recording | ArraySource) -> Source:
    """The first frame decides, since a stated frequency is often just the channel's, rounded."""
    tunings = {each.mark.center_freq for each in stored.captures} - {None}
    if len(tunings) > 1 or not (channel := channel_beside(stored)):
        return stored
    tuner = Tuner(stored, channel)
    finders = {each: _finder(each) for each in (tuner, stored)}
    for start in range(0, min(stored.length, LOOK_SAMPLES), PIECE_SAMPLES):
        tuned, plain = (_first_frames(*each, start) for each in finders.items())
        if plain and not (tuned and _fits_better(tuned, plain)):
            stated = si(stored.center_freq or 0, "Hz", 7)
            log.info("the frames lie at the samples' centre, so %s is not exact", stated)
            return stored
        if tuned:
            return tuner
    return tuner if stored.length > LOOK_SAMPLES else stored


def _finder(source: Source) -> FrameFinder:
    finder = FrameFinder(source, Auto(Spec(source.rate, center_freq=source.center_freq)), Wanted())
    compile_jobs(finder.scanner, finder)
    return finder


def _fits_better(a: list[Received], b: list[Received]) -> bool:
    """Off its centre a frame seldom decodes, and its code loses power. Else the offset tells."""
    for worth in (lambda each: each.fcs_size > 0), attrgetter("signal"):
        x, y = (sum(map(worth, frames)) for frames in (a, b))
        if max(x, y) > 1.3 * min(x, y):
            return bool(x > y)
    return min(abs(each.offset_hz) for each in a) < min(abs(each.offset_hz) for each in b)


def _first_frames(source: Source, finder: FrameFinder, stored_start: int) -> list[Received]:
    """A few from a piece of the samples, that have an SFD and fit their code."""
    assert source.length
    start, size = stored_start // source.decimation, PIECE_SAMPLES // source.decimation
    stop = min(source.length, start + size + round(OVERLAP_SECONDS * source.rate))
    windows = finder.scanner.candidates(source.view(start, stop))
    hits = windows[windows["candidate"]["log10_p"] < SURE_LOG10_P][:MOST_CANDIDATES]
    if not len(hits):
        return []
    hits["start"] += start
    first, last = hits["start"][[0, -1]].tolist()
    frames, _ = finder.find(Place(hits, first, last, range(source.length), True))
    return [each.received for each in frames if each.frame]
