"""The other end of a receiver's ZMQ socket."""

import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import msgspec
import zmq

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.filters import Filter, refuse_grouping
from rxpipe.blocks.messages import TYPES, Detection, Message, Start, decode
from rxpipe.blocks.sources.zmq_endpoint import DEFAULT_ENDPOINT, attach

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 2**15
QUEUE_MESSAGES = 20_000
REMEMBERED_RUNS = 1000


@dataclass(frozen=True)
class Missed:
    """`count` messages of one type did not arrive, from `seq` on."""

    run: str
    topic: str
    seq: int
    count: int
    type: str = "missed"

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


class _Envelope(msgspec.Struct):
    type: str
    schema: int
    run: str
    seq: int


def _is_of_a_later_type(topic: str, body: bytes) -> bool:
    return msgspec.json.decode(body, type=_Envelope).type == topic


class Subscription:
    """Iterate over it for messages. It is connected from the moment it is made."""

    def __init__(
        self,
        endpoints: Iterable[str],
        types: Iterable[str],
        timeout: float | None,
        wanted: Filter | None = None,
    ) -> None:
        refuse_grouping(wanted)
        self._wanted = wanted
        self._timeout, topics = timeout, list(types)
        if unknown := set(topics) - set(TYPES):
            raise InputError(
                f"unknown message type {unknown.pop()!r}: choose from {', '.join(TYPES)}"
            )
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 2**26)
        self._socket.setsockopt(zmq.RCVHWM, QUEUE_MESSAGES)
        self._socket.setsockopt(zmq.LINGER, 0)
        for topic in topics or [""]:
            self._socket.subscribe(topic)
        for endpoint in endpoints:
            attach(self._socket, endpoint, bind=False)
        self._expected: dict[str, dict[str, int]] = {}
        self._heard, self.malformed = 0.0, 0
        """Messages that could not be read, and were passed over."""

    def poll(self, timeout: float) -> list[Message | Missed]:
        """The next message, after a `Missed` if some went before it. Empty if none came in time."""
        # pyzmq's `poll` and `recv_multipart` would take longer than all the rest.
        self._socket.set(zmq.RCVTIMEO, max(-1, round(1000 * timeout)))
        try:
            parts, self._heard = [self._socket.recv()], time.monotonic()
        except zmq.Again:
            return []
        while self._socket.get(zmq.RCVMORE):
            parts.append(self._socket.recv())
        try:
            if len(parts) != 2 or len(parts[1]) > MAX_MESSAGE_BYTES:
                raise ValueError("not a topic and a JSON object within the size limit")
            if (topic := parts[0].decode()) not in TYPES and _is_of_a_later_type(topic, parts[1]):
                return []
            message = decode(parts[1])
        except (ValueError, RecursionError) as error:
            if not self.malformed:
                log.warning("passing over a message that cannot be read: %r", str(error)[:100])
            self.malformed += 1
            return []
        # Whoever saw a run start is owed all of it. A latecomer counts from its first message.
        expected = self._expected.pop(message.run, {})
        if isinstance(message, Start):
            expected = dict.fromkeys(TYPES, 0)
        self._expected[message.run] = expected
        if len(self._expected) > REMEMBERED_RUNS:
            del self._expected[next(iter(self._expected))]
        due = expected.get(message.type, message.seq)
        expected[message.type] = message.seq + 1
        news: list[Message | Missed] = []
        if message.seq > due:
            news.append(Missed(message.run, message.type, due, message.seq - due))
        if not (self._wanted and isinstance(message, Detection) and not self._wanted(message)):
            news.append(message)
        return news

    def __iter__(self) -> Iterator[Message | Missed]:
        self._heard = time.monotonic()
        while not self._socket.closed:
            if news := self.poll(0.1):
                yield from news
                self._heard = time.monotonic()
            elif self._timeout is not None and time.monotonic() - self._heard > self._timeout:
                return

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


def subscribe(
    endpoint: str | int | Iterable[str | int] = DEFAULT_ENDPOINT,
    types: str | Iterable[str] = (),
    timeout: float | None = None,
    filter: str | None = None,
) -> Subscription:
    """Connect to one or more receivers, for messages of `types` or of all types.

    Iteration yields a `Missed` wherever `seq` jumps, and ends after `timeout` seconds of silence.
    `filter` leaves out detections, as --filter does.
    """
    endpoints = map(str, [endpoint] if isinstance(endpoint, str | int) else endpoint)
    return Subscription(
        endpoints,
        [types] if isinstance(types, str) else types,
        timeout,
        Filter.parse(filter) if filter else None,
    )
