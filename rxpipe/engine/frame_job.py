"""A frame job: timing and decoding the frames in one stretch of an event."""

from collections.abc import Callable

from msgspec import Struct

from rxpipe.blocks.decode.collisions import is_crowded, separate
from rxpipe.blocks.decode.finder import (
    Findings,
    Found,
    FrameFinder,
    GoneError,
    NotArrivedError,
    Place,
    view_of,
)
from rxpipe.blocks.decode.no_preamble import signal_by_cycles
from rxpipe.blocks.decode.rate_check import WRONG, fitting_rate
from rxpipe.blocks.detectors.base import FULL_EFFORT
from rxpipe.blocks.detectors.preamble_search import search_samples
from rxpipe.blocks.errors import SourceError
from rxpipe.blocks.messages import Signal
from rxpipe.blocks.phy.channels import SLICE_BELOW
from rxpipe.blocks.samples import Records
from rxpipe.blocks.sources.base import Source

CYCLES_SECONDS = 500e-6
"""How much of an event with no preamble is examined."""


class FrameJob(Struct, frozen=True, gc=False):
    place: Place
    starts_event: bool
    check_rate: bool


class FrameResult(Struct, frozen=True, gc=False):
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


def run_frame_jobs(
    source: Source,
    finder: FrameFinder | None,
    jobs: list[FrameJob],
    effort: int = FULL_EFFORT,
    has_stopped: Callable[[], bool] = lambda: False,
) -> list[FrameResult]:
    """Their results depend on the samples alone: not on each other, nor on how many had come."""
    if finder is None:  # The rate is too low for any preamble.
        return [FrameResult("done")] * len(jobs)
    together = finder.find_all([job.place for job in jobs])
    results = [
        SKIPPED if has_stopped() else _finish(source, finder, job, found, effort)
        for job, found in zip(jobs, together, strict=True)
    ]
    try:
        source.verify()
    except SourceError:  # A window job reports it.
        return [SKIPPED] * len(jobs)
    return results


def _finish(
    source: Source, finder: FrameFinder, job: FrameJob, found: Findings | None, effort: int
) -> FrameResult:
    place, signal, other_rate = job.place, None, None
    try:
        frames, rest = found or finder.find(place)
        if not frames:
            frames, rest = finder.find(place, finder.scan(place))
        # A slice cannot resolve a frame's pulses, which taking it out needs.
        if effort == FULL_EFFORT and source.rate >= SLICE_BELOW and is_crowded(frames):
            frames, rest = separate(source, finder, place, (frames, rest))
        if job.starts_event and not frames:
            stop = min(place.end, place.start + round(CYCLES_SECONDS * source.rate))
            samples = view_of(
                source, place.known, place.start, stop + finder.scanner.geometry.reach_samples
            )[0]
            signal = signal_by_cycles(finder.scanner.cycle_strengths(samples))
        if job.check_rate and not any(
            f.frame and abs(f.received.clock_error) < WRONG[0] for f in frames
        ):
            size = search_samples(source.rate)
            samples, start, _ = view_of(
                source, place.known, place.start - size, place.start + 2 * size
            )
            other_rate = fitting_rate(samples, source.rate, place.start - start)
    except NotArrivedError as error:
        return FrameResult("done", needs=error.args[0])
    except GoneError:
        return SKIPPED
    if other_rate:  # What was received at the wrong rate is wrong.
        return FrameResult("done", fitting_rate=other_rate)
    return FrameResult("done", frames, rest, signal)
