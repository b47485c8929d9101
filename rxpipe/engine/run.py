"""One run of the pipeline, on a thread of its own, seen as a stream of messages."""

import logging
import os
import threading
from collections.abc import Generator
from contextlib import ExitStack

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.filters import refuse_grouping
from rxpipe.blocks.messages import Message
from rxpipe.blocks.sinks.annotate import Annotator
from rxpipe.blocks.sinks.evidence import EvidenceSink
from rxpipe.blocks.sinks.mailbox import Mailbox
from rxpipe.blocks.sources.stream import Stream
from rxpipe.blocks.sources.tuner import StreamTuner, Tuner
from rxpipe.blocks.units import si
from rxpipe.engine.collector import Collector
from rxpipe.engine.compilation import compile_jobs
from rxpipe.engine.dask_workers import DaskCluster, DaskWorkers
from rxpipe.engine.interpreter import protected_reader
from rxpipe.engine.outputs import Outputs
from rxpipe.engine.pipeline import Pipeline
from rxpipe.engine.sender import MessageSender
from rxpipe.engine.wiring import Input, fitted_to, make_decoder, make_detector, open_source
from rxpipe.engine.workers import ThreadWorkers, Workers
from rxpipe.settings.detect import Settings, is_file

log = logging.getLogger(__name__)


class Run:
    """Opening it checks the input and the settings. Iterating over it runs it, once.

    Given `outputs`, it shares them with other runs, and its caller passes the messages on.
    Unless `prompt`, a live run too hands them on in bunches, which will do for a person.
    """

    def __init__(
        self,
        what: Input,
        settings: Settings,
        stop: threading.Event | None = None,
        outputs: Outputs | None = None,
        cluster: DaskCluster | None = None,
        evidence_sink: EvidenceSink | None = None,
        prompt: bool = True,
    ) -> None:
        self._settings, self._stop = settings, stop or threading.Event()
        refuse_grouping(settings.filter)
        if settings.scheduler and not is_file(what):
            raise InputError("--scheduler replays files, and cannot take a stream or an array")
        with ExitStack() as stack:
            self.source = source = open_source(what, settings, self._stop)
            stack.callback(source.close)
            self._settings = settings = fitted_to(source, settings)
            self.detector = make_detector(settings, source.rate, source.center_freq)
            self._annotator = Annotator(source, self._part_of_file) if settings.annotate else None
            if settings.scheduler and not cluster:
                cluster = DaskCluster(settings.scheduler, self._stop)
                stack.callback(cluster.close)
            self.outputs = outputs or Outputs(settings, source.live, self._stop)
            if not outputs:
                stack.callback(self.outputs.close)
            self._announce()
            decoder = None if cluster else make_decoder(settings, source)
            compile_jobs(self.detector, source.rate, decoder)
            # A name that is not UTF-8 could not go into JSON.
            file = os.fsencode(str(what)).decode(errors="replace") if is_file(what) else None
            self._mailbox = Mailbox("the output", self.outputs.may_wait, prompt and source.live)
            sinks = [*([] if outputs else self.outputs.sinks), self._mailbox]
            evidence: list[EvidenceSink] = [
                s for s in (self.outputs.capturer, self._annotator, evidence_sink) if s
            ]
            workers: Workers
            if cluster:
                workers = DaskWorkers(cluster, str(what), source, settings)
            else:
                workers = ThreadWorkers(source, self.detector, decoder, settings, self._stop)
            stack.callback(workers.close)
            self._workers = workers
            sender = MessageSender(settings.sensor_name, file, sinks, settings.filter)
            self.collector = Collector(
                source, self.detector, settings, workers, sender, self.outputs, evidence
            )
            self._cleanup = stack.pop_all()
        self._thread = threading.Thread(target=self._run, name="rxpipe-collector", daemon=True)
        self._error: Exception | None = None

    @property
    def _part_of_file(self) -> str:
        settings, tuned = self._settings, isinstance(self.source, Tuner)
        channel = f" --channel {settings.channel}" if tuned and settings.channel is not None else ""
        return channel + (f" --rx-channel {settings.rx_channel}" if settings.rx_channel else "")

    def _announce(self) -> None:
        source, settings, geometry = self.source, self._settings, self.detector.geometry
        log.info("%s", source.describe())
        for remark in settings.remarks_on_unused:
            log.warning("%s", remark)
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
        source, settings, stack = self.source, self._settings, self._cleanup
        try:
            with stack:
                if isinstance(source, Stream | StreamTuner):
                    stack.enter_context(protected_reader())
                self.outputs.wait_for_subscribers()
                self.collector.start()
                try:
                    Pipeline(source, self.detector, settings, self._stop).run(
                        self._workers, self.collector
                    )
                finally:
                    self.collector.finish()
                source.verify()
                if self._annotator:
                    self._annotator.write(self.collector.position)
        except Exception as error:
            self._error = error
        finally:
            self._mailbox.close(0)

    def start(self) -> None:
        """Begin before anyone iterates."""
        if not self._thread.ident:
            self._thread.start()

    def close(self) -> None:
        """Let go of the source and the outputs of a run that never began."""
        if not self._thread.ident:
            self._cleanup.close()

    def __iter__(self) -> Generator[Message, None, None]:
        self.start()
        try:
            yield from self._mailbox
        except BaseException:
            self._stop.set()
            raise
        finally:
            self._thread.join()
        if self._error:
            raise self._error
