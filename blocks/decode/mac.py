"""The IEEE 802.15.4 MAC header, and the ranging protocols that can be told from it."""

from rxpipe.blocks.messages import Mac

TYPES = {0: "beacon", 1: "data", 2: "ack", 3: "command", 5: "multipurpose"}
ADDRESS_BYTES = {0: 0, 2: 2, 3: 8}
VENDORS = {"5a18ff": "fira", "04df69": "ccc", "4a191b": "aliro"}
"""Vendors are told by the OUI of their header IE."""
DECAWAVE_FUNCTIONS = (0x21, 0x10, 0x23, 0xE0, 0xE1)
"""Of its examples: poll, response and final; and the single-sided poll and response."""
DECAWAVE_MESSAGES = {
    (0x21, 1): "poll",
    (0x10, 4): "response",
    (0x23, 13): "final",
    (0x29, 16): "final",
    (0xE0, 1): "poll",
    (0xE1, 9): "response",
}
"""By the function and the payload's length, since applications reuse the functions freely."""
DECAWAVE_CONTROLS = (0x8841, 0x8C41, 0xC841, 0xCC41)
"""A data frame in one PAN, with short or long addresses."""
CCC_MESSAGES = {b"\x01": "pre-poll", b"\x02": "final-data"}
BLINK = (0xC5, 10)
"""Its frame control, and its length."""


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, count: int) -> bytes:
        """Raises IndexError past the end."""
        if count > len(self.rest):
            raise IndexError
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def number(self, count: int) -> int:
        return int.from_bytes(self.take(count), "little")

    def hex(self, count: int) -> str | None:
        return self.take(count)[::-1].hex() if count else None


def parse(body: bytes) -> Mac | None:
    """`body` is a PSDU without its FCS. None if it is too short, or uses a reserved value."""
    try:
        return _multipurpose(body) if body[0] & 7 == 5 else _general(_Reader(body))
    except LookupError:
        return None


def _general(reader: _Reader) -> Mac | None:
    control = reader.number(2)
    dst, src = ADDRESS_BYTES[control >> 10 & 3], ADDRESS_BYTES[control >> 14]
    version, compressed = control >> 12 & 3, bool(control & 0x40)
    if version == 3 or (version < 2 and compressed and not (dst and src)):
        return None
    if version < 2 or (dst and src and dst + src < 16):
        pans = dst > 0, src > 0 and not compressed
    elif dst or src:  # There is one PAN, which compression drops.
        pans = dst > 0 and not compressed, not (dst or compressed)
    else:
        pans = compressed, False
    seq = None if control & 0x100 else reader.number(1)
    dst_pan, to, src_pan, sender = map(reader.hex, (2 * pans[0], dst, 2 * pans[1], src))
    protocol = message = None
    if control in DECAWAVE_CONTROLS and dst_pan == "deca" and reader.rest:
        protocol, message = _decawave(control, reader.rest)
    elif version == 2 and control & 0x200:
        protocol, message = _vendor(reader, control & 8)
    kind, pan = TYPES[control & 7], dst_pan or src_pan
    return Mac(type=kind, seq=seq, pan=pan, dst=to, src=sender, protocol=protocol, message=message)


def _multipurpose(body: bytes) -> Mac | None:
    reader, message = _Reader(body), "blink" if (body[0], len(body)) == BLINK else None
    control = reader.number(1)
    control |= reader.number(1) << 8 if control & 8 else 0
    if control >> 12 & 3:
        return None
    seq = None if control & 0x400 else reader.number(1)
    sizes = 2 * (control >> 8 & 1), ADDRESS_BYTES[control >> 4 & 3], ADDRESS_BYTES[control >> 6 & 3]
    pan, to, sender = map(reader.hex, sizes)
    return Mac(type=TYPES[5], seq=seq, pan=pan, dst=to, src=sender, message=message)


def _decawave(control: int, payload: bytes) -> tuple[str | None, str | None]:
    message = DECAWAVE_MESSAGES.get((payload[0], len(payload)))
    known = message or (control == DECAWAVE_CONTROLS[0] and payload[0] in DECAWAVE_FUNCTIONS)
    return "decawave" if known else None, message


def _vendor(reader: _Reader, secured: int) -> tuple[str | None, str | None]:
    """The protocol and the message, from the header IEs. They are never encrypted as a whole."""
    try:
        if secured:
            control = reader.number(1)
            reader.take((0 if control & 0x20 else 4) + (0, 1, 5, 9)[control >> 3 & 3])
        while (descriptor := reader.number(2)) >> 7 < 0x7E:  # The higher ones end the list.
            content = reader.take(descriptor & 0x7F)
            if descriptor >> 7 == 0 and (vendor := VENDORS.get(content[:3][::-1].hex())):
                return vendor, CCC_MESSAGES.get(content[3:4]) if vendor == "ccc" else None
    except IndexError:
        pass
    return None, None
