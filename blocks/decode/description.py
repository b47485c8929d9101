"""From what the receiver learnt of a frame, to what a message says of it."""

import math

import numpy as np

from rxpipe.blocks.decode import mac
from rxpipe.blocks.decode.demodulate import ALL_MODES
from rxpipe.blocks.decoded import NONE, DecodedFrame
from rxpipe.blocks.kernels.band import STEP_RATE, slice_stride
from rxpipe.blocks.messages import Frame, ImpulseResponse, Signal
from rxpipe.blocks.phy.channels import SLICE_BELOW
from rxpipe.blocks.phy.preambles import FAMILIES, SYNC_LENGTHS
from rxpipe.blocks.phy.sfds import SFDS
from rxpipe.blocks.units import decibels, rounded

MOST_BITS_A_SAMPLE = 0.4
"""A slice may spoil a faster payload, so its bytes are given only if their FCS holds."""

BEAT_CHIPS = 12_000
"""Carriers that are a few ppm apart cancel within so many chips, which last 24 us."""
SYNC_STEP = 8
"""Devices set the length of a SYNC in multiples of so many symbols."""

_FIELDS = (["payload"], ["sts", "payload"], ["payload", "sts"], ["sts"])
"""These are the fields of each packet type."""
_SFD_NAMES = (*SFDS, None)
_MODES = (*((mode.mbps, mode.prf_mhz) for mode in ALL_MODES), (None, None))
_FAMILIES = [(f.name, f.code_length, f.spacing, f.prf_mhz, f.hprf) for f in FAMILIES]


def signal_of(found: DecodedFrame, mirrored: bool) -> Signal:
    """A mirror turns the offset, and leaves the bits and the times as they are."""
    name, code_length, spacing, usual_prf, hprf = _FAMILIES[found.family]
    if found.code_mismatch:
        return Signal(family=name, code_length=code_length, spacing=spacing, fields=["preamble"])
    (mbps, prf), packet = _MODES[found.mode], found.sts_packet
    seen = ["sts"] * (found.sts_chips > 0) + ["payload"] * (found.header_mode != NONE)
    offset = 10 * rounded((-found.offset_hz if mirrored else found.offset_hz) / 10, 0)
    # Carriers that beat make a strong SYNC break off soon, and its offset is a blend of theirs.
    is_short = found.sync_end - found.start < BEAT_CHIPS * found.chip_samples
    is_blend = found.sfd == NONE and found.has_collision and is_short
    return Signal(
        family=name,
        code_length=code_length,
        spacing=spacing,
        code_index=found.code,
        fields=["preamble", *(seen if packet == NONE else _FIELDS[packet])],
        payload_mbps=mbps,
        snr_db=decibels(found.snr, 1),
        carrier_offset_hz=None if is_blend else offset,
        prf_mhz=prf or (None if hprf and packet != 3 else usual_prf),
        sync_symbols=found.sync_symbols if _length_is_sure(found) else None,
        sfd=None if found.sfd_misfit else _SFD_NAMES[found.sfd],
        sts_packet=None if packet == NONE else packet,
        exceeds_channel=found.exceeds_channel and not found.clipped,
    )


def _length_is_sure(found: DecodedFrame) -> bool:
    """A SYNC of no standard length may be what a loss has left.

    It is believed if a device could have sent it, and just noise is beside it.
    """
    if found.sync_symbols in SYNC_LENGTHS:
        return True
    if found.sync_symbols % SYNC_STEP:
        return False
    return found.snr > 1 and math.isclose(found.rest_before, found.rest_after, rel_tol=0.25)


def frame_of(
    found: DecodedFrame,
    rate: float,
    mirrored: bool,
    with_bytes: bool = True,
    with_cir: bool = False,
) -> Frame | None:
    if not found.is_timed:
        return None
    psdu, size = found.psdu if with_bytes else b"", found.fcs_size
    if psdu and not size and 1e6 * ALL_MODES[found.mode].mbps > MOST_BITS_A_SAMPLE * rate:
        psdu = b""
    return Frame(
        rmarker_offset_s=rounded(found.rmarker / rate, 13),
        psdu=psdu.hex() or None,
        fcs_ok=size > 0 if psdu else None,
        mac=mac.parse(psdu[:-size]) if psdu and size else None,
        cir=_response(found, rate, mirrored) if with_cir else None,
        rmarker_error_s=rounded(found.rmarker_error, 12),
    )


def _response(found: DecodedFrame, rate: float, mirrored: bool) -> ImpulseResponse:
    """Scaled and turned so that its strongest tap is 1. A slice has fewer taps, further apart."""
    taps, first, stride = found.taps.conj() if mirrored else found.taps, 0, 1
    if rate < SLICE_BELOW:
        first, stride = int(np.argmax(taps != 0)), slice_stride(rate)
        taps = np.trim_zeros(taps)
    strongest = taps[np.abs(taps).argmax()]
    scaled = (taps / strongest).astype(complex).round(3) + 0.0
    return ImpulseResponse(
        step_s=stride / STEP_RATE,
        first_path=round(found.first_path - first, 3),
        real=scaled.real.tolist(),
        imag=scaled.imag.tolist(),
        scale=(float(f"{strongest.real:.5g}"), float(f"{strongest.imag:.5g}")),
    )
