"""Each thread's share of the processor time, the share that is serial, and how soon Ctrl-C acts."""

import argparse
import ctypes
import signal
import statistics
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numba
import numpy as np
from common import busy_band, machine, print_table, scratch, simulate, warm
from numba.core.dispatcher import Dispatcher

import rxpipe


def shares(path: Path) -> dict[str, float]:
    """A thread's clock ends with it, so all are read at each detection."""
    messages, spent = rxpipe.receive(path, publish="tcp://127.0.0.1:*"), {}
    began, own = time.process_time(), time.thread_time()
    for message in messages:
        if message.type == "detection" and message.seq % 20 == 0 and message.seq <= 480:
            total = time.process_time() - began
            for thread in threading.enumerate():
                if thread.ident and thread.name.startswith("rxpipe"):
                    spent[thread.name] = time.clock_gettime(
                        time.pthread_getcpuclockid(thread.ident)
                    )
            spent["rxpipe-caller"] = time.thread_time() - own
    by_kind: Counter[str] = Counter()
    for name, seconds in spent.items():
        by_kind[name.split("_")[0].removeprefix("rxpipe-")] += seconds / total
    return by_kind


def serial_share(path: Path) -> float:
    """Of a replay's processor time, all that is not spent in a kernel that releases the GIL."""
    free: list[float] = []

    def timed(kernel: Dispatcher) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            began = time.thread_time()
            result = kernel(*arguments)
            free.append(time.thread_time() - began)
            return result

        return call

    with ExitStack() as stack:
        for module in [each for name, each in sys.modules.items() if name.startswith("rxpipe")]:
            for name, value in list(vars(module).items()):
                if isinstance(value, Dispatcher) and value.targetoptions.get("nogil"):
                    stack.enter_context(patch.object(module, name, timed(value)))
        messages = rxpipe.receive(path, publish="tcp://127.0.0.1:*", threads=1)
        free.clear()
        began = time.process_time()
        list(messages)
    return 1 - sum(free) / (time.process_time() - began)


@numba.njit(nogil=True)
def _watch(holder: Callable[[], int], sleep: Callable[[int], int], counts: np.ndarray) -> None:
    """Count looks in counts[0], and those that find the GIL taken in counts[1], until counts[2]."""
    while not counts[2]:
        sleep(100)
        counts[0] += 1
        counts[1] += holder() != 0


def gil_share(path: Path) -> tuple[float, float]:
    """Of a replay's processor time, the share that holds the GIL; and samples a processor second.

    Python 3.11 keeps the holder in one variable, which a thread without the GIL can watch.
    """
    holder = ctypes.CFUNCTYPE(ctypes.c_int64)(("_PyThreadState_UncheckedGet", ctypes.pythonapi))
    sleep = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("usleep", ctypes.CDLL(None)))
    _watch(holder, sleep, np.ones(3, int))  # Compile.
    counts, own = np.zeros(3, int), []
    watcher = threading.Thread(
        target=lambda: own.append(_watch(holder, sleep, counts) or time.thread_time())
    )
    warm(path)
    messages = rxpipe.receive(path, publish="tcp://127.0.0.1:*", threads=1)
    began, spent = time.perf_counter(), time.process_time()
    watcher.start()
    *_, summary = messages
    counts[2], elapsed = 1, time.perf_counter() - began
    watcher.join()
    spent = time.process_time() - spent - own[0]
    return elapsed * counts[1] / counts[0] / spent, summary.samples_received / spent


def interrupt(path: Path) -> float:
    command = [sys.executable, "-m", "rxpipe", "detect", str(path), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        for _ in range(100):
            child.stdout.readline()
        began = time.perf_counter()
        child.send_signal(signal.SIGINT)
        child.communicate()
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = range(parser.parse_args().rounds)
    with scratch() as folder:
        path = busy_band(folder / "busy", duration="1.2s")
        runs = [shares(path) for _ in rounds]
        rows = [[name, f"{statistics.median(run[name] for run in runs):.1%}"] for name in runs[0]]
        quiet = simulate(folder / "quiet", rate="1G", period="50ms", duration="0.5s")
        for name, each in ("busy", path), ("quiet", quiet):
            share = statistics.median(serial_share(each) for _ in rounds)
            rows.append([f"Outside kernels, {name} band", f"{share:.1%}"])
            if sys.version_info[:2] == (3, 11):
                share, rate = np.median([gil_share(each) for _ in rounds], axis=0)
                rows.append([f"Holds the GIL, {name} band", f"{share:.1%}"])
                rates = (rate / 1e9 / (share + (1 - share) / cores) for cores in (2, 8, 16))
                rows.append(["GS/s on paper: 2, 8, 16 cores", ", ".join(f"{r:.1f}" for r in rates)])
        rows.append(
            ["Ctrl-C to exit, s", f"{statistics.median(interrupt(path) for _ in rounds):.2f}"]
        )
    print_table([machine(), "Median"], rows)


if __name__ == "__main__":
    main()
