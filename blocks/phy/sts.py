"""The scrambled timestamp sequence (STS). A sniffer knows its shape, but not its signs.

It is measured in units of 512 chips. A silent unit comes before each segment and after the last.
"""

import re
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from rxpipe.blocks.errors import InputError, require_extra
from rxpipe.blocks.phy.preambles import Family
from rxpipe.blocks.samples import Indices

UNIT_CHIPS = 512
SEGMENT_UNITS = (16, 32, 64, 128, 256)
MOST_SEGMENTS = 4
MOST_UNITS = 2048
"""A DW3000's longest segment."""
BLOCK_PULSES = 128


@dataclass(frozen=True)
class StsKey:
    """The user's own. It is never shown, not even in an error."""

    key: bytes = field(repr=False)
    iv: bytes = field(repr=False)

    @classmethod
    def parse(cls, key: str | bytes | None, iv: str | bytes | None) -> Self | None:
        if not (key or iv):
            return None
        parsed = cls(_sixteen_bytes(key, "--sts-key"), _sixteen_bytes(iv, "--sts-iv"))
        require_extra("cryptography", "sts", "An STS from a key")
        return parsed

    def in_slot(self, slot: int) -> "StsKey":
        """FiRa starts the counter anew in each frame, and puts the slot's number into the IV."""
        return StsKey(self.key, self.iv[:8] + slot.to_bytes(4, "big") + self.iv[12:])

    def signs(self, first: int, blocks: int) -> Indices:
        """Of the pulses from so many blocks past the IV on. A block is AES of a counted IV."""
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

        words = np.tile(np.frombuffer(self.iv, ">u4"), (blocks, 1))
        words[:, 3] = (int(words[0, 3]) + first % 2**32 + np.arange(blocks)) % 2**32
        stream = Cipher(algorithms.AES(self.key), modes.ECB()).encryptor().update(words.tobytes())
        return 1 - 2 * np.unpackbits(np.frombuffer(stream, np.uint8)).astype(np.int64)


def _sixteen_bytes(value: str | bytes | None, name: str) -> bytes:
    """Four words, as Qorvo's examples write a key or an IV, have the lowest first."""
    if isinstance(value, str) and len(words := re.findall(r"0[xX]([0-9a-fA-F]{8})\b", value)) == 4:
        value = "".join(reversed(words))
    digits = (
        value.hex() if isinstance(value, bytes) else re.sub(r"0[xX]|[\s:,_-]", "", str(value or ""))
    )
    if not re.fullmatch("[0-9a-fA-F]{32}", digits):
        raise InputError(f"{name} must be 16 bytes, as 32 hex digits. An STS needs both key and IV")
    return bytes.fromhex(digits)


def pulse_spacing(family: Family) -> int:
    """In chips."""
    return 4 if family.hprf else 8


def total_units(segments: int, segment_units: int) -> int:
    """With all the silent ones."""
    return segments * (segment_units + 1) + 1
