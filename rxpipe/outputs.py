"""The sinks that the settings ask for. They outlive a run, so that many files can share them."""

from threading import Event

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.sinks import Sink
from rxpipe.blocks.sinks.publisher import DEFAULT_ENDPOINT, Publisher
from rxpipe.settings import Settings


class Outputs:
    def __init__(self, settings: Settings, live: bool) -> None:
        self.sinks: list[Sink] = []
        self._wait_for = settings.wait_for
        endpoint = settings.publish or (DEFAULT_ENDPOINT if live else "none")
        if endpoint == "none" and settings.wait_for:
            raise InputError(
                f"--wait-for needs something to subscribe to: add --publish {DEFAULT_ENDPOINT}"
            )
        self.publisher = None if endpoint == "none" else Publisher(endpoint)
        if self.publisher:
            self.sinks.append(self.publisher)

    def wait_for_subscribers(self, stop: Event) -> None:
        if self.publisher:
            self.publisher.wait_for(self._wait_for, stop)

    def close(self, patience: float) -> None:
        while self.sinks:
            self.sinks.pop().close(patience)
