"""A frame job: the analysis of one event's samples."""

from typing import NamedTuple

from rxpipe.blocks.frames.identifier import Identifier
from rxpipe.blocks.messages import Signal
from rxpipe.blocks.sources.base import Source


class FrameJob(NamedTuple):
    """In the source's positions."""

    start: int
    stop: int


class FrameResult(NamedTuple):
    analysis: str
    signal: Signal | None = None


SKIPPED = FrameResult("skipped")


def run_frame_job(source: Source, identifier: Identifier, job: FrameJob) -> FrameResult:
    samples = source.recall(job.start, min(job.stop, job.start + identifier.most_samples))
    return SKIPPED if samples is None else FrameResult("done", identifier(samples))
