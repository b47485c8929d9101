"""What crowded bands and endless signals cost, in processor time on one worker, at 998.4 MS/s."""

import argparse
import logging
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from common import machine, print_table

import rxpipe
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Complexes, from_complex
from rxpipe.sim.channels import MODELS
from rxpipe.sim.frames import PRESETS
from rxpipe.sim.noise import Noise
from rxpipe.sim.transmitters import FrameTransmitter, Link

RATE, FRAME = 998.4e6, replace(PRESETS["fira"], sp=0, bytes=20)
Scene = tuple[Complexes, int]
"""The samples without their unit noise, and how many frames they hold."""


def frames_at(starts: Sequence[float], snrs: Sequence[float], echoes: bool = False) -> Scene:
    """Eight devices take turns. The times are in seconds."""
    rng, x = np.random.default_rng(1), np.zeros(round((max(starts) + 4e-4) * RATE), np.complex64)
    devices = [(rng.uniform(-20, 20), MODELS["cm1"].draw(rng)) for _ in range(8)]
    for n, (start, snr) in enumerate(zip(starts, snrs, strict=True)):
        ppm, rays = devices[n % 8]
        link = Link(RATE, 10 ** (snr / 10), carrier_offset=8e3 * ppm, clock_ppm=ppm)
        first = round(start * RATE) - 1000
        sender = FrameTransmitter(FRAME, replace(link, rays=rays) if echoes else link, n, 1000)
        sender.apply(x[first : first + round(sender.burst_samples) + 2000], 0)
    return x, len(starts)


def train(count: int, gaps: tuple[float, float], echoes: bool = False) -> Scene:
    steps = FRAME.seconds + np.random.default_rng(2).uniform(*gaps, count)
    return frames_at(np.cumsum(steps).tolist(), [10] * count, echoes)


def at_random(count: int) -> Scene:
    rng = np.random.default_rng(3)
    starts = 1e-4 + np.cumsum(rng.exponential(500e-6, count))
    return frames_at(starts.tolist(), rng.uniform(0, 15, count).tolist(), echoes=True)


def colliding(count: int) -> Scene:
    rng = np.random.default_rng(4)
    starts = 1e-4 + np.arange(count) // 8 * 2e-4 + rng.uniform(0, 80e-6, count)
    return frames_at(starts.tolist(), rng.uniform(0, 15, count).tolist(), echoes=True)


def endless_preamble(count: int) -> Scene:
    x = np.zeros(200_000, np.complex64)
    FrameTransmitter(replace(FRAME, sync=256), Link(RATE, 10), 0, 0).apply(x, 0)
    period = round(128 * RATE / FAMILIES[1].symbol_rate)
    return np.resize(x[10_000 : 10_000 + period], count * 120_000), 0


def pulse_train(count: int) -> Scene:
    """They come at the rate of a preamble's symbols. Stronger or weaker ones cost less."""
    x = np.zeros(count * 500_000, np.complex64)
    x[::992] = 30
    return x, 0


CASES: dict[str, Callable[[int], Scene]] = {
    "Frames far apart": lambda count: train(count, (300e-6, 400e-6)),
    "Frames 0 to 2 us apart": lambda count: train(count, (0, 2e-6)),
    "The same, through CM1": lambda count: train(count, (0, 2e-6), echoes=True),
    "2,000 a second at random, 0 to 15 dB": at_random,
    "Eight senders that always collide": colliding,
    "An endless preamble": endless_preamble,
    "Pulses every 992 samples": pulse_train,
}


def replay(samples: np.ndarray) -> tuple[float, list[rxpipe.Detection]]:
    detections = rxpipe.detect(samples, RATE, threads=1)
    began = time.process_time()
    found = list(detections)
    return time.process_time() - began, found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    arguments, rows, far_apart = parser.parse_args(), [], 0.0
    logging.disable()
    for name, make in CASES.items():
        x, sent = make(arguments.frames)
        quiet = np.zeros_like(x)
        Noise(1, 0).apply(quiet, 0)
        samples, empty = (from_complex(each / 200, np.dtype("i2")) for each in (x + quiet, quiet))
        runs = [(replay(samples), replay(empty)[0]) for _ in range(arguments.rounds)]
        seconds = statistics.median(run[0] for run, _ in runs)
        each = (seconds - statistics.median(idle for _, idle in runs)) / max(1, sent)
        far_apart, found = far_apart or each, runs[0][0][1]
        decoded = sum(bool(one.frame and one.frame.fcs_ok) for one in found)
        covered = sum(one.duration_s for one in found) * RATE / len(x)
        outcome = f"{decoded} of {sent} decoded" if sent else f"{covered:.0%} of the time"
        cost = f"{each / far_apart:.1f}x" if sent else ""
        rows.append([name, f"{seconds * RATE / len(x):.1f}", cost, len(found), outcome])
    print_table([machine(), "Cores", "Each frame", "Detections", "Which hold"], rows)


if __name__ == "__main__":
    main()
