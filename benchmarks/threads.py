"""On a busy band: each thread's share of the processor time, and how soon Ctrl-C ends a replay."""

import argparse
import signal
import statistics
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path

from common import busy_band, machine, print_table, scratch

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
        rows.append(
            ["Ctrl-C to exit, s", f"{statistics.median(interrupt(path) for _ in rounds):.2f}"]
        )
    print_table([machine(), "Median"], rows)


if __name__ == "__main__":
    main()
