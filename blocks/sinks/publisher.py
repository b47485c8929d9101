"""Publishing messages over ZMQ."""

import logging
import time
from collections.abc import Callable

import zmq
import zmq.backend

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Message, Start, Status
from rxpipe.blocks.sources.zmq_endpoint import attach

log = logging.getLogger(__name__)

QUEUE_MESSAGES = 50_000
"""Held for each slow subscriber. Past this its messages are dropped, which `seq` shows."""
WAITING_QUEUE_MESSAGES = 1000
"""Few, so that a slow subscriber is not far behind when a replay ends."""
STALLED_SECONDS = 10.0
MORE = int(zmq.SNDMORE)
"""`send_multipart` takes longer over its flags than over sending."""
_send = zmq.backend.Socket.send
"""The socket's own method only adds checks of options that are not used here."""


class Publisher:
    """Sends each message as two parts, its type and its JSON.

    Given `may_wait`, it waits for a slow subscriber, until one stalls. Otherwise it never waits.
    """

    def __init__(self, endpoint: str, may_wait: Callable[[], bool] | None = None) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.setsockopt(zmq.SNDTIMEO, 50)
        self._set_waiting(may_wait)
        self._socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 4096)  # Subscribers send only topics.
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED
        self._joins = self._socket.get_monitor_socket(events)
        self.spectrum_wanted = False
        """Whether some subscriber has asked for that topic by name."""
        self._joined = self._topics = 0
        try:
            attach(self._socket, endpoint, bind=True)
        except InputError:
            self._context.destroy(linger=0)
            raise
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _set_waiting(self, may_wait: Callable[[], bool] | None) -> None:
        self._may_wait = may_wait
        self._socket.setsockopt(zmq.XPUB_NODROP, may_wait is not None)
        self._socket.setsockopt(zmq.SNDHWM, WAITING_QUEUE_MESSAGES if may_wait else QUEUE_MESSAGES)

    def subscribers(self) -> int:
        """How many have connected and subscribed so far."""
        while self._socket.poll(0):
            request = self._socket.recv()
            self._topics += request.startswith(b"\x01")
            if request[1:] == b"spectrum":
                self.spectrum_wanted = request.startswith(b"\x01")
        while self._joins.poll(0):
            self._joins.recv_multipart()
            self._joined += 1
        return min(self._joined, self._topics)  # One subscriber may ask for several topics.

    def encode(self, message: Message) -> list[bytes]:
        return [message.type.encode(), message.to_json()]

    def send(self, message: Message) -> None:
        if type(message) in (Start, Status):
            self.subscribers()  # Or news of them would pile up unread.
        parts, deadline = self.encode(message), 0.0
        while parts:
            try:
                _send(self._socket, parts[0], MORE if parts[1:] else 0)
                del parts[0]
            except zmq.Again:
                deadline = deadline or time.monotonic() + STALLED_SECONDS
                if time.monotonic() > deadline or not (self._may_wait and self._may_wait()):
                    log.warning("no longer waiting for a subscriber of %s", self.endpoint)
                    self._set_waiting(None)

    def close(self, patience: float) -> None:
        self._socket.disable_monitor()
        began = time.monotonic()
        self._context.destroy(linger=round(1000 * patience))
        if 0 < 0.99 * patience < time.monotonic() - began:
            log.warning("a subscriber of %s did not take its last messages", self.endpoint)
