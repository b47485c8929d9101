"""From what the receiver learnt of a frame, to what a message says of it."""

import numpy as np

from rxpipe.blocks.detectors.preamble_search import MAX_OFFSET
from rxpipe.blocks.frames import mac
from rxpipe.blocks.frames.demodulate import ALL_MODES
from rxpipe.blocks.frames.records import NONE, Received
from rxpipe.blocks.messages import Frame, ImpulseResponse, Signal
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.phy.sfds import SFDS
from rxpipe.blocks.samples import Complexes
from rxpipe.blocks.units import decibels, rounded

_FIELDS = (["payload"], ["sts", "payload"], ["payload", "sts"], ["sts"])
"""For each packet type."""
_SFD_NAMES = (*SFDS, None)
_MODES = (*((mode.mbps, mode.prf_mhz) for mode in ALL_MODES), (None, None))
# Without the code, the offset is known only to within a symbol rate.
_FAMILIES = [
    (f.name, f.code_length, f.spacing, f.prf_mhz, f.hprf, f.symbol_rate > 2 * MAX_OFFSET)
    for f in FAMILIES
]


def signal_of(found: Received, mirrored: bool) -> Signal:
    """A mirror turns the offset, and leaves the bits and the times as they are."""
    name, code_length, spacing, usual_prf, hprf, offset_known = _FAMILIES[found.family]
    if found.misfit:
        return Signal(family=name, code_length=code_length, spacing=spacing, fields=["preamble"])
    (mbps, prf), packet = _MODES[found.mode], found.sts_packet
    seen = ["sts"] * (found.sts_chips > 0) + ["payload"] * (found.header_mode != NONE)
    offset = 10 * rounded((-found.offset_hz if mirrored else found.offset_hz) / 10, 0)
    return Signal(
        family=name,
        code_length=code_length,
        spacing=spacing,
        code_index=found.code or None,
        fields=["preamble", *(seen if packet == NONE else _FIELDS[packet])],
        payload_mbps=mbps,
        snr_db=decibels(found.snr, 1),
        carrier_offset_hz=offset if found.code or offset_known else None,
        prf_mhz=prf or (None if hprf and packet != 3 else usual_prf),
        sync_symbols=None if found.sync_symbols == NONE else found.sync_symbols,
        sfd=_SFD_NAMES[found.sfd],
        sts_packet=None if packet == NONE else packet,
    )


def frame_of(
    found: Received, psdu: bytes, taps: Complexes | None, rate: float, mirrored: bool
) -> Frame | None:
    if found.sfd == NONE or found.misfit:
        return None
    size = found.fcs_size
    return Frame(
        rmarker_offset_s=rounded(found.rmarker / rate, 13),
        psdu=psdu.hex() or None,
        fcs_ok=size > 0 if psdu else None,
        mac=mac.parse(psdu[:-size]) if psdu and size else None,
        cir=None
        if taps is None
        else _response(taps.conj() if mirrored else taps, found.first_path),
    )


def _response(taps: Complexes, path: float) -> ImpulseResponse:
    """Scaled and turned so that its strongest tap is 1."""
    scaled = (taps / taps[np.abs(taps).argmax()]).astype(complex).round(3) + 0.0
    return ImpulseResponse(
        step_s=0.5 / CHIP_RATE,
        first_path=round(path, 3),
        real=scaled.real.tolist(),
        imag=scaled.imag.tolist(),
    )
