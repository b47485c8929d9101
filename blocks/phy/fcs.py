"""The frame check sequence: CRC-16/KERMIT, or in HPRF also zlib's CRC-32."""

import binascii

from rxpipe.blocks.kernels.toolkit.jit import helper
from rxpipe.blocks.phy.convolutional import Bits

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def fcs(body: bytes, size: int = 2) -> bytes:
    if size == 4:
        return binascii.crc32(body.ljust(4, b"\0")).to_bytes(4, "little")
    # KERMIT is the XMODEM CRC with every bit order reversed.
    return binascii.crc_hqx(body.translate(_MIRRORED), 0).to_bytes(2, "big").translate(_MIRRORED)


@helper
def _holds(psdu: Bits, size: int, polynomial: int, inverted: int) -> bool:
    register, body = inverted, len(psdu) - size
    for n in range(max(body, 4) if size == 4 else body):
        register ^= int(psdu[n]) if n < body else 0
        for _ in range(8):
            register = register >> 1 ^ polynomial * (register & 1)
    for n in range(size):
        register ^= int(psdu[body + n]) << 8 * n
    return register == inverted


@helper
def valid_fcs_size(psdu: Bits, hprf: bool) -> int:
    """The size in bytes of the FCS that ends these bytes, or 0 if none does."""
    if hprf and len(psdu) > 4 and _holds(psdu, 4, 0xEDB88320, 0xFFFFFFFF):
        return 4
    return 2 if len(psdu) > 2 and _holds(psdu, 2, 0x8408, 0) else 0
