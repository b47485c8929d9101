"""What one detection tells of its sender."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from math import inf, log10, nan
from typing import NamedTuple

from msgspec import Struct

from rxpipe.blocks.decode import mac as mac_parser
from rxpipe.blocks.messages import Detection, Frame, Mac, Signal
from rxpipe.blocks.phy.channels import SLICE_BELOW, as_carrier
from rxpipe.blocks.ranging_messages import BROADCAST, SAME_DEVICE, Fields

USUAL_CARRIER = 7987.2e6
"""Where the carrier is unknown. Tolerances need it only roughly."""
LONGEST_TEXT = 200
SETTINGS = ("code {}", "SFD {}", "{} SYNC symbols", "SP{}", "{} Mb/s")
LENGTH_SECONDS = 8e-6
"""Frames with as many bytes differ in their STS if they differ by this much after RMARKER."""


class Result(NamedTuple):
    """What a frame's numbers give: mostly a distance in metres, on some basis, to an address."""

    basis: str
    to: str
    value: float


class Sighting(Struct, gc=False, eq=False):
    time: float
    """Of the RMARKER if `timed`, and otherwise of the start, in seconds since the run began."""
    timed: bool
    epoch: int
    """How many gaps of unknown length came before it. No time is measured across one."""
    visit: int
    """How many times the receiver had retuned."""
    duration: float
    offset: float
    """Of the carrier, in hertz. 0 if it is unknown."""
    ppm: float
    snr: float
    """NaN if it is unknown."""
    packet: str
    has_payload: bool
    headerless: bool
    """Its FCS holds, but its first bytes are no MAC header."""
    address: str | None
    """What it claims. A short one is followed by its PAN, within which alone it is unique."""
    peer: str | None
    protocol: str | None
    message: str | None
    date: str | None
    time_error: float
    """0 if it is not stated."""
    start: float
    margin: float
    """Its SNR as it would be in 1 MHz, which does not depend on the sample rate."""
    kind: tuple[str, str | None, str | None]
    """Its packet type, message and peer."""
    settings: tuple[object, ...]
    """As SETTINGS names them. Each is None if it is unknown."""
    length: int
    fcs_ok: bool | None
    clipped: bool
    is_rough: bool
    fields: Fields | None
    results: tuple[Result, ...] = ()
    overlapped: bool = False
    sender: int = 0
    """The key of its emitter, once it has been grouped."""


def sighting_of(
    detection: Detection, signal: Signal, rate: float, carrier: float | None, epoch: int, visit: int
) -> Sighting:
    """Anyone can publish a message, so absurd numbers and long text are cut down."""
    frame, offset, snr = detection.frame, signal.carrier_offset_hz, signal.snr_db
    timed, time = False, detection.start_sample / rate
    address = peer = protocol = message = fields = None
    if frame and 0 <= frame.rmarker_offset_s < 1:
        timed, time = True, time + frame.rmarker_offset_s
    if frame and (mac := _mac_of(frame)):
        src, dst, fields = mac.src, mac.dst, mac.fields
        if mac.message == "final" and src in SAME_DEVICE and dst in SAME_DEVICE:
            src, dst = SAME_DEVICE[src], SAME_DEVICE[dst]
        address, peer = _qualified(src, mac.pan), _qualified(dst, mac.pan)
        protocol = mac.protocol and mac.protocol[:LONGEST_TEXT]
        message = mac.message and mac.message[:LONGEST_TEXT]
    number = signal.sts_packet
    error = frame.rmarker_error_s if frame else None
    offset = offset if offset is not None and -1e9 < offset < 1e9 else 0.0
    snr, packet = snr if snr is not None and -200 < snr < 200 else nan, _PACKETS.get(number, "")
    sfd = signal.sfd and signal.sfd[:20]
    return Sighting(
        time,
        timed,
        epoch,
        visit,
        detection.duration_s if 0 < detection.duration_s < 10 else 0.0,
        offset,
        1e6 * offset / (as_carrier(carrier) or USUAL_CARRIER),
        snr,
        packet,
        "payload" in signal.fields if number is None else number != 3,
        bool(frame and frame.fcs_ok and not frame.mac),
        address,
        peer,
        protocol,
        message,
        detection.time and detection.time[:LONGEST_TEXT],
        error if error and 0 < error < 1 else 0.0,
        detection.start_sample / rate,
        snr + 10 * log10(rate / 1e6) if snr < inf else -inf,
        (packet, message, peer),
        (signal.code_index, sfd, signal.sync_symbols, number, signal.payload_mbps),
        len(frame.psdu) if frame and frame.psdu else 0,
        frame.fcs_ok if frame else None,
        bool(detection.clipped),
        rate < SLICE_BELOW,
        fields,
    )


def _mac_of(frame: Frame) -> Mac | None:
    """Earlier releases logged fewer names and no fields, so the bytes are read again."""
    mac = frame.mac
    if mac and mac.src and not mac.fields and frame.fcs_ok and frame.psdu and len(frame.psdu) < 260:
        again = _parsed(frame.psdu)
        return again if again and again.message and again.src == mac.src else mac
    return mac


@lru_cache(1024)
def _parsed(psdu: str) -> Mac | None:
    try:
        return mac_parser.parse(bytes.fromhex(psdu)[:-2])
    except ValueError:
        return None


def other_settings(frame: Sighting, usual: Sighting, count: int = len(SETTINGS)) -> str:
    """How the first `count` of a frame's settings differ from another's, in words."""
    return ", ".join(
        f"{words.format(own)} instead of {words.format(other)}"
        for words, own, other in zip(SETTINGS[:count], frame.settings, usual.settings, strict=False)
        if own != other and own is not None and other is not None
    )


def differences(frame: Sighting, usual: Sighting) -> str:
    """How a frame differs from the usual one of its slot, in words. Empty if it does not."""
    if frame.settings != usual.settings:
        return other_settings(frame, usual)
    longer = frame.duration - frame.time + frame.start - (usual.duration - usual.time + usual.start)
    if (
        abs(longer) < LENGTH_SECONDS
        or frame.length != usual.length
        or not (frame.timed and usual.timed)
    ):
        return ""
    has_sts = frame.packet in ("SP1", "SP2", "SP3")
    return f"an STS {1e6 * abs(longer):.0f} us {'longer' if longer > 0 else 'shorter'}" * has_sts


def mostly_timed(frames: Sequence[Sighting]) -> bool:
    return 2 * sum(frame.timed for frame in frames) > len(frames)


def longest_epoch(frames: Sequence[Sighting]) -> Sequence[Sighting]:
    """The most frames that no gap of unknown length parts."""
    if frames[0].epoch == frames[-1].epoch:
        return frames
    ((epoch, _),) = Counter(frame.epoch for frame in frames).most_common(1)
    return [frame for frame in frames if frame.epoch == epoch]


def _qualified(address: str | None, pan: str | None) -> str | None:
    if not address or len(address) > 4 or not pan or address == BROADCAST:
        return address[:LONGEST_TEXT] if address else None
    return f"{address}\0{pan[:4]}"


def in_pan_of(address: str, other: str | None) -> str | None:
    return _qualified(address, other and other.partition("\0")[2])


def shown_address(address: str) -> str:
    return address.partition("\0")[0]


_PACKETS: dict[int | None, str] = {number: f"SP{number}" for number in range(4)}
