"""Telling what kind of UWB an event was. It says nothing that it is unsure of."""

import numpy as np

from rxpipe.blocks.detectors.banks import NARROW_BELOW
from rxpipe.blocks.frames.excision import cleaned
from rxpipe.blocks.frames.fields import field_finder
from rxpipe.blocks.frames.preamble import find_preamble
from rxpipe.blocks.messages import Signal
from rxpipe.blocks.samples import Samples

LONGEST_SECONDS = 5e-3
"""Of an event, from its start. It holds the longest SYNC of the usual families."""
HIGHEST_RATE = 7.9e9


class Identifier:
    def __init__(self, rate: float, window_samples: int) -> None:
        self._rate, self._lead = rate, window_samples
        self.most_samples = min(2**23, round(LONGEST_SECONDS * rate))
        self._fields = field_finder(rate) if NARROW_BELOW <= rate <= HIGHEST_RATE else None
        self(np.ones((window_samples, 2), np.int16))  # Load what the first event would wait for.

    @np.errstate(all="ignore")
    def __call__(self, samples: Samples) -> Signal | None:
        """`samples` start with the event, which may be up to a window before the frame."""
        clean = cleaned(samples, self._rate)
        preamble = find_preamble(clean, self._rate, self._lead)
        fields, mbps = self._fields(samples, clean, preamble) if self._fields else ([], None)
        if preamble is None:
            return Signal(fields=fields, payload_mbps=mbps) if fields else None
        return Signal(
            family=preamble.family.name,
            code_length=preamble.family.code_length,
            spacing=preamble.family.spacing,
            code_index=preamble.code,
            fields=["preamble", *fields],
            payload_mbps=mbps,
            snr_db=preamble.snr_db,
            carrier_offset_hz=preamble.carrier_offset,
        )
