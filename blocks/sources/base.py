"""The interface of every source.

A source stores samples, and tells in order what happened: samples arrived, the stream broke, the
time or the frequency became known. It addresses samples by position, which counts only those it
stored. The pipeline adds what was lost to make the sample index.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from threading import Event
from typing import NamedTuple

from rxpipe.blocks.phy.channels import SLICE_BELOW, nominal_carrier
from rxpipe.blocks.samples import Samples, SampleType, clipped_share
from rxpipe.blocks.units import si


@dataclass(frozen=True)
class Arrived:
    """More samples are stored. A count of 0 says that the source has gone quiet."""

    count: int


@dataclass(frozen=True)
class Break:
    """The next sample does not follow from the last."""

    cause: str
    lost: int | None = None
    """Samples that never arrived, where that is known."""
    dropped: int = 0
    """Samples that arrived, but found no room or came while the radio settled."""
    late: float | None = None
    """Where its length is known to within a sample: how much later than its index the next is."""


@dataclass(frozen=True)
class Mark:
    """The time and the centre frequency from the next sample on. None is no news."""

    time_ns: int | None = None
    center_freq: float | None = None
    mirrored: bool | None = None


Item = Arrived | Break | Mark
Items = Generator[Item, None, None]


@dataclass(frozen=True)
class Hints:
    """What the user says about the samples. It wins over metadata."""

    rate: float | None = None
    center_freq: float | None = None
    sample_type: SampleType | None = None
    rx_channel: int = 0
    swap_iq: bool = False
    variable: str | None = None
    names_channel: bool = False
    """Whether `center_freq` only names a channel, so that a radio may choose its own tuning."""


class Stored(NamedTuple):
    """Samples as they were taken, before any tuning. They may be real."""

    samples: Samples
    rate: float
    center: float = 0.0
    """What a source delivers at 0 Hz lies here, in cycles a sample."""


CLIPPED_SHARE = 1e-3


class Source(ABC):
    name: str
    rate: float
    sample_type: SampleType
    center_freq: float | None = None
    length: int | None = None
    """The number of samples, where it is known beforehand."""
    live = False
    """A live source cannot wait for the analysis."""
    mirrored = False
    """Whether its spectrum is upside down. No test minds, so only what is reported is turned."""
    chose_tuning = False
    """Whether it was given a channel, and chose where in it to tune."""
    scale = 1.0
    """The converter's full scale, as a share of the sample type's."""
    computes_views = False
    """Whether a view costs time in proportion to its length."""
    decimation = 1
    """Stored samples for each one that is delivered."""
    capacity = math.inf
    """How many samples may wait for the analysis."""
    refused = 0
    """Messages that could not be read."""

    def frequencies(self, tuning: float | None) -> dict[str, float | None]:
        """The two that messages give, while its samples are centred on `tuning`."""
        if self.rate >= SLICE_BELOW:
            return {"center_freq": tuning, "tuned_freq": None}
        center = nominal_carrier(tuning, tuning) if self.chose_tuning else tuning
        return {"center_freq": center, "tuned_freq": tuning}

    def describe(self) -> str:
        tuned = f" on {si(self.center_freq, 'Hz', 7)}" if self.center_freq else ""
        return f"{self.name}: {self.sample_type.name} at {si(self.rate, 'S/s', 7)}{tuned}"

    @abstractmethod
    def items(self, chunk_samples: int, span_samples: int, stop: Event) -> Items:
        """Run until the end or `stop`. The analysis needs `span_samples` stored at once."""

    @abstractmethod
    def view(self, start: int, stop: int) -> Samples:
        """Native samples between two positions that are not yet released."""

    def recall(self, start: int, stop: int) -> Samples | None:
        """Like `view`, for samples that may be released. None if they are gone."""
        return self.view(start, stop)

    def stored(self, start: int, stop: int) -> Stored | None:
        """Like `recall`, with the whole band that was recorded."""
        samples = self.recall(start, stop)
        return None if samples is None else Stored(samples, self.rate)

    def is_clipped(self, start: int, stop: int) -> bool:
        """Whether the converter was at its rail for more of these samples than a click explains."""
        return clipped_share(self.view(start, stop), self.scale) > CLIPPED_SHARE

    def verify(self) -> None:  # noqa: B027 - most sources cannot fail so
        """Raises SourceError if what `view` gave was not the source's samples after all."""

    def holds(self, position: int) -> bool:
        """Whether what `view` gave from this position on is still there, though released."""
        return True

    @abstractmethod
    def release(self, position: int) -> None:
        """The analysis is done with everything before `position`."""

    @property
    def fill(self) -> float:
        """The share of the ring that waits for analysis."""
        return 0.0

    def close(self) -> None:  # noqa: B027 - most sources hold nothing that needs it
        """Let go of the device or socket."""
