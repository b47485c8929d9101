"""Ranging rounds: several devices, each with its own crystal and channel, that send in turn."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.phy.fcs import fcs
from rxpipe.blocks.ranging_messages import SPEED_IN_AIR, TICKS_PER_SECOND
from rxpipe.blocks.units import si
from rxpipe.settings.options import Parser, choice, period, whole, within
from rxpipe.sim.frames import PRESETS, Frame
from rxpipe.sim.ranging_faults import Fault, Sending, parse_faults, spoil
from rxpipe.sim.transmitters import FrameTransmitter, Link

CRYSTAL_PPM = 20
"""A crystal that is not given lies within this."""
_SHARED: dict[str, Parser] = {
    "responders": whole(1, 8),
    "block": period,
    "distance": within(0, 1000),
    "sniffer": within(-1000, 1000),
    "faults": parse_faults,
}


class Turn(NamedTuple):
    role: str
    device: int
    frame: Frame
    after: float
    """From the RMARKER of the turn before, by this device's own clock."""


class Layout(NamedTuple):
    """All lie on one line. The responders and the sniffer are so many metres from the initiator."""

    distance: float = 0.0
    sniffer: float = 0.0

    def flight(self, device: int, to: float) -> float:
        return abs(self.place(device) - to) / SPEED_IN_AIR

    def place(self, device: int) -> float:
        return self.distance if device else 0.0


class Ranging:
    usual: ClassVar[Frame]
    keys: ClassVar[dict[str, Parser]]
    """The options that its constructor takes, after a frame, or that `arrange` takes."""
    usual_block: ClassVar[float | None] = None
    keeps_slots: ClassVar[bool] = True
    """Otherwise each frame is timed from the one before, and is not sent without that."""

    def __init__(self, turns: list[Turn], ppms: list[float], block: float | None) -> None:
        """`ppms` are the crystals of the first devices. The others are drawn."""
        self.turns, self._ppms, self.block = turns, ppms, block
        self.devices = 1 + max(turn.device for turn in turns)
        self.layout, self.faults = Layout(), dict[int, Fault]()
        for earlier, later in pairwise(turns):
            if later.after < (least := earlier.frame.seconds):
                raise InputError(
                    f"the {earlier.role} lasts {si(least, 's', 3)}: allow it more time"
                )
        self.seconds = sum(turn.after for turn in turns) + turns[-1].frame.seconds

    def arrange(
        self, distance: float = 0.0, sniffer: float = 0.0, faults: Sequence[Fault] = ()
    ) -> None:
        if any(fault.responder >= self.devices for fault in faults):
            raise InputError(f"faults: there are only {self.devices - 1} responder(s)")
        self.layout, self.faults = Layout(distance, sniffer), {each.round: each for each in faults}

    def sent(self, ppms: Sequence[float], fault: Fault | None = None) -> list[Sending]:
        """One round, as the sniffer hears it. A fault's intruder is the device after the last."""
        layout, time, before, sendings = self.layout, 0.0, 0, []
        for turn in self.turns:
            time += layout.flight(before, layout.place(turn.device))
            time, before = time + turn.after / (1 + 1e-6 * ppms[turn.device]), turn.device
            is_hit = fault and (turn.role, turn.device) == ("response", fault.responder)
            shift = fault.shift if fault and is_hit else 0.0
            sendings.append(Sending(turn.role, turn.device, turn.frame, time + shift))
            time += 0.0 if self.keeps_slots else shift
        sendings = self._stamped(sendings, ppms)
        sendings = spoil(sendings, fault, self.devices, self.keeps_slots) if fault else sendings
        return [s._replace(at=s.at + layout.flight(s.device, layout.sniffer)) for s in sendings]

    def _stamped(self, sendings: list[Sending], ppms: Sequence[float]) -> list[Sending]:
        """With the time stamps that their payloads hold."""
        return sendings

    def transmitters(
        self, links: Callable[[float], Link], rng: np.random.Generator, start: float, every: float
    ) -> Iterator[tuple[FrameTransmitter, str]]:
        """One for each turn of the usual round, and one for each frame of a faulty round."""
        ppms = [
            *self._ppms,
            *rng.uniform(-CRYSTAL_PPM, CRYSTAL_PPM, self.devices - len(self._ppms)),
        ]
        devices = [links(ppm) for ppm in ppms]
        rate, clocks = devices[0].rate, [link.clock_ppm for link in devices]
        every /= 1 + 1e-6 * clocks[0]  # The initiator keeps the time.
        origin = start * rate + FrameTransmitter(self.turns[0].frame, devices[0], 0).rmarker_samples
        for fault in None, *self.faults.values():
            if fault and len(devices) == self.devices:
                devices.append(links(rng.choice([-1, 1]) * rng.uniform(1.05, 1.5) * CRYSTAL_PPM))
            for role, device, frame, at in self.sent(clocks, fault):
                link, seed = devices[device], int(rng.integers(2**63))
                first = origin + at * rate - FrameTransmitter(frame, link, seed).rmarker_samples
                sender = FrameTransmitter(frame, link, seed, first, every * rate)
                sender.only = fault and fault.round - 1
                sender.left_out = () if fault else {number - 1 for number in self.faults}
                yield sender, role


