"""Ranging rounds: several devices, each with its own crystal and channel, that send in turn."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.phy.fcs import fcs
from rxpipe.blocks.units import si
from rxpipe.settings.options import Parser, period, whole, within
from rxpipe.sim.frames import PRESETS, Frame
from rxpipe.sim.transmitters import FrameTransmitter, Link

TICKS_PER_SECOND = 63.8976e9
"""Of Decawave's timestamps."""
CRYSTAL_PPM = 20
"""A crystal that is not given lies within this."""
_SHARED: dict[str, Parser] = {"responders": whole(1, 8), "block": period}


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
    usual_block: ClassVar[float | None] = None

    def __init__(self, turns: list[Turn], ppms: list[float], block: float | None) -> None:
        """`ppms` are the crystals of the first devices. The others are drawn."""
        self.turns, self._ppms, self.block = turns, ppms, block
        for earlier, later in pairwise(turns):
            if later.after < (least := earlier.frame.seconds):
                raise InputError(
                    f"the {earlier.role} lasts {si(least, 's', 3)}: allow it more time"
                )
        self.seconds = sum(turn.after for turn in turns) + turns[-1].frame.seconds

    def transmitters(
        self, links: Callable[[float], Link], rng: np.random.Generator, start: float, every: float
    ) -> Iterator[tuple[FrameTransmitter, str]]:
        drawn = 1 + max(turn.device for turn in self.turns) - len(self._ppms)
        ppms = [*self._ppms, *rng.uniform(-CRYSTAL_PPM, CRYSTAL_PPM, drawn)]
        devices = [links(ppm) for ppm in ppms]
        rate, rmarker = devices[0].rate, None
        every /= 1 + 1e-6 * devices[0].clock_ppm  # The initiator keeps the time.
        for turn in self.turns:
            link, seed = devices[turn.device], int(rng.integers(2**63))
            lead = FrameTransmitter(turn.frame, link, seed).rmarker_samples
            if rmarker is None:
                rmarker = start * rate + lead
            rmarker += turn.after * rate / (1 + 1e-6 * link.clock_ppm)
            yield FrameTransmitter(turn.frame, link, seed, rmarker - lead, every * rate), turn.role


class TwoWay(Ranging):
    """Decawave's double-sided exchange, with each responder in turn. All are side by side."""

    usual = replace(PRESETS["dw3000"], ranging=1, src=b"\x45\x56", dst=b"\x41\x57")
    keys: ClassVar = {"reply": period, "ppm": within(-100, 100), **_SHARED}

    def __init__(
        self,
        frame: Frame,
        reply: float = 300e-6,
        ppm: float = 8.0,
        responders: int = 1,
        block: float | None = None,
    ) -> None:
        """`ppm` is how far the first responder's crystal is off the initiator's."""
        times = 0.0, reply / (1 + 1e-6 * ppm), reply / (1 + 1e-6 * ppm) + reply
        stamps = b"".join(
            (round(t * TICKS_PER_SECOND) % 2**32).to_bytes(4, "little") for t in times
        )
        turns = []
        for n in range(responders):
            there = replace(frame, dst=_following(frame.dst, n))
            response = replace(frame, payload=b"\x10\x02\x00\x00", src=there.dst, dst=frame.src)
            turns += [
                Turn("poll", 0, replace(there, payload=b"\x21"), 2 * reply * (n > 0)),
                Turn("response", 1 + n, response, reply),
                Turn("final", 0, replace(there, payload=b"\x23" + stamps), reply),
            ]
        super().__init__(turns, [0.0, ppm], block)


class Fira(Ranging):
    """A control message, the ranging frames (SP3), and a report from each device."""

    usual = replace(PRESETS["fira"], ranging=1)
    keys: ClassVar = {"slot": period, **_SHARED}
    usual_block = 200e-3

    def __init__(
        self, frame: Frame, slot: float = 2e-3, responders: int = 2, block: float | None = None
    ) -> None:
        header = bytes.fromhex("26 1300 ff185a" + "08" * 8 + "01000000 00000000 003f")
        to_all, to_initiator = (_secured(frame, dst, header, 16) for dst in (frame.dst, frame.src))
        turns = [
            Turn("control", 0, to_all, 0.0),
            *_ranging_turns(frame, responders, slot),
            Turn("report", 0, to_all, slot),
            *(Turn("report", 1 + n, to_initiator, slot) for n in range(responders)),
        ]
        super().__init__(turns, [], block)


class Ccc(Ranging):
    """A digital car key's round: Pre-Poll, the ranging frames (SP3), and Final_Data."""

    usual = replace(PRESETS["fira"], code=9, sfd="short", ranging=1)
    keys: ClassVar = {"slot": period, **_SHARED}
    usual_block = 96e-3

    def __init__(
        self, frame: Frame, slot: float = 1e-3, responders: int = 3, block: float | None = None
    ) -> None:
        def message(number: int, size: int) -> Frame:
            header = bytes.fromhex(
                f"16 00000000 01000000 aa 0500 69df04 {number:02x}{size:02x} 803f"
            )
            return _secured(frame, frame.dst, header, size)

        turns = [
            Turn("pre-poll", 0, message(1, 13), 0.0),
            *_ranging_turns(frame, responders, slot),
            Turn("final data", 0, message(2, 18 + 7 * responders), slot),
        ]
        super().__init__(turns, [], block)


def _ranging_turns(frame: Frame, responders: int, slot: float) -> list[Turn]:
    responses = (Turn("response", 1 + n, frame, slot) for n in range(responders))
    return [Turn("poll", 0, frame, slot), *responses, Turn("final", 0, frame, slot)]


def _secured(frame: Frame, dst: bytes, header: bytes, size: int) -> Frame:
    """An SP0 frame that names only its destination. Random bytes stand for the cipher text."""
    body = b"\x49\x2b" + dst[::-1][:2] + header + np.random.default_rng(size).bytes(size + 8)
    return replace(frame, sp=0, psdu=body + fcs(body, frame.fcs))


def _following(address: bytes, by: int) -> bytes:
    return ((int.from_bytes(address) + by) % (1 << 8 * len(address))).to_bytes(len(address))


RANGING: dict[str, type[TwoWay | Fira | Ccc]] = {
    "twr": TwoWay,
    "fira-ranging": Fira,
    "ccc-ranging": Ccc,
}
