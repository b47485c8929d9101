"""Reading a radio's packets, and saying where each lies in time."""

import logging
import time
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.clock import is_date
from rxpipe.blocks.errors import SourceError
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.base import Arrived, Break, Item, Mark
from rxpipe.blocks.sources.stream import POLL_SECONDS
from rxpipe.hardware import read_loop as loop
from rxpipe.hardware.binding import last_error, read_stream_address
from rxpipe.hardware.radio import Radio

log = logging.getLogger(__name__)

CAUSES = {loop.OVERFLOW: "overflow", loop.CORRUPTION: "corruption"}
LOOK_AHEAD = 8
"""After a jump in time that no code explains, so many more packets show whether it is a loss."""


class _Packet(NamedTuple):
    """What one call of readStream gave."""

    got: int
    """A count of samples, or an error's code."""
    flags: int
    time_ns: int

    @property
    def stamp(self) -> int | None:
        return self.time_ns if self.got > 0 and self.flags & loop.HAS_TIME else None


class PacketReader:
    """It asks only for multiples of the stream's MTU, as some drivers insist, and holds the rest.

    A loss is reported with the next packet, since only its time tells how much was lost.
    """

    def __init__(self) -> None:
        self.failure: SourceError | None = None
        self.cause: str | None = None
        """Of a loss that is not yet reported."""
        self.began, self._trusts_stamps = False, True

    def attach(self, radio: Radio) -> None:
        """Take a stream that has been set up, and compile before it is activated."""
        assert radio.device and radio.stream
        self._rate, self._mtu, kind = radio.rate, radio.mtu, radio.sample_type
        handles = read_stream_address(), radio.device, radio.stream
        timeout_us = round(1e6 * POLL_SECONDS)
        self._port = loop.Port(*handles, kind.size, self._mtu, timeout_us, self._rate / 1e9)
        self._last = np.array([0, -1])  # The latest stamp, and the samples since; -1 before any.
        self._heard = time.monotonic()
        self._spare = np.empty(((1 + LOOK_AHEAD) * self._mtu, 2), kind.scalar)
        self._held, self._held_news = self._spare[:0], list[Item]()
        loop.read_packets(self._port, 0, 0, self._last, False, True)
        loop.samples_late(self._port, self._last, 0)

    @property
    def next_stamp(self) -> int | None:
        """The radio's time of the next sample that `read` will give, if that is known."""
        if self._last[1] < 0:
            return None
        stamp, since = map(int, self._last)
        return stamp + round(1e9 * (since - len(self._held)) / self._rate)

    def read(self, out: Samples) -> list[Item]:
        if self.failure and not self._held_news:
            failure, self.failure = self.failure, None
            raise failure
        news: list[Item] = []
        filled, is_usual = self._hand_out(out, news), not self.failure
        if is_usual and not self._held_news and len(out) - filled >= self._mtu:
            count, is_usual = self._read_into(out[filled:], news)
            filled += count
        if is_usual and not self._held_news and 0 < len(out) - filled < self._mtu:
            self._read_ahead(self._read_one(0))
        self._hand_out(out[filled:], news)
        return news

    def _hand_out(self, out: Samples, news: list[Item]) -> int:
        """Move what is held to `out` and `news`, as far as it fits. Returns how many samples."""
        count, held = 0, self._held_news
        while held and count < len(out):
            if isinstance(item := held.pop(0), Arrived):
                taken = min(item.count, len(out) - count)
                held[:0] = [Arrived(item.count - taken)] if taken < item.count else []
                item, count = Arrived(taken), count + taken
            _append(news, item)
        out[:count], self._held = self._held[:count], self._held[count:]
        return count

    def _read_into(self, out: Samples, news: list[Item]) -> tuple[int, bool]:
        """Returns how many samples are in `out`, and whether all packets were ordinary."""
        wary, address = not self.began or self.cause is not None, out.ctypes.data
        count, *result = loop.read_packets(
            self._port, address, len(out), self._last, wary, self._trusts_stamps
        )
        _append(news, Arrived(count))
        if count:
            self._heard = time.monotonic()
        packet = _Packet(*result)
        if self._is_jump(packet):
            size = min(packet.got, len(out) - count)
            if len(self._spare) < size + LOOK_AHEAD * self._mtu:
                self._spare = np.empty((size + LOOK_AHEAD * self._mtu, 2), out.dtype)
            self._spare[:size] = out[count : count + size]
            self._read_ahead(packet)
            return count, False
        self._note(packet, news)
        return count + max(0, packet.got), not any(result)

    def _read_one(self, place: int) -> _Packet:
        address = self._spare[place:].ctypes.data
        result = loop.read_packets(self._port, address, self._mtu, self._last, True, False)
        return _Packet(*result[1:])

    def _read_ahead(self, first: _Packet) -> None:
        """Hold a packet that lies in `spare`. If its time jumps, look at those that follow."""
        packets, count = [first], max(0, first.got)
        if self._is_jump(first):
            while len(packets) <= LOOK_AHEAD and packets[-1].got > 0:
                packets.append(self._read_one(count))
                count += max(0, packets[-1].got)
            self._check_stamps(packets)
        for packet in packets:
            self._note(packet, self._held_news)
        self._held = self._spare[:count]

    def _is_jump(self, packet: _Packet) -> bool:
        is_compared = self._trusts_stamps and self.cause is None and self._last[1] >= 0
        if packet.stamp is None or not is_compared:
            return False
        return bool(loop.samples_late(self._port, self._last, packet.stamp))

    def _check_stamps(self, packets: list[_Packet]) -> None:
        """Losses only ever put time forward, and a clock that is set goes back only once."""
        last, jumps = self._last.copy(), []
        for packet in packets:
            if packet.stamp is not None:
                jumps.append(loop.samples_late(self._port, last, packet.stamp))
                last[:] = packet.stamp, packet.got
        if min(jumps) < 0 and np.count_nonzero(jumps) > 1:
            self._trusts_stamps, self._last[1] = False, -1
            log.warning(
                "the radio's time stamps are only rough, so samples are counted instead: a loss "
                "that it does not report will show only in the rate"
            )

    def _note(self, packet: _Packet, news: list[Item]) -> None:
        got = packet.got
        if got > 0:
            self._place(got, packet.stamp if self._trusts_stamps else None, news)
            self._heard = time.monotonic()
        elif got < loop.TIMEOUT and got not in CAUSES:
            self.failure = SourceError(f"reading failed: {last_error() or f'code {got}'}")
        # Overflows just after activation are normal, and nothing was promised yet.
        if self.began and (got in CAUSES or (got >= 0 and packet.flags & loop.END_ABRUPT)):
            self.cause = self.cause or CAUSES.get(got, "abrupt end")

    def _place(self, count: int, time_ns: int | None, news: list[Item]) -> None:
        """Say where a packet lies in time."""
        stamped_before, lost = self._last[1] >= 0, None
        if time_ns is not None and stamped_before:
            late = loop.samples_late(self._port, self._last, time_ns)
            self.cause = self.cause or ("time jump" if late else None)
            # A jump back, or one far longer than the wait for it, is a clock being set.
            lost = late if 0 <= late <= (time.monotonic() - self._heard + 60) * self._rate else None
        if self.cause:
            news.append(Break(self.cause, lost))
        if is_date(time_ns) and (self.cause or not stamped_before):
            news.append(Mark(time_ns))
        elif not self.began or (self.cause and lost is None):
            news.append(Mark(time.time_ns() - round(1e9 * count / self._rate)))
        if time_ns is not None:
            self._last[:] = time_ns, count
        elif stamped_before:
            self._last[1] = -1 if self.cause else self._last[1] + count
        self.cause, self.began = None, True
        _append(news, Arrived(count))


def _append(news: list[Item], item: Item) -> None:
    """Each arrival costs the pipeline a job, so those in a row are joined."""
    if isinstance(item, Arrived) and news and isinstance(latest := news[-1], Arrived):
        news[-1] = Arrived(latest.count + item.count)
    else:
        news.append(item)
