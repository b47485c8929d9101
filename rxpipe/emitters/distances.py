"""Distances, from what devices report and from the time stamps that they send.

A sends a poll and a final, and B the response between them. With each side's round time R and reply
time D, by its own clock, the flight takes

    (Ra Rb - Da Db) / (Ra + Rb + Da + Db)

A sniffer S hears the three at t1, t2 and t3. From A's stamps alone,

    Ra (t3 - t1) / (Ra + Da) - (t2 - t1) = AB + AS - BS

which is twice the distance if S is beside B. Beside A it should be 0, so it is the error of A's
antenna delay. B's stamps give AB + BS - AS likewise. Anywhere else, neither is a distance.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache
from typing import NamedTuple

from rxpipe.blocks.ranging_messages import ANTENNA_DELAY_METRES, SPEED_IN_AIR, TICKS_PER_SECOND
from rxpipe.emitters.sighting import Result, Sighting, in_pan_of, shown_address

WRAP = 2**32
"""Longer stamps wrap at a multiple of this. The times on the air tell how often."""
MOST_PPM, SLACK_SECONDS = 100, 10e-6
"""Stamps fit the times on the air to within two crystals' error, and the flight of 1.5 km."""
METRES = (-10.0, 1500.0)
"""A result must lie within these. An antenna delay that is set too long makes it negative."""
ANTENNA_DELAY, MISFIT, TOO_ROUGH = "antenna delay", "misfit", "too rough"
"""Beside the bases of a distance, a result is one of these."""


class _Exchange(NamedTuple):
    poll: Sighting
    response: Sighting
    final: Sighting | None


@lru_cache(1024)
def _split(name: str) -> tuple[str, str | None]:
    """A field's own name, and the peer's address if it ends with one."""
    match = re.fullmatch(r"(.+)_([0-9a-f]{4}|[0-9a-f]{16})", name)
    return (match[1], match[2]) if match else (name, None)


def measure_distances(
    frames: list[Sighting],
    session_of: Callable[[int], Hashable],
    beside: str | None,
    carrier: float | None,
) -> None:
    """Give each frame that holds numbers its `results`. `frames` are one band's, in order."""
    if not any(frame.fields for frame in frames):
        return
    stamps = _Stamps(frames, session_of)
    found: defaultdict[int, list[Result]] = defaultdict(list)
    for frame in frames:
        for name, value in (frame.fields or {}).items():
            own, peer = _split(name)
            to = in_pan_of(peer, frame.address) if peer else frame.peer
            if own == "distance_m" and to and to != frame.address:
                found[id(frame)].append(Result("reported", to, value))
            elif own.endswith(("tx", "rx")) and isinstance(value, int):
                stamps.add(frame, own, to, value)
    for teller, exchange in stamps.exchanges.values():
        found[id(teller)] += _results(exchange, teller, stamps, beside, carrier)
    for frame in frames:  # One whose earlier frames have left keeps what it had.
        if len(results := found.get(id(frame), ())) >= len(frame.results):
            frame.results = tuple(results)


