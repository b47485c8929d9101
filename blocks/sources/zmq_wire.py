"""Decoding the messages of GNU Radio's ZMQ stream sinks, and plain messages of raw samples.

A message is an optional key, an optional header of tags, and items. The header's offsets count
items, which may be larger or smaller than a sample.
"""

import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Break, Mark
from rxpipe.blocks.sources.gr_tags import KEYS, Timeline, checked
from rxpipe.blocks.sources.pmt import Malformed, Reader

MAX_MESSAGE_BYTES = 64 * 2**20
MAX_TAGS = 4096
MAGIC = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3xQQ")

Piece = memoryview | Break | Mark
Tags = dict[int, dict[str, float]]


@dataclass(frozen=True)
class Framing:
    """None leaves each to be found from the messages."""

    tags: bool | None = None
    key: str | None = None
    item_size: int | None = None


class _Packet(NamedTuple):
    offset: int
    tags: Tags
    data: memoryview


class Decoder:
    """Turns messages into pieces: bytes of samples, gaps and marks. A gap drops a part sample."""

    def __init__(self, kind: SampleType, rate: float | None, framing: Framing) -> None:
        self._kind, self._size, self._framing = kind, kind.size, framing
        self._key = None if framing.key is None else framing.key.encode()
        self._item = framing.item_size or kind.size
        self._grain = framing.item_size or kind.scalar.itemsize
        self._tagged = framing.tags
        self._last: _Packet | None = None
        self._held = self._sized = False
        self._first_offset = 0
        self._skip = 0  # Bytes before the next whole sample.
        # What must precede the next samples, if they start anew.
        self._start: list[Piece] | None = []
        self.timeline = Timeline(rate)

    def feed(self, parts: Sequence[memoryview]) -> list[Piece]:
        """Raises Malformed, and then keeps nothing of the message."""
        key = None
        if len(parts) > 1 and parts[0][:3] != MAGIC:
            key, parts = bytes(parts[0][:256]), parts[1:]
            if self._key not in (None, key):
                raise Malformed(
                    f"its key is {key[:40]!r}, not {self._key!r}: choose one with --key"
                )
        pieces = self._decode(parts)
        self._key = self._key if key is None else key  # The first good message chooses the stream.
        return pieces

    def _decode(self, parts: Sequence[memoryview]) -> list[Piece]:
        head = parts[0]
        if len(parts) > 1 + (head[:3] == MAGIC):
            raise Malformed("it has more parts than a key, a header and samples")
        if len(parts[-1]) > MAX_MESSAGE_BYTES:
            raise Malformed(f"it is larger than the limit of {MAX_MESSAGE_BYTES >> 20} MiB")
        if head[:3] == MAGIC:
            try:
                packet = _parse(parts)
            except Malformed:
                if self._tagged is not False or len(parts) > 1:
                    raise
            else:  # Raw samples may start like a header, but will not parse as one.
                if self._framing.tags is False:
                    raise Malformed("tags mismatch: the sender passes tags, but --no-tags is set")
                self._tagged = True
                return self._follow(packet)
        if self._tagged:
            raise Malformed("tags mismatch: it has no tag header. Is pass_tags off at the sender?")
        if len(head) % self._grain:
            raise Malformed(
                f"its {len(head)} bytes are no whole number of {self._kind.name} values"
            )
        self._tagged = False
        return [head] if self._start is None else [*self._begin(), head]

    def interrupt(self, cause: str) -> None:
        """Something was missed. Without offsets, nobody can tell how much."""
        if not self._tagged and self._start is None:
            self._start = [Break(cause)]

    def flush(self) -> list[Piece]:
        """Give up waiting for a second message to show the item size."""
        held, self._held = self._held, False
        return self._pieces(self._last) if held and self._last else []

    def _begin(self) -> list[Piece]:
        """The host's clock stands in until a tag gives the time."""
        start, self._start = self._start or [], None
        return [*start, Mark(time.time_ns())]

    def _follow(self, packet: _Packet) -> list[Piece]:
        last, self._last = self._last, packet
        if last is None:
            self._first_offset = packet.offset
            self._held = not self._framing.item_size and any(
                at > packet.offset for at in packet.tags
            )
            return [] if self._held else self._pieces(packet)
        step, pieces = packet.offset - last.offset, []
        before, sized = self._item, self._sized
        if step * self._item != len(last.data) or not self._sized:
            self._learn_item_size(step, len(last.data))
        # A loss between the first messages passes for smaller items, and shows only now.
        unseen = sized * (last.offset - self._first_offset) * (self._item - before)
        if self._held:
            self._held, pieces = False, self._pieces(last)
        if missing := step * self._item - len(last.data) + unseen:
            first = packet.offset * self._item
            if 0 < missing < 2**56:
                lost = -(-first // self._size) - (first - missing) // self._size
                pieces.append(Break("messages lost", lost))
                self._skip = -first % self._size
            else:
                self._start, self._first_offset = [Break("sender restarted")], packet.offset
                self.timeline.forget_time()
        return pieces + self._pieces(packet)

    def _learn_item_size(self, step: int, size: int) -> None:
        """Loss makes items look smaller, so after the first step only larger ones count."""
        if self._framing.item_size or step <= 0 or not size or size % step:
            return
        item = size // step
        plausible = item % self._size == 0 or item in (1, self._kind.scalar.itemsize)
        if plausible and (not self._sized or item > self._item):
            self._item, self._sized = item, True

    def _pieces(self, packet: _Packet) -> list[Piece]:
        if self._start is None and not self._skip and not packet.tags:
            return [packet.data]
        first, pieces = packet.offset * self._item, []
        if self._start is not None:
            pieces, self._skip = self._begin(), -first % self._size
        done = min(self._skip, len(packet.data))
        self._skip -= done
        for offset, tags in sorted(packet.tags.items()):
            sample = offset * self._item // self._size
            cut = min(max(done, sample * self._size - first), len(packet.data))
            pieces.append(packet.data[done:cut])
            gap, mark = self.timeline.follow(sample, tags)
            if gap and gap.lost is None and mark and mark.time_ns is None:
                mark = Mark(time.time_ns(), mark.center_freq)
            pieces += [news for news in (gap, mark) if news]
            done = cut
        return [*pieces, packet.data[done:]]


def _parse(parts: Sequence[memoryview]) -> _Packet:
    head = parts[0]
    if len(head) < _HEADER.size:
        raise Malformed("its tag header is cut short")
    (offset, count), end = _HEADER.unpack_from(head), _HEADER.size
    tags: Tags = {}
    if count > MAX_TAGS:
        raise Malformed(f"it claims more tags than the limit of {MAX_TAGS}")
    if count:
        reader = Reader(head, end)
        for _ in range(count):
            at, key, value, _source = (
                reader.unpack("<Q"),
                reader.value(),
                reader.value(),
                reader.value(),
            )
            if isinstance(key, str) and key in KEYS:
                tags.setdefault(at, {})[key] = checked(key, value)
        end = reader.position
    return _Packet(offset, tags, head[end:] if len(parts) == 1 else parts[1])
