"""The IEEE 802.15.4 MAC header, and the ranging protocols that can be told from it."""

from rxpipe.blocks.messages import Mac
from rxpipe.blocks.ranging_messages import VENDORS, Fields, fields_of, message_of, read_fields

TYPES = {0: "beacon", 1: "data", 2: "ack", 3: "command", 5: "multipurpose"}
ADDRESS_BYTES = {0: 0, 2: 2, 3: 8}
DECAWAVE_CONTROL, DECAWAVE_FUNCTIONS = 0x8841, (0x21, 0x10, 0x23, 0xE0, 0xE1)
"""Applications that grew from Decawave's examples keep these, with messages of other lengths."""
BLINK = (0xC5, 10)
"""Its frame control, and its length."""
_VENDORS = {bytes.fromhex(each.oui)[::-1]: each for each in VENDORS}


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
        return _multipurpose(body) if body[0] & 7 == 5 else _general(body)
    except LookupError:
        return None


def _general(body: bytes) -> Mac | None:
    control = body[0] | body[1] << 8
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
    seq, place = (None, 2) if control & 0x100 else (body[2], 3)
    words: list[str | None] = []
    for size in 2 * pans[0], dst, 2 * pans[1], src:
        words += [body[place : place + size][::-1].hex() if size else None]
        place += size
    if place > len(body):
        return None
    (dst_pan, to, src_pan, sender), payload = words, body[place:]
    mac = Mac(type=TYPES[control & 7], seq=seq, pan=dst_pan or src_pan, dst=to, src=sender)
    if version == 2 and control & 0x200:
        mac.protocol, mac.message, mac.fields = _vendor(_Reader(payload), control & 8)
    elif payload and (message := message_of(control, dst_pan, to, payload)):
        mac.protocol, mac.message = message.protocol, message.name
        mac.fields = fields_of(message, payload) or None
    elif payload and (control, dst_pan) == (DECAWAVE_CONTROL, "deca"):
        mac.protocol = "decawave" if payload[0] in DECAWAVE_FUNCTIONS else None
    return mac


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


def _vendor(reader: _Reader, secured: int) -> tuple[str | None, str | None, Fields | None]:
    """The protocol, message and fields, from the header IEs. Those are never all encrypted."""
    try:
        if secured:
            control = reader.number(1)
            reader.take((0 if control & 0x20 else 4) + (0, 1, 5, 9)[control >> 3 & 3])
        while (descriptor := reader.number(2)) >> 7 < 0x7E:  # The higher ones end the list.
            content = reader.take(descriptor & 0x7F)
            if descriptor >> 7 == 0 and (vendor := _VENDORS.get(content[:3])):
                message, mark = vendor.messages.get(sum(content[3:4])), vendor.clear_after
                clear = content[3 + len(mark) :] if content.startswith(mark, 3) else b""
                fields = dict(read_fields(vendor.fields, clear, vendor.protocol))
                return vendor.protocol, message, fields or None
    except IndexError:
        pass
    return None, None, None
