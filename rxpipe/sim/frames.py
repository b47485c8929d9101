"""Whole frames as the standard codes them: SYNC, SFD, STS, PHR and payload."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.phy import packet, phr, sts
from rxpipe.blocks.phy.bursts import HOP_RULES, Pulses
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.phy.fcs import fcs
from rxpipe.blocks.phy.modes import HPRF_MODES, Mode, find_mode, modes_at
from rxpipe.blocks.phy.preambles import FAMILIES, Family, preamble_code, ternary
from rxpipe.blocks.phy.sfds import SFDS
from rxpipe.blocks.samples import Indices

SFD_NAMES = {name: name for name in SFDS} | {"4z": "4z-2", "decawave": "decawave-8"}
_LIMITS = {
    "code": (1, 32),
    "sync": (1, 4096),
    "sp": (0, 3),
    "sts": (1, sts.MOST_UNITS),
    "segments": (1, sts.MOST_SEGMENTS),
    "bytes": (0, 4095),
}
Bytes = bytes
"""Within `Frame`, the name is a field's."""


@dataclass(frozen=True)
class Frame:
    code: int = 9
    sync: int = 128
    """Symbols of SYNC."""
    spacing: int = 16
    """Chips between the elements of codes 1 to 8. The longer codes always use 4."""
    sfd: str = "short"
    sp: int = 0
    """0: no STS. 1: STS before the PHR. 2: after the payload. 3: STS and no data."""
    sts: int = 64
    """Of each segment, in units of 512 chips."""
    segments: int = 1
    mbps: float = 6.81
    phr: float = 0.85
    """In Mb/s. At PRF 62.4, a 6.81 Mb/s payload may have a PHR as fast."""
    hop: str = "ahead"
    ranging: int = 0
    bytes: int = 12
    """Of the PSDU: a MAC header, random bytes and the FCS."""
    payload: Bytes | None = None
    """What follows the MAC header, in place of random bytes."""
    psdu: Bytes | None = None
    """All the bytes, sent as they are."""
    pan: Bytes = b"\xde\xca"
    dst: Bytes = b"\xff\xff"
    src: Bytes = b"\x00\x01"
    fcs: int = 2
    """Its size. HPRF may use 4."""
    sts_db: float = 0.0
    phr_db: float = 0.0
    payload_db: float = 0.0
    """The size of each field's pulses, over the preamble's."""

    def __post_init__(self) -> None:
        for name, (low, high) in _LIMITS.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"a frame's {name} must be from {low} to {high}")
        allowed = {
            "spacing": (16, 64),
            "hop": HOP_RULES,
            "ranging": (0, 1),
        }
        for name, values in allowed.items():
            if getattr(self, name) not in values:
                raise InputError(f"a frame's {name} is one of {', '.join(map(str, values))}")
        if self.sfd not in SFD_NAMES and not re.fullmatch("[-+0]{2,64}", self.sfd):
            raise InputError(
                f"a frame's sfd is one of {', '.join(SFD_NAMES)}, or its own symbols, like +0-0--+"
            )
        if len(self.pan) != 2 or {len(self.dst), len(self.src)} - {2, 8}:
            raise InputError("a frame's pan has 4 hex digits, and its dst and src have 4 or 16")
        if self.fcs not in (2, 2 + 2 * self.family.hprf):
            raise InputError("a frame's fcs has 2 bytes, or 4 with codes 25 to 32 (HPRF)")
        _ = self._header  # It checks both rates.
        most = 4095 if self.family.hprf else 1023
        if self.sp != 3 and len(self.psdu or self.psdu_of(np.random.default_rng(0), 0)) > most:
            raise InputError(f"a frame with code {self.code} holds at most {most} bytes")

    @property
    def family(self) -> Family:
        return next(f for f in FAMILIES if self.code in f.codes and f.spacing in (4, self.spacing))

    @property
    def mode(self) -> Mode:
        if not self.family.hprf:
            return find_mode(self.family.prf_mhz, self.mbps)
        for mode in HPRF_MODES:
            if abs(self.mbps / mode.mbps - 1) < 0.05:
                return mode
        raise InputError("codes 25 to 32 (HPRF) send at 6.81, 7.8, 27.24 or 31.2 Mb/s")

    @property
    def _header(self) -> packet.HeaderFormat:
        mode = self.mode
        fast = self.phr > 1
        if fast and (mode.prf_mhz, mode.mbps, round(self.phr)) != (62.4, 6.81, 7):
            raise InputError("a frame's phr is 0.85, or 6.81 at that rate with codes 9 to 24")
        if not (fast or mode.hprf):
            mode = find_mode(mode.prf_mhz, min(mode.mbps, 0.85))
        return packet.HeaderFormat(mode, self.hop)

    @property
    def _sfd(self) -> tuple[int, ...]:
        return tuple(SFDS[SFD_NAMES[self.sfd]] if self.sfd in SFD_NAMES else ternary(self.sfd))

    @property
    def rmarker_chips(self) -> int:
        return (self.sync + len(self._sfd)) * self.family.symbol_chips

    @property
    def seconds(self) -> float:
        rng = np.random.default_rng(0)
        return self.pulses(rng, self.psdu_of(rng, 0))[1] / CHIP_RATE

    def psdu_of(self, rng: np.random.Generator, number: int) -> Bytes:
        """A data frame with this sequence number, or random bytes where its header has no room."""
        if self.psdu is not None:
            return self.psdu
        modes = [2 + len(address) // 8 for address in (self.dst, self.src)]
        control = (0x41 | modes[0] << 10 | modes[1] << 14).to_bytes(2, "little")
        body = control + Bytes([number % 256]) + self.pan[::-1] + self.dst[::-1] + self.src[::-1]
        if self.payload is not None:
            body += self.payload
        elif self.bytes <= self.fcs:
            return rng.bytes(self.bytes)
        else:
            body = body if len(body) + self.fcs <= self.bytes else b""
            body += rng.bytes(self.bytes - self.fcs - len(body))
        return body + fcs(body, self.fcs)

    @property
    def sts_pulses(self) -> int:
        return self.segments * self.sts * sts.UNIT_CHIPS // sts.pulse_spacing(self.family)

    def pulses(
        self, rng: np.random.Generator, psdu: Bytes, sts_signs: Indices | None = None
    ) -> tuple[Pulses, int]:
        """One frame, and its length in chips. Without a key's signs, an STS is random."""
        chips, signs, start = [], [], 0
        if sts_signs is None:
            sts_signs = rng.choice((-1, 1), self.sts_pulses * (self.sp > 0))
        for pulses, length in self._fields(psdu, sts_signs):
            chips.append(pulses.chips + start)
            signs.append(pulses.signs)
            start += length
        return Pulses(np.concatenate(chips), np.concatenate(signs)), start

    def _fields(self, psdu: Bytes, sts_signs: Indices) -> Iterator[tuple[Pulses, int]]:
        symbols = [1] * self.sync + [*self._sfd]
        elements = np.kron(symbols, preamble_code(self.code))
        sent = np.flatnonzero(elements)
        yield Pulses(sent * self.family.spacing, elements[sent]), self.rmarker_chips
        if self.sp in (1, 3):
            yield self._sts(sts_signs)
        if self.sp != 3:
            yield self._data(psdu)
        if self.sp == 2:
            yield self._sts(sts_signs)

    def _sts(self, signs: Indices) -> tuple[Pulses, int]:
        length = sts.total_units(self.segments, self.sts) * sts.UNIT_CHIPS
        chips = np.arange(0, length, sts.pulse_spacing(self.family))
        chips = chips[chips // sts.UNIT_CHIPS % (self.sts + 1) > 0]
        return Pulses(chips, signs[: len(chips)] * 10 ** (self.sts_db / 20)), length

    def _data(self, psdu: Bytes) -> tuple[Pulses, int]:
        mode, header = self.mode, self._header
        fields = phr.Phr(len(psdu), 0 if mode.hprf else modes_at(mode.prf_mhz).index(mode))
        word = phr.encode(fields, mode.hprf, self.sync, bool(self.ranging))
        symbols = packet.payload_symbols(mode.constraint, mode.bits_per_symbol, len(psdu))
        length = header.chips + symbols * mode.symbol_chips
        chips, signs = packet.encode(header, mode, word, psdu, self.code)
        decibels = np.where(chips < header.chips, self.phr_db, self.payload_db)
        return Pulses(chips, signs * 10 ** (decibels / 20)), length


PRESETS = {
    "dw1000": Frame(code=4),
    "dw1000-long": Frame(code=9, sync=1024, sfd="long", mbps=0.11),
    "dw3000": Frame(code=9, sfd="decawave"),
    "fira": Frame(code=10, sync=64, sfd="4z", sp=3),
    "hprf": Frame(code=25, sync=64, sfd="4z", sp=1),
}
