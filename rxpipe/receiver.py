"""One run of the pipeline, on a thread of its own, seen as a stream of messages."""

import logging
import os
import threading
from collections.abc import Generator
from contextlib import ExitStack

from rxpipe.blocks.messages import Message
from rxpipe.blocks.sinks.mailbox import Mailbox
from rxpipe.blocks.units import si
from rxpipe.outputs import Outputs
from rxpipe.pipeline import Pipeline, local_workers
from rxpipe.reporter import Reporter
from rxpipe.settings import Settings
from rxpipe.wiring import Input, make_detector, open_source

log = logging.getLogger(__name__)


class Receiver:
    """Opening it checks the input and the settings. Iterating over it runs it, once."""

    def __init__(
        self,
        what: Input,
        settings: Settings,
        stop: threading.Event | None = None,
        outputs: Outputs | None = None,
    ) -> None:
        self._settings, self._stop = settings, stop or threading.Event()
        with ExitStack() as stack:
            self.source = open_source(what, settings, self._stop)
            stack.callback(self.source.close)
            self.detector = make_detector(settings, self.source.rate, self.source.center_freq)
            self._announce()
            if outputs is None:
                outputs = Outputs(settings, self.source.live, self._stop)
                stack.callback(outputs.close)
            self.outputs = outputs
            self.detector.compile()
            self._cleanup = stack.pop_all()
        is_file = isinstance(what, str | os.PathLike) and self.source.length is not None
        # A name that is not UTF-8 could not go into JSON.
        file = os.fsencode(str(what)).decode(errors="replace") if is_file else None
        self._mailbox = Mailbox("the output", outputs.may_wait)
        sinks = [*outputs.sinks, self._mailbox]
        self.reporter = Reporter(self.source, self.detector, settings, file, sinks)
        self._error: Exception | None = None

    def _announce(self) -> None:
        source, settings, geometry = self.source, self._settings, self.detector.geometry
        tuned = f" on {si(source.center_freq, 'Hz')}" if source.center_freq else ""
        log.info(
            "%s: %s at %s%s", source.name, source.sample_type.name, si(source.rate, "S/s"), tuned
        )
        if self.detector.remark:
            log.info("%s", self.detector.remark)
        log.info(
            "%s, %s windows every %s; Pfa %g is %.3g false alarms an hour",
            settings.detector_name,
            si(geometry.window_samples / source.rate, "s", 3),
            si(geometry.hop_samples / source.rate, "s", 3),
            settings.pfa,
            settings.pfa * 3600 * source.rate / geometry.hop_samples,
        )

    def _run(self) -> None:
        try:
            with (
                self._cleanup,
                local_workers(self.source, self.detector, self._settings.threads) as workers,
            ):
                self.outputs.wait_for_subscribers()
                self.reporter.start()
                try:
                    Pipeline(self.source, self.detector, self._settings, self._stop).run(
                        workers, self.reporter
                    )
                finally:
                    self.reporter.finish()
        except Exception as error:
            self._error = error
        finally:
            self._mailbox.close(0)

    def __iter__(self) -> Generator[Message, None, None]:
        thread = threading.Thread(target=self._run, name="rxpipe-collector", daemon=True)
        thread.start()
        try:
            yield from self._mailbox
        except BaseException:
            self._stop.set()
            raise
        finally:
            thread.join()
        if self._error:
            raise self._error
