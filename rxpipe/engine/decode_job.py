"""A decode job: the frames of one cluster, or else what its bursts seem to be."""

from collections.abc import Callable

from msgspec import Struct

from rxpipe.blocks.assemble.clusters import Cluster
from rxpipe.blocks.assemble.endless import is_endless
from rxpipe.blocks.decode.decoder import (
    FrameDecoder,
    GoneError,
    MoreSamplesError,
    Place,
)
from rxpipe.blocks.decode.description import signal_of
from rxpipe.blocks.decode.no_preamble import signal_without_preamble
from rxpipe.blocks.decode.rate_check import WRONG, fitting_rate
from rxpipe.blocks.decoded import DecodedFrame
from rxpipe.blocks.detectors.base import FULL_EFFORT
from rxpipe.blocks.detectors.preamble_search import search_samples
from rxpipe.blocks.errors import SourceError
from rxpipe.blocks.messages import Signal
from rxpipe.blocks.sources.base import Source

CYCLES_SECONDS = 550e-6
"""So much of a cluster with no preamble is examined."""


class DecodeJob(Struct, frozen=True, gc=False):
    cluster: Cluster
    place: Place
    checks_rate: bool


class Decoded(Struct, frozen=True, gc=False):
    analysis: str
    """`done`, `skipped` or `off`, as a detection says it."""
    frames: list[DecodedFrame] = []
    signal: Signal | None = None
    """What a cluster with no frame seems to be."""
    endless: DecodedFrame | None = None
    """A piece of a preamble that has no end."""
    fitting_rate: float | None = None
    needs: int | None = None
    """A frame goes on to this position. The job must run again once that has come."""


SKIPPED = Decoded("skipped")


def run_decode_jobs(
    source: Source,
    decoder: FrameDecoder | None,
    jobs: list[DecodeJob],
    effort: int = FULL_EFFORT,
    has_stopped: Callable[[], bool] = lambda: False,
) -> list[Decoded]:
    if decoder is None:  # The rate is too low for any preamble.
        return [Decoded("done")] * len(jobs)
    results = []
    for job in jobs:
        try:
            results.append(SKIPPED if has_stopped() else _decode(source, decoder, job, effort))
        except MoreSamplesError as needed:
            results.append(Decoded("done", needs=needed.stop))
        except GoneError:
            results.append(SKIPPED)
    try:
        source.verify()
    except SourceError:  # A window job reports it.
        return [SKIPPED] * len(jobs)
    return results


def _decode(source: Source, decoder: FrameDecoder, job: DecodeJob, effort: int) -> Decoded:
    place, separates, rate = job.place, effort == FULL_EFFORT, source.rate
    frames = decoder.decode(place, job.cluster.candidates, separates)
    frames = frames or decoder.decode(place, decoder.search(place), separates)
    if pieces := [each for each in frames if is_endless(each, rate)]:
        others = [each for each in frames if not any(each is piece for piece in pieces)]
        return Decoded("done", others, signal_of(pieces[0], place.mirrored), pieces[0])
    if job.checks_rate and not any(f.is_timed and abs(f.clock_error) < WRONG[0] for f in frames):
        size = search_samples(rate)
        samples, start = decoder.read(place, place.start - size, place.start + 2 * size)
        if other_rate := fitting_rate(samples, rate, place.start - start):
            return Decoded("done", fitting_rate=other_rate)  # Its frames would be wrong.
    if frames or job.cluster.is_continued:
        return Decoded("done", frames)
    stop = min(place.end + round(50e-6 * rate), place.start + round(CYCLES_SECONDS * rate))
    samples, _ = decoder.read(place, place.start, stop)
    return Decoded("done", signal=signal_without_preamble(samples, rate))