class TwoWay(Ranging):
    """Decawave's double-sided exchange, with each responder in turn."""

    usual = replace(PRESETS["dw3000"], ranging=1, src=b"\x45\x56", dst=b"\x41\x57")
    keys: ClassVar = {
        "reply": period,
        "ppm": within(-100, 100),
        "tells": choice("final", "both", "result"),
        "antenna_ns": within(-1000, 1000),
        **_SHARED,
    }
    keeps_slots = False

    def __init__(
        self,
        frame: Frame,
        reply: float = 300e-6,
        ppm: float = 8.0,
        responders: int = 1,
        block: float | None = None,
        tells: str = "final",
        antenna_ns: float = 0.0,
    ) -> None:
        """`ppm` is how far the first responder's crystal is off the initiator's.

        The initiator `tells` its stamps in the `final`; or `both` tell theirs; or the responder
        tells the `result`. The initiator's antenna delay is set `antenna_ns` too short.
        """
        self._tells, self._antenna = tells, 1e-9 * antenna_ns
        first = reply / (1 + 1e-6 * ppm)
        payloads, turns = self._payloads((first, first + reply), reply, 0.0), []
        for n in range(responders):
            there = replace(frame, dst=_following(frame.dst, n))
            back = replace(frame, src=there.dst, dst=frame.src)
            turns += [
                Turn("poll", 0, replace(there, payload=payloads[0]), 2 * reply * (n > 0)),
                Turn("response", 1 + n, replace(back, payload=payloads[1]), reply),
                Turn("final", 0, replace(there, payload=payloads[2]), reply),
            ]
        super().__init__(turns, [0.0, ppm], block)

    def _payloads(self, own: tuple[float, float], reply: float, flight: float) -> list[bytes]:
        """Each side's stamps count from the poll. The initiator's `own` are of the other two."""

        def ticks(*times: float) -> bytes:
            return b"".join(
                (round(t * TICKS_PER_SECOND) % 2**32).to_bytes(4, "little") for t in times
            )

        stamps = ticks(0.0, own[0] + self._antenna, own[1])
        if self._tells == "both":
            return [b"\xe0", b"\xe1" + ticks(0.0, reply), b"\xe2" + stamps]
        if self._tells == "result":
            return [b"\x81\0", b"\x70\0\0" + ticks(flight) + b"\0", b"\x82" + bytes(32)]
        return [b"\x21", b"\x10\x02\x00\x00", b"\x23" + stamps]

    def _stamped(self, sendings: list[Sending], ppms: Sequence[float]) -> list[Sending]:
        flight, stamped = self.layout.flight(1, 0.0), []
        for n in range(0, len(sendings), 3):
            poll, response, final = exchange = sendings[n : n + 3]
            own, other = (1 + 1e-6 * ppms[each.device] for each in (poll, response))
            times = (response.at + flight - poll.at) * own, (final.at - poll.at) * own
            payloads = self._payloads(times, (response.at - poll.at - flight) * other, flight)
            for each, payload in zip(exchange, payloads, strict=True):
                stamped.append(each._replace(frame=replace(each.frame, payload=payload)))
        return stamped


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
