"""Comparing the samples that arrive with the host's clock.

Some drivers echo a rate that they do not deliver, and some lose buffers without a word.
"""

import logging

from rxpipe.blocks.units import si

log = logging.getLogger(__name__)

SLACK_SECONDS, SLACK_SHARE = 0.08, 5e-4
"""What buffers and two crystals may account for. So the bound tightens as a run goes on."""
LASTING_SECONDS = 1.0
"""A reader that was held up has caught up by then."""


class RateCheck:
    def __init__(self, rate: float) -> None:
        self._rate, self._warned = rate, False
        self.restart()

    def restart(self) -> None:
        """After a loss of unknown size."""
        self._began: float | None = None
        self._count, self._agreed = 0, 0.0

    def add(self, count: int, now: float) -> None:
        """Take samples that came, or are known to be lost, up to this time."""
        if self._began is None:
            self._began = self._agreed = now
            return
        self._count, elapsed = self._count + count, now - self._began
        if abs(self._count / self._rate - elapsed) <= SLACK_SECONDS + SLACK_SHARE * elapsed:
            self._agreed = now
        elif now - self._agreed > LASTING_SECONDS and not self._warned:
            self._warned = True
            log.warning(
                "samples arrive at %s, though the radio reports %s: it loses some in silence, or "
                "its rate is not what it says",
                si(self._count / elapsed, "S/s", 3),
                si(self._rate, "S/s"),
            )
