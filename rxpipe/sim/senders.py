"""The entries of --signal: a name, and then any number of `:key=value`."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any, Protocol

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.phy.modes import PAPER_MODE, find_mode
from rxpipe.blocks.units import parse_number
from rxpipe.settings.options import period, suggestion, whole, within
from rxpipe.sim.frames import PRESETS, Frame
from rxpipe.sim.ranging import RANGING, Ranging
from rxpipe.sim.transmitters import BpmTransmitter, FrameTransmitter, Link, Transmitter

Links = Callable[[float], Link]
"""Draws the link from a device whose crystal is this many ppm off."""
Built = Iterator[tuple[Transmitter, str]]
"""Each with a description of what it sends."""


class Sender(Protocol):
    name: str
    seconds: float | None
    """Of one turn. None if it never ends."""

    def every(self, period: float | None) -> float | None:
        """How often it sends, given --period. None leaves that to the scene."""
        return period

    def build(
        self, links: Links, rng: np.random.Generator, start: float, every: float
    ) -> Built: ...


def _hex(text: str) -> bytes:
    try:
        return bytes.fromhex(text.removeprefix("0x"))
    except ValueError:
        raise InputError(f"--signal: {text[:40]!r} is not whole bytes in hex") from None


_FRAME_KEYS: dict[str, Any] = (
    {entry.name: whole(0, 1e6) for entry in fields(Frame)}
    | {"sfd": str, "hop": str, "mbps": parse_number, "phr": parse_number}
    | dict.fromkeys(("sts_db", "phr_db", "payload_db"), within(-60, 20))
    | dict.fromkeys(("payload", "psdu", "pan", "dst", "src"), _hex)
)
_BPM_KEYS = {"prf": parse_number, "mbps": parse_number, "length": period}


def sender_of(text: str) -> Sender:
    kind, *changes = text.split(":")
    if kind not in (kinds := [*PRESETS, *RANGING, "bpm"]):
        raise InputError(
            f"--signal: unknown signal {kind[:40]!r}: choose from {', '.join(kinds)}, none"
        )
    own = RANGING[kind].keys if kind in RANGING else {}
    keys = _BPM_KEYS if kind == "bpm" else _FRAME_KEYS | own
    values: dict[str, Any] = {}
    for key, _, value in (change.partition("=") for change in changes):
        if key not in keys:
            hint = suggestion(key, keys) or "."
            raise InputError(
                f"--signal: {kind} has no {key[:40]!r}{hint} It takes {', '.join(keys)}"
            )
        values[key] = keys[key](value)
    if kind == "bpm":
        return _Bpm(text, **values)
    if kind in PRESETS:
        return _Frames(text, replace(PRESETS[kind], **values))
    options = {key: values.pop(key) for key in own if key in values}
    layout = {key: options.pop(key) for key in ("distance", "sniffer", "faults") if key in options}
    ranging = RANGING[kind](replace(RANGING[kind].usual, **values), **options)
    ranging.arrange(**layout)
    return _Rounds(text, ranging)


class _Bpm(Sender):
    def __init__(
        self,
        name: str,
        prf: float = PAPER_MODE.prf_mhz,
        mbps: float = PAPER_MODE.mbps,
        length: float | None = None,
    ) -> None:
        self.name, self._mode, self.seconds = name, find_mode(prf, mbps), length

    def build(self, links: Links, rng: np.random.Generator, start: float, every: float) -> Built:
        link, seed = links(0), int(rng.integers(2**63))
        times = start * link.rate, every * link.rate if self.seconds else None
        yield BpmTransmitter(self._mode, link, seed, *times, self.seconds), self.name


class _Frames(Sender):
    def __init__(self, name: str, frame: Frame) -> None:
        self.name, self._frame = name, frame
        self.seconds: float | None = frame.seconds

    def build(self, links: Links, rng: np.random.Generator, start: float, every: float) -> Built:
        link, seed = links(0), int(rng.integers(2**63))
        sender = FrameTransmitter(self._frame, link, seed, start * link.rate, every * link.rate)
        yield sender, f"{self.name}, code {self._frame.code}"


class _Rounds(Sender):
    def __init__(self, name: str, ranging: Ranging) -> None:
        self.name, self._ranging = name, ranging
        self.seconds: float | None = ranging.seconds

    def every(self, period: float | None) -> float | None:
        return self._ranging.block or period or self._ranging.usual_block

    def build(self, links: Links, rng: np.random.Generator, start: float, every: float) -> Built:
        for transmitter, role in self._ranging.transmitters(links, rng, start, every):
            yield transmitter, f"{self.name} {role}, code {transmitter.frame.code}"
