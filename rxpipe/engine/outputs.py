"""The sinks that the settings ask for. They outlive a run, so that many files can share them."""

import logging
import time
from os.path import realpath
from pathlib import Path
from threading import Event

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.sinks import Sink
from rxpipe.blocks.sinks.append_file import AppendFile, is_plain_file
from rxpipe.blocks.sinks.capture import Capturer
from rxpipe.blocks.sinks.csv_log import CsvLog
from rxpipe.blocks.sinks.json_log import JsonLog
from rxpipe.blocks.sinks.pcap import PcapFile
from rxpipe.blocks.sinks.pmt import PmtPublisher
from rxpipe.blocks.sinks.publisher import Publisher
from rxpipe.blocks.sources.zmq_endpoint import DEFAULT_ENDPOINT
from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 5.0
HURRIED_SECONDS = 0.15


class Outputs:
    def __init__(self, settings: Settings, live: bool, stop: Event) -> None:
        self.sinks: list[Sink] = []
        self.losses: list[str] = []
        """What did not reach its file. It is known once they are closed."""
        self.capturer: Capturer | None = None
        self._live, self._stop, self._wait_for = live, stop, settings.wait_for
        lossless = self.may_wait if settings.wait_for and not live else None
        try:
            if (endpoint := settings.publish or (DEFAULT_ENDPOINT if live else "none")) != "none":
                self.sinks.append(Publisher(endpoint, lossless))
            if settings.publish_pmt:
                self.sinks.append(PmtPublisher(settings.publish_pmt, lossless))
            if settings.wait_for and not self.sinks:
                raise InputError(
                    f"--wait-for needs something to subscribe to: add --publish {DEFAULT_ENDPOINT}"
                )
            self._open_files(settings)
            if settings.capture:
                self.capturer = Capturer(
                    Path(settings.capture), settings.capture_quota, self.may_wait
                )
        except InputError:
            self.close()
            raise
        self.publishers = [sink for sink in self.sinks if isinstance(sink, Publisher)]
        for publisher in self.publishers:
            log.info("publishing on %s", publisher.endpoint)

    def _open_files(self, settings: Settings) -> None:
        files, rotate = settings.output_files, settings.rotate
        if len(set(map(realpath, files))) < len(files):
            raise InputError("--log, --csv and --pcap name the same file: give each its own")
        if settings.pcap_all and not settings.pcap:
            raise InputError("--pcap-all needs a --pcap FILE to write to")
        if rotate and not any(is_plain_file(Path(each)) for each in files):
            raise InputError("--rotate needs a file to rotate: add --log, --csv or --pcap")
        if settings.pcap:
            self.sinks.append(
                PcapFile(
                    Path(settings.pcap), self.may_wait, self._stop.set, settings.pcap_all, rotate
                )
            )
        if settings.log:
            self.sinks.append(JsonLog(Path(settings.log), self.may_wait, rotate))
        if settings.csv:
            self.sinks.append(CsvLog(Path(settings.csv), self.may_wait, rotate))

    def may_wait(self) -> bool:
        """Whether a slow reader may hold up the run."""
        return not (self._live or self._stop.is_set())

    def spectrum_wanted(self) -> bool:
        return any(publisher.spectrum_wanted for publisher in self.publishers)

    def wait_for_subscribers(self) -> None:
        if self._wait_for:
            log.info("waiting for %d subscriber(s)", self._wait_for)
            while sum(each.subscribers() for each in self.publishers) < self._wait_for:
                if self._stop.wait(0.01):
                    return
            time.sleep(0.1)  # For the last one's further topics.
            self._wait_for = 0

    def close(self) -> None:
        if self.capturer:
            self.capturer.close(2 * HURRIED_SECONDS if self._stop.is_set() else None)
            if self.capturer.lost:
                self.losses.append(f"{self.capturer.lost:,} event(s) were not captured")
            self.capturer = None
        while self.sinks:
            sink = self.sinks.pop()
            sink.close(HURRIED_SECONDS if self._stop.is_set() else PATIENCE_SECONDS)
            if isinstance(sink, AppendFile) and sink.lost:
                self.losses.append(f"{sink.lost:,} record(s) were not written to {sink.path}")
