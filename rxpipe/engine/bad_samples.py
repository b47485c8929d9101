"""Joining the ranges of non-finite samples that jobs find, so that each becomes one gap."""

from collections.abc import Iterator

from rxpipe.blocks.samples import Indices


class BadSampleRanges:
    def __init__(self, span_samples: int, longest: float) -> None:
        """A range that goes on is given out once it is `longest` samples long."""
        self._span, self._longest = span_samples, longest
        self._open: range | None = None  # The next job may extend it.
        self._seen_to = 0

    def add(self, ranges: Indices, position: int) -> Iterator[range]:
        """Take those of a job that ends at `position`, and yield the ranges that are complete."""
        for start, stop in ranges[ranges[:, 1] > self._seen_to].tolist():
            start, self._seen_to = max(start, self._seen_to), stop
            if self._open and start - self._open.stop >= self._span:
                yield from self.close()
            self._open = range(self._open.start if self._open else start, stop)
        if self._open and (
            len(self._open) > self._longest or position - self._open.stop >= self._span
        ):
            yield from self.close()

    def close(self) -> Iterator[range]:
        complete, self._open = self._open, None
        if complete:
            yield complete
