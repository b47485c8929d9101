"""Compiling both kinds of job before samples arrive, side by side, and saying so when it happens.

numba compiles one thing at a time, so a second process builds the decode job for the cache.
"""

import logging
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from numba.core import event

from rxpipe.blocks.assemble.bursts import BurstFinder
from rxpipe.blocks.assemble.clusters import Clusterer
from rxpipe.blocks.decode.decoder import FrameDecoder
from rxpipe.blocks.detectors.auto.detector import Auto
from rxpipe.blocks.detectors.base import Detector, Spec
from rxpipe.blocks.detectors.records import BURST, NO_CANDIDATES
from rxpipe.blocks.kernels.mixer import mix
from rxpipe.blocks.kernels.pulse_train import PHASES, PulseTable
from rxpipe.blocks.kernels.toolkit.jit import cache_root
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Hints
from rxpipe.engine.window_job import WindowJob, filter_of, run_window_job

log = logging.getLogger(__name__)

PROGRESS_SECONDS = 5.0


def _silence(count: int) -> ArraySource:
    return ArraySource(np.zeros((count, 2), np.int16), Hints(1e9))


def _warm_up_window_job(detector: Detector) -> None:
    count = detector.geometry.span_samples
    job = WindowJob(0, 1, 0, range(count), range(count))
    windows = run_window_job(_silence(count), detector, filter_of(detector, False), job).windows
    detector.settle(windows[:0])
    BurstFinder(1.0, 0.0, 1).add(windows, 0)
    Clusterer(1.0).add(NO_CANDIDATES, np.zeros(1, BURST), 0, 0)


def _warm_up_rebuilding() -> None:
    signal, table = np.zeros(1, np.complex64), PulseTable(np.ones(PHASES, complex), 0)
    table.add(signal, times := np.zeros(1), times)
    table.match(signal, times)
    mix(signal, 0, 0.5)


def _has_interpreter() -> bool:
    """In a frozen or embedding application, `sys.executable` would start that again."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


class _Watcher(event.Listener):  # type: ignore[misc]
    """numba tells it of each function that the cache did not hold."""

    def __init__(self, stack: ExitStack, share_work: bool) -> None:
        self._stack, self.share_work, self._functions = stack, share_work, 0
        self.child: subprocess.Popen[bytes] | None = None

    def on_start(self, news: event.Event) -> None:
        self._functions += 1
        if self._functions > 1:
            return
        log.info("compiling for this processor, %s", "once" if cache_root() else "with no cache")
        done = threading.Event()
        self._stack.callback(done.set)
        threading.Thread(target=self._show_progress, args=[done], daemon=True).start()
        if self.share_work and cache_root() and _has_interpreter():
            with suppress(OSError):  # Whatever it leaves undone is compiled here.
                quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
                # -P keeps the working folder's files from passing for modules.
                command = [sys.executable, "-P", "-m", __name__]
                self.child = subprocess.Popen(command, **quiet)  # type: ignore[call-overload]
                self._stack.enter_context(self.child)
                self._stack.callback(self.child.kill)

    def on_end(self, news: event.Event) -> None:
        pass

    def _show_progress(self, done: threading.Event) -> None:
        began = time.monotonic()
        while not done.wait(PROGRESS_SECONDS):
            seconds = time.monotonic() - began
            log.info("still compiling: %d functions in %.0f s", self._functions, seconds)


def compile_jobs(detector: Detector, rate: float, decoder: FrameDecoder | None) -> None:
    with ExitStack() as stack:
        watcher = _Watcher(stack, decoder is not None)
        stack.enter_context(event.install_listener("numba:compile", watcher))
        _warm_up_window_job(detector)
        if decoder:
            _warm_up_window_job(Auto(Spec(rate)))
            _warm_up_rebuilding()
        if watcher.child:
            watcher.child.wait()
        watcher.share_work = False
        if decoder:
            decoder.warm_up()


if __name__ == "__main__":
    FrameDecoder(_silence(1)).warm_up()
