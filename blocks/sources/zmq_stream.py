"""The `zmq-sub:` and `zmq-pull:` sources."""

import logging
import time
from collections import deque
from threading import Event

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.base import Arrived, Break, Hints, Item, Mark
from rxpipe.blocks.sources.pmt import Malformed
from rxpipe.blocks.sources.stream import POLL_SECONDS, Stream
from rxpipe.blocks.sources.zmq_endpoint import attach
from rxpipe.blocks.sources.zmq_wire import MAX_MESSAGE_BYTES, Decoder, Framing, Piece
from rxpipe.blocks.units import si

log = logging.getLogger(__name__)

KINDS = {"zmq-sub": zmq.SUB, "zmq-pull": zmq.PULL}
QUEUE_MESSAGES = 8
"""libzmq counts only messages, and changing their number on a live socket can stall it for good.
So few wait there, whatever their size, and the ring is the buffer. Fewer slow small ones down."""
HARD_LIMIT_BYTES = 4 * MAX_MESSAGE_BYTES
"""At this size libzmq drops the connection rather than hold the message."""
LARGE_BYTES = 2**17
"""From here on it pays to copy without the GIL."""
GATHER_SECONDS = 0.004
"""How long samples may wait for more, before they go on to the analysis."""


class ZmqSource(Stream):
    """It connects, since GNU Radio's sinks bind."""

    live = True
    type_known = False

    def __init__(
        self, kind: str, endpoint: str, hints: Hints, framing: Framing, stop: Event
    ) -> None:
        if not hints.sample_type or not hints.sample_type.is_complex:
            raise InputError(
                "a ZMQ stream does not tell its sample type: give a complex --format, like cf32"
            )
        self.name, self.sample_type, self.center_freq = (
            f"{kind}:{endpoint}",
            hints.sample_type,
            hints.center_freq,
        )
        self._kind, self._endpoint, self._key, self._hints = (
            KINDS[kind],
            endpoint,
            framing.key,
            hints,
        )
        self._decoder = Decoder(hints.sample_type, hints.rate, framing)
        self._pieces: deque[Piece] = deque()
        self._partial = b""
        self._next_warning = 0.0
        self._context = zmq.Context()
        self._socket: zmq.Socket[bytes] | None = None
        try:
            # Check the endpoint with a socket that no sender would give samples to.
            attach(probe := self._context.socket(zmq.PAIR), endpoint, bind=False)
            probe.close(linger=0)
            self.rate = hints.rate or self._rate_from_tags(stop)
        except BaseException:
            self.close()
            raise
        self._tagged_rate = self._decoder.timeline.rate

    def _rate_from_tags(self, stop: Event) -> float:
        log.info("waiting for an rx_rate tag from %s", self.name)
        self.start()
        while not self._pieces:
            if stop.is_set():
                raise KeyboardInterrupt
            self._receive(POLL_SECONDS)
        if not self._decoder.timeline.rate:
            raise InputError(
                "the stream's first message has no rx_rate tag, which is sent only at the start: "
                "give --rate"
            )
        if self.center_freq is None:
            self.center_freq = self._decoder.timeline.center_freq
        return self._decoder.timeline.rate

    def start(self) -> None:
        """Connect only now: whatever queued up earlier would be followed by a silent loss."""
        if self._socket:
            return
        self._socket = socket = self._context.socket(self._kind)
        socket.setsockopt(zmq.RCVHWM, QUEUE_MESSAGES)
        socket.setsockopt(zmq.MAXMSGSIZE, HARD_LIMIT_BYTES)
        socket.setsockopt(zmq.RCVTIMEO, round(1000 * GATHER_SECONDS))
        if self._kind == zmq.SUB:
            socket.subscribe(self._key or "")
        self._events = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED)
        self._cut_off = False
        attach(socket, self._endpoint, bind=False)

    def _receive(self, patience: float) -> bool:
        """Decode one message into `_pieces`. False if none came."""
        socket = self._socket
        assert socket
        try:
            frame = socket.recv(copy=False)
        except zmq.Again:
            if not patience or not socket.poll(round(1000 * patience)):
                self._idle(patience > 0)
                return False
            frame = socket.recv(copy=False)
        parts = [frame.buffer]
        while frame.more:
            frame = socket.recv(copy=False)
            parts[3:] = [frame.buffer]  # Four parts are too many already.
        try:
            self._pieces += self._decoder.feed(parts)
        except Malformed as error:
            self._refuse(str(error))
        return True

    def _idle(self, for_long: bool) -> None:
        if for_long:
            self._pieces += self._decoder.flush()
        while self._events.poll(0):
            self._cut_off = recv_monitor_message(self._events)["event"] == zmq.EVENT_DISCONNECTED
            self._decoder.interrupt("sender restarted")

    def _refuse(self, reason: str) -> None:
        self.refused += 1
        self._decoder.interrupt("message refused")
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + 10
            log.warning("%s: refused a message (%d so far): %s", self.name, self.refused, reason)

    def read(self, out: Samples) -> list[Item]:
        space, size, pieces = (
            out.view(np.uint8).reshape(-1).data,
            self.sample_type.size,
            self._pieces,
        )
        filled, room, due = len(self._partial), len(space), 0.0
        space[:filled] = self._partial
        while filled < room:
            if not pieces:
                due = due or (time.monotonic() + GATHER_SECONDS)
                if time.monotonic() > due or not self._receive(
                    0 if filled >= size else POLL_SECONDS
                ):
                    break
            elif isinstance(piece := pieces[0], memoryview):
                if filled + len(piece) > room:
                    piece, pieces[0] = piece[: room - filled], piece[room - filled :]
                else:
                    pieces.popleft()
                if len(piece) < LARGE_BYTES:
                    space[filled : filled + len(piece)] = piece
                else:
                    np.copyto(
                        np.asarray(space)[filled : filled + len(piece)],
                        np.frombuffer(piece, np.uint8),
                    )
                filled += len(piece)
            elif filled >= size:
                break
            else:
                pieces.popleft()
                return [self._news(piece)]
        self._partial = bytes(space[filled - filled % size : filled])
        return [Arrived(filled // size)]

    def _news(self, piece: Break | Mark) -> Item:
        if (rate := self._decoder.timeline.rate) != self._tagged_rate:
            self._tagged_rate, change = (
                rate,
                f"the stream's rx_rate tag says {si(rate or 0, 'S/s', 9)}",
            )
            if not self._hints.rate:
                raise InputError(f"{change} now: start again, or fix the rate with --rate")
            log.warning("%s, but --rate wins", change)
        if isinstance(piece, Break):
            self._partial = b""
            if piece.cause == "retune":
                self.center_freq = None
        elif self._hints.center_freq is not None and self.center_freq is not None:
            return Mark(piece.time_ns)  # --freq wins, until a retune.
        return piece

    def reopen(self) -> None:
        """libzmq reconnects by itself, except to a sender that it has cut off."""
        if self._cut_off and self._socket:
            self._refuse(f"it broke the protocol, or was larger than {HARD_LIMIT_BYTES >> 20} MiB")
            self._socket.disable_monitor()
            self._events.close(linger=0)
            self._socket.close(linger=0)
            self._socket = None
            self.start()

    def close(self) -> None:
        self._context.destroy(linger=0)
