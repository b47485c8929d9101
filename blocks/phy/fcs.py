"""The frame check sequence: CRC-16/KERMIT, or in HPRF also zlib's CRC-32."""

import binascii

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def fcs(body: bytes, size: int = 2) -> bytes:
    if size == 4:
        return binascii.crc32(body.ljust(4, b"\0")).to_bytes(4, "little")
    # KERMIT is the XMODEM CRC with every bit order reversed.
    return binascii.crc_hqx(body.translate(_MIRRORED), 0).to_bytes(2, "big").translate(_MIRRORED)


def valid_fcs_size(psdu: bytes, hprf: bool) -> int | None:
    """The size in bytes of the FCS that ends these bytes, or None if none does."""
    for size in (4, 2) if hprf else (2,):
        if len(psdu) > size and psdu[-size:] == fcs(psdu[:-size], size):
            return size
    return None
