"""Where messages and evidence go."""

from typing import Protocol

from rxpipe.blocks.messages import Message


class Sink(Protocol):
    def send(self, message: Message) -> None:
        """Take a message without making the analysis wait."""

    def close(self, patience: float) -> None:
        """Finish, giving a slow reader up to `patience` seconds."""
