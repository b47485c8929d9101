"""What one detection tells of its sender."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

from rxpipe.blocks.messages import Detection, Signal
from rxpipe.blocks.phy.channels import as_carrier, nominal_carrier

USUAL_CARRIER = 7987.2e6
"""Where the carrier is unknown. Tolerances need it only roughly."""
LONGEST_TEXT = 200
BROADCAST = "ffff"


@dataclass(slots=True)
class Sighting:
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
    time_error: float = 0.0
    """0 if it is not stated."""
    sender: int = 0
    """The key of its emitter, once it has been grouped."""


def sighting_of(
    detection: Detection, signal: Signal, rate: float, epoch: int, visit: int
) -> Sighting:
    """Anyone can publish a message, so absurd numbers and long text are cut down."""
    frame, offset, snr = detection.frame, signal.carrier_offset_hz, signal.snr_db
    timed, time = False, detection.start_sample / rate
    address = peer = protocol = message = None
    if frame and 0 <= frame.rmarker_offset_s < 1:
        timed, time = True, time + frame.rmarker_offset_s
    if frame and (mac := frame.mac):
        address, peer = _qualified(mac.src, mac.pan), _qualified(mac.dst, mac.pan)
        protocol = mac.protocol and mac.protocol[:LONGEST_TEXT]
        message = mac.message and mac.message[:LONGEST_TEXT]
    number, carrier = (
        signal.sts_packet,
        nominal_carrier(detection.center_freq, detection.tuned_freq),
    )
    error = frame.rmarker_error_s if frame else None
    offset = offset if offset is not None and -1e9 < offset < 1e9 else 0.0
    return Sighting(
        time,
        timed,
        epoch,
        visit,
        detection.duration_s if 0 < detection.duration_s < 10 else 0.0,
        offset,
        1e6 * offset / (as_carrier(carrier) or USUAL_CARRIER),
        snr if snr is not None and -200 < snr < 200 else nan,
        _PACKETS.get(number, ""),
        "payload" in signal.fields if number is None else number != 3,
        bool(frame and frame.fcs_ok and not frame.mac),
        address,
        peer,
        protocol,
        message,
        detection.time and detection.time[:LONGEST_TEXT],
        error if error and 0 < error < 1 else 0.0,
    )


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


def shown_address(address: str) -> str:
    return address.partition("\0")[0]


_PACKETS: dict[int | None, str] = {number: f"SP{number}" for number in range(4)}
