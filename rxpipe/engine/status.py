"""The messages about a run as a whole: start, status and summary."""

import time
from typing import Any

from rxpipe.blocks.detectors.base import Detector
from rxpipe.blocks.messages import Detection, Gap, Start, Status, Summary
from rxpipe.blocks.sources.base import Source
from rxpipe.engine.accounting import Account
from rxpipe.engine.levels import Levels
from rxpipe.engine.sender import MessageSender
from rxpipe.settings.detect import Settings

STATUS_SECONDS = 1.0


class StatusReporter:
    def __init__(
        self,
        source: Source,
        detector: Detector,
        settings: Settings,
        sender: MessageSender,
        account: Account,
    ) -> None:
        self._source, self._sender, self._account = source, sender, account
        self._setup: dict[str, Any] = {
            "rate": source.rate,
            "detector": settings.detector_name,
            "pfa": settings.pfa,
            "window_samples": detector.geometry.window_samples,
            "hop_samples": detector.geometry.hop_samples,
            "decimation": source.decimation,
        }
        self._began: float | None = None
        self._next_status = 0.0

    def start(self) -> None:
        frequencies = self._source.frequencies(self._source.center_freq)
        self._sender.send(Start, **self._setup, **frequencies)
        self._next_status = time.monotonic() + STATUS_SECONDS

    def note_arrival(self, at: float) -> None:
        """The first arrival starts `elapsed_s`."""
        self._began = self._began or at

    def send_if_due(self, center_freq: float | None, levels: Levels) -> None:
        if (now := time.monotonic()) >= self._next_status:
            self._next_status = max(self._next_status + STATUS_SECONDS, now)
            noise, clipping = levels.take()
            state = {"ring_fill": self._source.fill, "noise_dbfs": noise, "clipping": clipping}
            frequencies = self._source.frequencies(center_freq)
            self._sender.send(Status, **self._setup, **self._totals(), **state, **frequencies)
            self._account.warn_of_shedding()

    def finish(self) -> None:
        self._account.warn_of_shedding(final=True)
        self._sender.send(Summary, **self._totals())

    def _totals(self) -> dict[str, Any]:
        return self._account.counters() | {
            "detections": self._sender.count(Detection),
            "gaps": self._sender.count(Gap),
            "elapsed_s": time.monotonic() - self._began if self._began else 0.0,
            "messages_refused": self._source.refused,
        }
