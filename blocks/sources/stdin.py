"""Raw samples on standard input."""

import logging
import os
import sys

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.base import Arrived, Hints, Item
from rxpipe.blocks.sources.stream import POLL_SECONDS, Stream
from rxpipe.blocks.system.pipes import PipeReader

log = logging.getLogger(__name__)


class StandardInput(Stream):
    """A pipe waits for the analysis, so nothing is skipped."""

    name = "standard input"
    type_known = False

    def __init__(self, hints: Hints) -> None:
        if not hints.rate or not hints.sample_type:
            raise InputError(
                "standard input has no metadata: give its --rate and its sample --format"
            )
        if not hints.sample_type.is_complex:
            raise InputError("real-valued samples are read from files only: save them to one")
        self.rate, self.sample_type, self.center_freq = (
            hints.rate,
            hints.sample_type,
            hints.center_freq,
        )
        if sys.stdin is None:
            raise InputError("standard input is closed: pipe samples into it, or name a file")
        descriptor = sys.stdin.fileno()
        if os.isatty(descriptor):
            raise InputError("standard input is a terminal: pipe samples into it, or name a file")
        self._pipe = PipeReader(descriptor)
        self._partial = np.empty(0, np.uint8)
        self._ended = self._any = False

    def read(self, out: Samples) -> list[Item]:
        if self._ended:
            if not self._any:
                raise InputError("standard input is empty: it ended before the first whole sample")
            if len(self._partial):
                log.warning("standard input ended in the middle of a sample, which was left out")
            raise EOFError
        space, filled = out.view(np.uint8).reshape(-1), len(self._partial)
        space[:filled] = self._partial
        wait = POLL_SECONDS
        while filled < len(space):
            if (got := self._pipe.read_into(space[filled:].data, wait)) is None:
                break
            filled, wait = filled + got, 0.002
            if not got:
                self._ended = True
                break
        count = filled // self.sample_type.size
        self._partial = space[count * self.sample_type.size : filled].copy()
        self._any |= count > 0
        return [Arrived(count)]
