"""The ranging messages whose layout is public, as one table.

The MAC parser and Wireshark's dissector are both driven by it. Numbers are little-endian. Offsets
count from the message's code, which follows the MAC header, and lengths leave out the FCS.
Applications reuse the codes freely, so the header and the length must match too.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

TICKS_PER_SECOND = 63.8976e9
SPEED_IN_AIR = 299_702_547.0
TICK_METRES = SPEED_IN_AIR / TICKS_PER_SECOND
ANTENNA_DELAY_METRES = {"loco": 154.6 * SPEED_IN_AIR / 299_792_458}
"""What a protocol's stamps add to every distance. Loco states it for the speed in a vacuum."""
BROADCAST = "ffff"


class Field(NamedTuple):
    """A stamp in ticks, unless its `kind` says otherwise.

    A stamp's name tells which frame it is of, and whether that was sent or received. `tx` is of
    this frame, and `rx` of the peer's latest. A name may end with `_` and the peer's address.
    """

    name: str
    offset: int
    size: int
    kind: str = "whole"
    """Or `float`; or `flight`, a time in ticks that is given in metres, and is 0 if unknown."""
    only_if: tuple[int, int] = (0, 0)
    """An offset, and the bits that must be set in the byte there."""


class Entries(NamedTuple):
    """A list with an entry for each peer. Offsets within one count from its first byte."""

    count_offset: int
    offset: int
    address_prefix: str
    address_size: int
    """An entry begins with so many bytes of the peer's address, the most significant first."""
    fields: tuple[Field, ...]
    """It ends with the last of these that it has."""


class Header(NamedTuple):
    controls: tuple[int, ...]
    pan: str | None = None
    dst_prefix: str = ""


class Message(NamedTuple):
    protocol: str
    name: str
    header: Header
    code: int
    shortest: int
    longest: int
    fields: tuple[Field, ...] = ()
    entries: Entries | None = None
    may_have_position: bool = False


class Vendor(NamedTuple):
    """A protocol that is told by the OUI of its header IE. Its payloads are encrypted."""

    protocol: str
    oui: str
    messages: dict[int, str]
    """By the byte after the OUI."""
    clear_after: bytes = b""
    fields: tuple[Field, ...] = ()
    """If the IE goes on with `clear_after`, these follow that."""


_DECAWAVE = Header((0x8841, 0x8C41, 0xC841, 0xCC41), "deca")
_ARDUINO, _ARDUINO_TO_ALL = Header((0x8841,), "deca"), Header((0x8841,), "deca", BROADCAST)
_ANCHOR = "bccf0000000000"
_LOCO = Header((0xDC41,), None, _ANCHOR)
_INITIATOR, _RESPONDER = ("poll_tx", "response_rx", "final_tx"), ("poll_rx", "response_tx")


def _stamps(names: tuple[str, ...], offset: int, size: int) -> tuple[Field, ...]:
    return tuple(Field(name, offset + n * size, size) for n, name in enumerate(names))


_TREK_FINAL = (
    Field("poll_tx", 2, 5),
    *(Field(f"response_rx_800{n}", 7 + 5 * n, 5, only_if=(32, 1 << n)) for n in range(4)),
    Field("final_tx", 27, 5),
)
_ARDUINO_FINALS = Entries(1, 2, "", 2, _stamps(_INITIATOR, 2, 5))
_LOCO_REPORT = _stamps((*_RESPONDER, "final_rx"), 2, 5)
_TDOA2 = (
    *(Field(f"rx_{_ANCHOR}0{n}", 9 + 4 * n, 4) for n in range(8)),
    *(Field(f"distance_m_{_ANCHOR}0{n}", 41 + 2 * n, 2, "flight") for n in range(8)),
)
_TDOA3 = Entries(
    6, 7, _ANCHOR, 1, (Field("rx", 2, 4), Field("distance_m", 6, 2, "flight", (1, 128)))
)

