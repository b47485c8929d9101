"""What one detection tells of its sender."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan
from typing import TYPE_CHECKING

from rxpipe.blocks.messages import Detection, Signal

if TYPE_CHECKING:
    from rxpipe.emitters.totals import Totals

PPM = 8e3
"""In hertz, on channel 9. Tolerances need it only roughly."""
LONGEST_TEXT = 200


@dataclass(slots=True)
class Sighting:
    time: float
    """Of the RMARKER if `timed`, and otherwise of the start, in seconds since the run began."""
    timed: bool
    duration: float
    offset: float
    """Of the carrier. 0 if it is unknown."""
    snr: float
    """NaN if it is unknown."""
    packet: str
    has_payload: bool
    address: str | None
    """A short one is followed by its PAN, within which alone it is unique."""
    peer: str | None
    protocol: str | None
    date: str | None
    sender: "Totals | None" = None


def sighting_of(detection: Detection, signal: Signal, rate: float) -> Sighting:
    """Anyone can publish a message, so absurd numbers and long text are cut down."""
    frame, offset, snr = detection.frame, signal.carrier_offset_hz, signal.snr_db
    timed, time = False, detection.start_sample / rate
    address = peer = protocol = None
    if frame and 0 <= frame.rmarker_offset_s < 1:
        timed, time = True, time + frame.rmarker_offset_s
    if frame and (mac := frame.mac):
        address, peer = _qualified(mac.src, mac.pan), _qualified(mac.dst, mac.pan)
        protocol = mac.protocol and mac.protocol[:LONGEST_TEXT]
    number = signal.sts_packet
    return Sighting(
        time,
        timed,
        detection.duration_s if 0 < detection.duration_s < 10 else 0.0,
        offset if offset is not None and -1e9 < offset < 1e9 else 0.0,
        snr if snr is not None and -200 < snr < 200 else nan,
        _PACKETS.get(number, ""),
        "payload" in signal.fields if number is None else number != 3,
        address,
        peer,
        protocol,
        detection.time and detection.time[:LONGEST_TEXT],
    )


def mostly_timed(frames: Sequence[Sighting]) -> bool:
    return 2 * sum(frame.timed for frame in frames) > len(frames)


def _qualified(address: str | None, pan: str | None) -> str | None:
    if not address or len(address) > 4 or not pan:
        return address[:LONGEST_TEXT] if address else None
    return f"{address}\0{pan[:4]}"


def shown_address(address: str) -> str:
    return address.partition("\0")[0]


_PACKETS: dict[int | None, str] = {number: f"SP{number}" for number in range(4)}
