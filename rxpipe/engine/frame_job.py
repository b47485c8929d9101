"""A frame job: timing and decoding the frames in one stretch of an event."""

from typing import NamedTuple

from rxpipe.blocks.detectors.banks import NARROW_BELOW
from rxpipe.blocks.detectors.preamble_search import search_samples
from rxpipe.blocks.errors import SourceError
from rxpipe.blocks.frames.finder import (
    Found,
    FrameFinder,
    GoneError,
    NotArrivedError,
    Place,
    view_of,
)
from rxpipe.blocks.frames.no_preamble import signal_by_cycles
from rxpipe.blocks.frames.rate_check import WRONG, fitting_rate
from rxpipe.blocks.messages import Signal
from rxpipe.blocks.samples import Records
from rxpipe.blocks.sources.base import Source

CYCLES_SECONDS = 500e-6
"""How much of an event with no preamble is examined."""


class FrameJob(NamedTuple):
    place: Place
    starts_event: bool
    check_rate: bool


class FrameResult(NamedTuple):
    analysis: str
    frames: list[Found] | None = None
    rest: Records | None = None
    """The hits that no frame explains. None stands for all."""
    signal: Signal | None = None
    """Of an event with no preamble."""
    fitting_rate: float | None = None
    needs: int | None = None
    """A frame goes on to this position. The job must run again once that has come."""


SKIPPED = FrameResult("skipped")


def run_frame_job(source: Source, finder: FrameFinder | None, job: FrameJob) -> FrameResult:
    """The result depends on the samples alone, and not on how many had come when it ran."""
    if finder is None:  # The rate is too low for any preamble.
        return FrameResult("done")
    place, signal, other_rate = job.place, None, None
    try:
        frames, rest = finder(place)
        if job.starts_event and not frames:
            stop = min(place.end, place.start + round(CYCLES_SECONDS * source.rate))
            samples = view_of(
                source, place.known, place.start, stop + finder.scanner.geometry.reach_samples
            )[0]
            signal = signal_by_cycles(finder.scanner.cycle_strengths(samples))
        if job.check_rate and not any(
            (f.frame or source.rate < NARROW_BELOW) and abs(f.received.clock_error) < WRONG[0]
            for f in frames
        ):
            size = search_samples(source.rate)
            samples, start, _ = view_of(
                source, place.known, place.start - size, place.start + 2 * size
            )
            other_rate = fitting_rate(samples, source.rate, place.start - start)
        source.verify()
    except NotArrivedError as error:
        return FrameResult("done", needs=error.args[0])
    except (GoneError, SourceError):  # A window job reports the latter.
        return SKIPPED
    return FrameResult("done", frames, rest, signal, other_rate)
