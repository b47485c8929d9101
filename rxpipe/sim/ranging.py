"""Ranging rounds: several devices, each with its own crystal and channel, that send in turn."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.units import si
from rxpipe.settings.options import Parser, period, within
from rxpipe.sim.frames import PRESETS, Frame
from rxpipe.sim.transmitters import FrameTransmitter, Link

TICKS_PER_SECOND = 63.8976e9
"""Of Decawave's timestamps."""


class Turn(NamedTuple):
    role: str
    device: int
    frame: Frame
    after: float
    """From the RMARKER of the turn before, by this device's own clock."""


class Ranging:
    usual: ClassVar[Frame]
    keys: ClassVar[dict[str, Parser]]
    """The options that its constructor takes, after a frame."""

    def __init__(self, turns: list[Turn], ppms: list[float]) -> None:
        self._turns, self._ppms = turns, ppms
        for earlier, later in pairwise(turns):
            if later.after < (least := earlier.frame.seconds):
                raise InputError(
                    f"the {earlier.role} lasts {si(least, 's', 3)}: allow it more time"
                )
        self.seconds = sum(turn.after for turn in turns) + turns[-1].frame.seconds

    def transmitters(
        self, links: Callable[[float], Link], rng: np.random.Generator, start: float, every: float
    ) -> Iterator[tuple[FrameTransmitter, str]]:
        devices = [links(ppm) for ppm in self._ppms]
        rate, rmarker = devices[0].rate, None
        for turn in self._turns:
            link, seed = devices[turn.device], int(rng.integers(2**63))
            lead = FrameTransmitter(turn.frame, link, seed).rmarker_samples
            if rmarker is None:
                rmarker = start * rate + lead
            rmarker += turn.after * rate / (1 + 1e-6 * link.clock_ppm)
            yield FrameTransmitter(turn.frame, link, seed, rmarker - lead, every * rate), turn.role


class TwoWay(Ranging):
    """Decawave's double-sided exchange between two devices that are side by side."""

    usual = replace(PRESETS["dw3000"], ranging=1, src=b"\x45\x56", dst=b"\x41\x57")
    keys: ClassVar = {"reply": period, "ppm": within(-100, 100)}

    def __init__(self, frame: Frame, reply: float = 300e-6, ppm: float = 8.0) -> None:
        """`ppm` is how far the responder's crystal is off the initiator's."""
        times = 0.0, reply / (1 + 1e-6 * ppm), reply / (1 + 1e-6 * ppm) + reply
        stamps = b"".join(
            (round(t * TICKS_PER_SECOND) % 2**32).to_bytes(4, "little") for t in times
        )
        response = replace(frame, payload=b"\x10\x02\x00\x00", src=frame.dst, dst=frame.src)
        turns = [
            Turn("poll", 0, replace(frame, payload=b"\x21"), 0.0),
            Turn("response", 1, response, reply),
            Turn("final", 0, replace(frame, payload=b"\x23" + stamps), reply),
        ]
        super().__init__(turns, [0.0, ppm])


RANGING: dict[str, type[TwoWay]] = {"twr": TwoWay}
