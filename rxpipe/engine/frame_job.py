"""A frame job: finding, timing and decoding the frames in one stretch of an event."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.errors import SourceError
from rxpipe.blocks.frames.event_samples import EventSamples, GoneError, NotArrivedError
from rxpipe.blocks.frames.finder import FrameFinder
from rxpipe.blocks.frames.no_preamble import signal_by_cycles
from rxpipe.blocks.frames.rate_check import WRONG, fitting_rate
from rxpipe.blocks.frames.receiver import Received
from rxpipe.blocks.messages import Signal
from rxpipe.blocks.samples import Floats, Indices
from rxpipe.blocks.sources.base import Source

CYCLES_SECONDS = 500e-6
"""How much of an event with no preamble is examined."""


class FrameJob(NamedTuple):
    """In the source's positions."""

    hits: Indices
    powers: Floats
    stop: int
    """The end of the last hit's window."""
    known: range
    """The unbroken samples that it may read."""
    ended: bool
    """Whether the stream breaks or ends with those, or more will come."""
    starts_event: bool
    check_rate: bool


class FrameResult(NamedTuple):
    analysis: str
    frames: tuple[Received, ...] = ()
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
    origin = int(job.hits[0])
    samples = EventSamples(source, job.known, job.ended, origin)
    try:
        with np.errstate(all="ignore"):
            frames = finder(samples, job.hits - origin, job.powers)
            signal = other_rate = None
            if job.starts_event and not frames:
                stop = min(job.stop - origin, round(CYCLES_SECONDS * source.rate))
                signal = signal_by_cycles(samples.floats(0, stop), source.rate)
            if job.check_rate and not any(
                f.frame and abs(f.clock_error) < WRONG[0] for f in frames
            ):
                other_rate = _other_rate(samples, finder)
    except NotArrivedError as error:
        return FrameResult("done", needs=error.args[0])
    except GoneError:
        return SKIPPED
    try:
        source.verify()
    except SourceError:  # A window job reports it.
        return SKIPPED
    if not samples.intact:
        return SKIPPED
    return FrameResult("done", tuple(each.moved(origin) for each in frames), signal, other_rate)


def _other_rate(samples: EventSamples, finder: FrameFinder) -> float | None:
    size = finder.deep.size
    rates = (fitting_rate(samples.floats(at, at + size), finder.rate) for at in (0, -size))
    return next(filter(None, rates), None)
