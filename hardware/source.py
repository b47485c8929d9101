"""The `soapy:` source."""

import logging
import time

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.base import Arrived, Break, Hints, Item
from rxpipe.blocks.sources.stream import Stream
from rxpipe.hardware.packets import PacketReader
from rxpipe.hardware.radio import FrontEnd, Radio
from rxpipe.hardware.rate_check import RateCheck

log = logging.getLogger(__name__)


class SoapySource(Stream):
    live = True

    def __init__(self, arguments: str, hints: Hints, front_end: FrontEnd) -> None:
        self.name, self._request = f"soapy:{arguments}", (arguments, hints, front_end)
        self._radio = radio = Radio(*self._request)
        self.rate, self.sample_type, self.scale = radio.rate, radio.sample_type, radio.scale
        self.center_freq, self.mirrored = radio.center_freq, radio.mirrored != hints.swap_iq
        self.chose_tuning = hints.names_channel
        log.info("the radio reports %s", ", ".join(radio.facts))
        radio.quirks.check_socket_buffer(arguments, self.rate)
        self._packets, self._rate_check = PacketReader(), RateCheck(self.rate)

    def start(self) -> None:
        self._packets.attach(self._radio)
        self._radio.activate()

    def read(self, out: Samples) -> list[Item]:
        news, count = self._packets.read(out), 0
        for item in news:
            if isinstance(item, Arrived):
                count += item.count
            elif isinstance(item, Break) and item.lost is None:
                self._rate_check.restart()
            elif isinstance(item, Break):
                count += item.lost or 0
        if count:
            self._rate_check.add(count, time.monotonic())
        return news

    def reopen(self) -> None:
        self._radio.close()
        self._packets.cause = "reopened" if self._packets.began else None
        self._radio = Radio(*self._request)
        if (self._radio.rate, self._radio.sample_type) != (self.rate, self.sample_type):
            raise InputError("it came back with another rate or sample type")
        self.start()

    def close(self) -> None:
        self._radio.close()