class _Stamps:
    """Which frame each stamp is of, and the exchanges that those frames make."""

    def __init__(self, frames: list[Sighting], session_of: Callable[[int], Hashable]) -> None:
        self._session_of = session_of  # Two sessions may use the same addresses.
        self._sent: defaultdict[tuple[Hashable, str | None], list[Sighting]] = defaultdict(list)
        for frame in frames:
            if frame.address and frame.message and frame.timed:
                self._sent[session_of(frame.sender), frame.address].append(frame)
        self._ticks: dict[tuple[int, str | None], int] = {}
        self.exchanges: dict[tuple[int, str | None], tuple[Sighting, _Exchange]] = {}
        """Each with the last frame that tells of it."""

    def _before(self, frame: Sighting | None, address: str | None, message: str) -> Sighting | None:
        """A device's latest frame before this one, if it is that message."""
        if not frame:
            return None
        sent = self._sent.get((self._session_of(frame.sender), address), [])
        place = bisect_left(sent, frame.time, key=lambda each: each.time)
        latest = sent[place - 1] if place else None
        return (
            latest if latest and (latest.message, latest.epoch) == (message, frame.epoch) else None
        )

    def add(self, frame: Sighting, name: str, peer: str | None, ticks: int) -> None:
        own, kind = frame.address, frame.message or ""
        if not frame.timed:
            return
        if name == "tx" or name == "final_tx" or (name == "rx" and peer == own):
            self._ticks[id(frame), own] = ticks
        elif name == "rx":  # Such devices all send one kind of message, and any three make do.
            if final := self._before(frame, peer, kind):
                self._ticks[id(final), own] = ticks
                self._note(frame, self._before(final, own, kind), final, kind)
        elif kind == "final":
            self._add_of_final(frame, name, peer, ticks)
        elif kind in ("response", "report"):
            final = self._before(frame, peer, "final") if kind == "report" else None
            response = self._before(final, own, "response") if kind == "report" else frame
            poll = self._note(frame, response, final, "poll", peer)
            if of := {"poll_rx": poll, "response_tx": response, "final_rx": final}.get(name):
                self._ticks[id(of), own] = ticks

    def _add_of_final(self, final: Sighting, name: str, peer: str | None, ticks: int) -> None:
        if name == "poll_tx" and (poll := self._before(final, final.address, "poll")):
            self._ticks[id(poll), final.address] = ticks
        elif name == "response_rx" and (response := self._before(final, peer, "response")):
            poll = self._before(final, final.address, "poll")
            if poll and poll.time < response.time:
                self._ticks[id(response), final.address] = ticks
                self._note(final, response, final, "poll")

    def _note(
        self,
        teller: Sighting,
        response: Sighting | None,
        final: Sighting | None,
        message: str,
        initiator: str | None = None,
    ) -> Sighting | None:
        """Note the exchange that has this response, and return its poll."""
        initiator = final.address if final else initiator
        if response and (poll := self._before(response, initiator, message)):
            self.exchanges[id(response), initiator] = teller, _Exchange(poll, response, final)
            return poll
        return None

    def between(self, a: Sighting, b: Sighting | None, device: str | None) -> float | None:
        """The time between two frames, in seconds by a device's stamps of them."""
        first, second = self._ticks.get((id(a), device)), self._ticks.get((id(b), device))
        if b is None or first is None or second is None:
            return None
        wraps = round(((b.time - a.time) * TICKS_PER_SECOND - (second - first)) / WRAP)
        return (second - first + wraps * WRAP) / TICKS_PER_SECOND


def _results(
    exchange: _Exchange,
    teller: Sighting,
    stamps: _Stamps,
    beside: str | None,
    carrier: float | None,
) -> Iterator[Result]:
    poll, response, final = exchange
    a, b = poll.address, response.address
    first, second = response.time - poll.time, final.time - response.time if final else 0.0
    round_a, reply_a = stamps.between(poll, response, a), stamps.between(response, final, a)
    reply_b, round_b = stamps.between(poll, response, b), stamps.between(response, final, b)
    for own, heard in (round_a, first), (reply_b, first), (reply_a, second), (round_b, second):
        if own is not None and abs(own - heard) > SLACK_SECONDS + 1e-6 * MOST_PPM * heard:
            # Of three frames picked from a broadcast, one may not be the one that was stamped.
            yield from [Result(MISFIT, "", 0.0)] * (poll.message == "poll")
            return
    # Each side's first interval by the sniffer's clock. Comparing those is the formula above.
    by_a = round_a * (first + second) / (round_a + reply_a) if round_a and reply_a else None
    by_b = reply_b * (first + second) / (reply_b + round_b) if reply_b and round_b else None
    if reply_b and not by_b and carrier and poll.message == "poll":
        by_b = reply_b / (1 + response.offset / carrier)
    delay = ANTENNA_DELAY_METRES.get(teller.protocol or "", 0.0) / SPEED_IN_AIR
    to = (b if teller.address == a else a) or ""
    if by_a and by_b:
        yield _distance("timestamps", to, (by_a - by_b) / 2 - delay)
    for excess, sender, other in (by_a and by_a - first, a, b), (by_b and first - by_b, b, a):
        near = [each for each in (sender, other) if each and shown_address(each) == beside]
        if excess is None or not near:
            continue
        if response.is_rough:
            yield Result(TOO_ROUGH, "", 0.0)
        elif near[0] == other:
            yield _distance("beside", to, (excess - delay) / 2)
        else:
            yield Result(ANTENNA_DELAY, near[0], excess - delay)


def _distance(basis: str, to: str, seconds: float) -> Result:
    metres = seconds * SPEED_IN_AIR
    return Result(basis, to, metres) if METRES[0] < metres < METRES[1] else Result(MISFIT, "", 0.0)
