"""The highest lossless ZMQ input rate, beside a bare pyzmq receive loop: interleaved, as medians.

A PUSH socket in another process shares the cores, and sends as fast as it is read. While that makes
the receiver skip or lose anything, the run is repeated at a lower pace.
"""

import argparse
import multiprocessing
import struct
import time
from collections.abc import Callable
from itertools import count

import numpy as np
import zmq
from common import free_endpoint, machine, print_table

import rxpipe
from rxpipe.blocks.sources.zmq_wire import MAGIC

SAMPLES = 5 * 10**8


def send(endpoint: str, size: int, tags: bool, pace: float) -> None:
    noise = np.random.default_rng(0).normal(0, 700, 2 * size).astype(np.int16).tobytes()
    message = bytearray((MAGIC + bytes(16)) * tags + noise)
    socket = zmq.Context().socket(zmq.PUSH)
    socket.sndhwm = 64
    socket.bind(endpoint)
    socket.poll(flags=zmq.POLLOUT)
    began = time.perf_counter()
    for offset in count(0, size):
        if (early := began + offset / pace - time.perf_counter()) > 1e-3:
            time.sleep(early)
        if tags:
            struct.pack_into("<Q", message, 3, offset)
        socket.send(message)


def bare(endpoint: str) -> tuple[float, float]:
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.connect(endpoint)
        received, began = len(socket.recv()), time.perf_counter()
        while received < 4 * SAMPLES:
            received += len(socket.recv())
        return SAMPLES / (time.perf_counter() - began), 1.0


def receiver(**options: object) -> Callable[[str], tuple[float, float]]:
    def run(endpoint: str) -> tuple[float, float]:
        common = {"format": "cs16", "duration": SAMPLES / 1e9, "publish": "none"}
        *_, summary = rxpipe.receive(f"zmq-pull:{endpoint}", 1e9, **common, **options)
        assert isinstance(summary, rxpipe.Summary)
        return SAMPLES / summary.elapsed_s, summary.samples_analysed / SAMPLES

    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    readers = {
        "Bare pyzmq": bare,
        "`prop1`, `omega1`": receiver(detector="prop1", features="omega1"),
        "Default detector": receiver(),
    }

    def lossless(name: str, size: int, tags: bool, pace: float = np.inf) -> float:
        arguments = free_endpoint(), size, tags, pace
        sender = multiprocessing.get_context("spawn").Process(
            target=send, args=arguments, daemon=True
        )
        sender.start()
        try:
            rate, share = readers[name](arguments[0])
        finally:
            sender.kill()
        return rate if share > 0.9999 else lossless(name, size, tags, 0.9 * rate)

    def row(size: int, tags: bool) -> list[str]:
        runs = [[lossless(name, size, tags) for name in readers] for _ in range(rounds)]
        unit, *others = np.median(runs, axis=0)
        cells = [f"{rate / 1e9:.2f} ({rate / unit:.0%})" for rate in others]
        return [f"{size:,}{', tags' * tags}", f"{unit / 1e9:.2f}", *cells]

    print(f"{machine()}: GS/s of cs16. Medians of {rounds}.\n")
    shapes = (8192, False), (8192, True), (262_144, False)
    print_table(["Samples a message", *readers], (row(*shape) for shape in shapes))


if __name__ == "__main__":
    main()
