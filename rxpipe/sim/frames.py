"""Whole frames: SYNC, SFD, STS, PHR and payload. Data bits are random, with no real FEC."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.phy.preambles import FAMILIES, Family, preamble_code, ternary
from rxpipe.sim.bpm import Pulses, find_mode, modulate

SFDS = {
    "short": "0+0-+00-",
    "4z": "---+--+-",
    "decawave": "----+-00",
    # The length that 110 kb/s frames use. Its pattern here is the short one, repeated.
    "long": "0+0-+00-" * 8,
}
STS_UNIT_CHIPS = 512
PHR_SYMBOLS = 21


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
    """In units of 512 chips."""
    mbps: float = 6.81
    bytes: int = 12

    def __post_init__(self) -> None:
        limits = {
            "code": (1, 32),
            "sync": (1, 4096),
            "sp": (0, 3),
            "sts": (1, 2048),
            "bytes": (0, 4095),
        }
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"a frame's {name} must be from {low} to {high}")
        if self.spacing not in (16, 64) or self.sfd not in SFDS:
            raise InputError(f"a frame's spacing is 16 or 64, and its sfd one of {', '.join(SFDS)}")
        if find_mode(self._prf_mhz, self.mbps).mbps < 6 and self.hprf:
            raise InputError("codes 25 to 32 (HPRF) send at 6.81 or 27.24 Mb/s")

    @property
    def family(self) -> Family:
        return next(f for f in FAMILIES if self.code in f.codes and f.spacing in (4, self.spacing))

    @property
    def hprf(self) -> bool:
        return self.family.code_length == 91

    @property
    def _prf_mhz(self) -> float:
        return {4: 62.4, 16: 15.6, 64: 3.9}[self.family.spacing]

    def pulses(self, rng: np.random.Generator) -> tuple[Pulses, int]:
        """One frame, and its length in chips."""
        chips, signs, start = [], [], 0
        for pulses, length in self._fields(rng):
            chips.append(pulses.chips + start)
            signs.append(pulses.signs)
            start += length
        return Pulses(np.concatenate(chips), np.concatenate(signs)), start

    def _fields(self, rng: np.random.Generator) -> Iterator[tuple[Pulses, int]]:
        elements = np.kron([1] * self.sync + [*ternary(SFDS[self.sfd])], preamble_code(self.code))
        sent, spacing = np.flatnonzero(elements), self.family.spacing
        yield Pulses(sent * spacing, elements[sent]), len(elements) * spacing
        if self.sp in (1, 3):
            yield self._sts(rng)
        if self.sp != 3:
            yield from self._hprf_data(rng) if self.hprf else self._bpm_data(rng)
        if self.sp == 2:
            yield self._sts(rng)

    def _sts(self, rng: np.random.Generator) -> tuple[Pulses, int]:
        chips = np.arange(0, self.sts * STS_UNIT_CHIPS, 4 if self.hprf else 8) + STS_UNIT_CHIPS
        return Pulses(chips, rng.choice((-1, 1), len(chips))), (self.sts + 2) * STS_UNIT_CHIPS

    @property
    def _coded_bits(self) -> int:
        return 8 * self.bytes + 48 * ceil(8 * self.bytes / 330)

    def _bpm_data(self, rng: np.random.Generator) -> Iterator[tuple[Pulses, int]]:
        payload = find_mode(self._prf_mhz, self.mbps)
        header, clock = find_mode(self._prf_mhz, min(payload.mbps, 0.85)), 0
        for mode, symbols in (
            (header, PHR_SYMBOLS),
            (payload, self._coded_bits // payload.bits_per_symbol),
        ):
            bits = rng.integers(0, 2, (symbols, 2))
            yield modulate(mode, bits, self.code, clock), symbols * mode.symbol_chips
            clock += symbols * mode.n_cpb

    def _hprf_data(self, rng: np.random.Generator) -> Iterator[tuple[Pulses, int]]:
        """Plain BPSK: each half symbol is a burst and then a guard. The PHR is sent likewise."""
        half, burst = (32, np.arange(0, 16, 2)) if self.mbps < 10 else (8, np.arange(4))
        halves = 2 * (PHR_SYMBOLS + self._coded_bits)
        chips = (half * np.arange(halves)[:, None] + burst).ravel()
        yield Pulses(chips, rng.choice((-1, 1), len(chips))), half * halves


PRESETS = {
    "dw1000": Frame(code=4),
    "dw1000-long": Frame(code=9, sync=1024, sfd="long", mbps=0.11),
    "dw3000": Frame(code=9, sfd="decawave"),
    "fira": Frame(code=10, sync=64, sfd="4z", sp=3),
    "hprf": Frame(code=25, sync=64, sfd="4z", sp=1),
}