MESSAGES = (
    # Decawave's examples, without and with an STS.
    Message("decawave", "poll", _DECAWAVE, 0xE0, 1, 1),
    Message("decawave", "response", _DECAWAVE, 0xE1, 9, 9, _stamps(_RESPONDER, 1, 4)),
    Message("decawave", "poll", _DECAWAVE, 0x21, 1, 1),
    Message("decawave", "response", _DECAWAVE, 0x10, 4, 4),
    Message("decawave", "final", _DECAWAVE, 0x23, 13, 13, _stamps(_INITIATOR, 1, 4)),
    Message("decawave", "response", _DECAWAVE, 0xE1, 1, 1),
    Message("decawave", "final", _DECAWAVE, 0xE2, 13, 13, _stamps(_INITIATOR, 1, 4)),
    # DecaRanging. The unit of its result is not confirmed.
    Message("decawave", "response", _DECAWAVE, 0x10, 9, 9, (Field("last_result", 4, 5),)),
    Message("decawave", "final", _DECAWAVE, 0x29, 16, 16, _stamps(_INITIATOR, 1, 5)),
    # TREK1000.
    Message("decawave", "poll", _DECAWAVE, 0x81, 2, 2),
    Message("decawave", "response", _DECAWAVE, 0x70, 8, 8, (Field("distance_m", 3, 4, "flight"),)),
    Message("decawave", "final", _DECAWAVE, 0x82, 33, 33, _TREK_FINAL),
    # arduino-dw1000 always sends 90 bytes, and what a message does not fill is stale.
    Message("arduino", "poll", _ARDUINO, 0x00, 81, 81),
    Message("arduino", "response", _ARDUINO, 0x01, 81, 81),
    Message("arduino", "final", _ARDUINO_TO_ALL, 0x02, 81, 81, entries=_ARDUINO_FINALS),
    Message("arduino", "final", _ARDUINO, 0x02, 81, 81, _stamps(_INITIATOR, 1, 5)),
    Message("arduino", "report", _ARDUINO, 0x03, 81, 81, (Field("distance_m", 1, 4, "float"),)),
    # Bitcraze's Loco.
    Message("loco", "poll", _LOCO, 0x01, 2, 2),
    Message("loco", "response", _LOCO, 0x02, 2, 16, may_have_position=True),
    Message("loco", "final", _LOCO, 0x03, 2, 2),
    Message("loco", "report", _LOCO, 0x04, 30, 30, _LOCO_REPORT),
    Message("loco", "tdoa2", _LOCO, 0x22, 57, 71, _TDOA2, may_have_position=True),
    Message("loco", "tdoa3", _LOCO, 0x30, 7, 127, (Field("tx", 2, 4),), _TDOA3, True),
)
"""The first that matches counts."""
POSITION_MARK = b"\xf0\x01"
POSITION = tuple(Field(f"{axis}_m", 2 + 4 * n, 4, "float") for n, axis in enumerate("xyz"))
POSITION_BYTES = 14
"""A position is the end of its message, and begins with its mark."""
SAME_DEVICE = {"4143": "4556", "4544": "4157"}
"""The final of Decawave's example with an STS has other addresses than its poll and response."""

_CCC_MESSAGES = {1: "pre-poll", 2: "final-data"}
VENDORS = (
    Vendor("fira", "5a18ff", {}, b"\x08" * 8, _stamps(("session_id", "sts_index"), 0, 4)),
    Vendor("ccc", "04df69", _CCC_MESSAGES),
    Vendor("aliro", "4a191b", _CCC_MESSAGES),
)
PROTOCOLS = tuple(dict.fromkeys(each.protocol for each in (*VENDORS, *MESSAGES)))
MESSAGE_NAMES = tuple(
    dict.fromkeys([*(m.name for m in MESSAGES), "blink", *_CCC_MESSAGES.values()])
)

_BY_CODE = {m.code: [each for each in MESSAGES if each.code == m.code] for m in MESSAGES}
Fields = dict[str, int | float]


def message_of(control: int, pan: str | None, dst: str | None, payload: bytes) -> Message | None:
    for message in _BY_CODE.get(payload[0], ()):
        header = message.header
        fits_header = control in header.controls and header.pan in (None, pan)
        fits_length = message.shortest <= len(payload) <= message.longest
        if fits_header and fits_length and (dst or "").startswith(header.dst_prefix):
            return message
    return None


def fields_of(message: Message, payload: bytes) -> Fields:
    """What a message holds. Entries that it announces and has no room for are left out."""
    found = dict(read_fields(message.fields, payload, message.protocol))
    if entries := message.entries:
        rest = payload[entries.offset :]
        for _ in range(payload[entries.count_offset]):
            present = [each for each in entries.fields if _is_valid(each, rest)]
            size = max(each.offset + each.size for each in present)
            if size > len(rest):
                break
            peer = entries.address_prefix + rest[: entries.address_size].hex()
            values = read_fields(entries.fields, rest, message.protocol)
            found |= {f"{name}_{peer}": value for name, value in values}
            rest = rest[size:]
    tail = payload[-POSITION_BYTES:]
    has_room = len(payload) >= message.shortest + POSITION_BYTES
    if message.may_have_position and has_room and tail.startswith(POSITION_MARK):
        found.update(read_fields(POSITION, tail, message.protocol))
    return found


def _is_valid(field: Field, data: bytes) -> bool:
    offset, bits = field.only_if
    return not bits or (offset < len(data) and data[offset] & bits == bits)


def read_fields(
    fields: tuple[Field, ...], data: bytes, protocol: str
) -> Iterator[tuple[str, int | float]]:
    for field in fields:
        raw = data[field.offset : field.offset + field.size]
        if len(raw) < field.size or not _is_valid(field, data):
            continue
        if field.kind == "whole":
            yield field.name, int.from_bytes(raw, "little")
        elif field.kind == "float":
            if abs(value := struct.unpack("<f", raw)[0]) < 1e9:  # JSON has no NaN.
                yield field.name, round(value, 4)
        elif ticks := int.from_bytes(raw, "little", signed=field.size > 2):
            yield field.name, round(ticks * TICK_METRES - ANTENNA_DELAY_METRES.get(protocol, 0), 4)
