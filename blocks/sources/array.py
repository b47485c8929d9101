"""Samples that are already in memory."""

from threading import Event

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Samples, SampleType, is_native, to_native
from rxpipe.blocks.sources.base import Hints, Items, Mark, Source
from rxpipe.blocks.sources.recording import Capture, items_of
from rxpipe.blocks.sources.rounding import rounding_limit, without_rounding_errors


def as_pairs(array: Samples, name: str) -> Samples:
    """View a complex array, or (n, 2) numbers, as I and Q."""
    if array.dtype.kind == "c" and array.dtype.itemsize <= 16 and array.squeeze().ndim <= 1:
        return array.reshape(-1, 1).view(array.real.dtype)
    if array.ndim == 2 and array.shape[1] == 2 and array.dtype.kind in "iuf":
        return array
    raise InputError(
        f"{name} is {array.dtype} of shape {array.shape}: "
        "samples must be a complex vector, or I and Q as an (n, 2) array"
    )


class ArraySource(Source):
    name, carrier = "array", None

    def __init__(self, array: Samples, hints: Hints) -> None:
        self.samples = as_pairs(np.asarray(array), "the array")
        if not hints.rate:
            raise InputError("the sample rate of an array is unknown: give it, like rate=998.4e6")
        if not len(self.samples):
            raise InputError("the array is empty")
        self.rate, self.center_freq, self.mirrored = hints.rate, hints.center_freq, hints.swap_iq
        self.length: int = len(self.samples)
        self.captures = [Capture(mark=Mark(center_freq=hints.center_freq))]
        self.sample_type = SampleType(self.samples.dtype)
        self._rounding_limit = rounding_limit(
            "the array", [self.samples], self.rate, lambda _: None
        )
        self.computes_views = not is_native(self.samples) or self._rounding_limit > 0

    def items(self, chunk_samples: int, span_samples: int, stop: Event) -> Items:
        return items_of(self.captures, len(self.samples), chunk_samples)

    def view(self, start: int, stop: int) -> Samples:
        samples = self.samples[start:stop]
        if not self.computes_views:
            return samples
        return without_rounding_errors(to_native(samples), self._rounding_limit)

    def release(self, position: int) -> None:
        """The array is the caller's."""
