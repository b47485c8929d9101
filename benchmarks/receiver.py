"""The frame receiver: how deep it decodes, how well it times, and what a frame costs.

RXPIPE_TEST_DATA must name the folder of third-party recordings.
"""

import argparse
import os
import statistics
import sys
import time
from collections import Counter
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import machine, print_table

import rxpipe
from rxpipe.blocks.samples import from_complex
from rxpipe.engine import workers
from rxpipe.engine.decode_job import run_decode_jobs
from rxpipe.sim.channels import DIRECT, Rays
from rxpipe.sim.frames import PRESETS
from rxpipe.sim.pulses import SHAPES
from rxpipe.sim.transmitters import Link

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/lib"))
import third_party as real
from frames import frames_at, in_noise, place_of, random_frame, rmarker_error

DATA = Path(os.environ["RXPIPE_TEST_DATA"])
RATES = (368.64e6, 491.52e6, 998.4e6, 1e9, 1.25e9)
Rows = Iterator[list[object]]


def depth(draws: int) -> Rows:
    """The real frame, given its place."""
    yield ["SNR, dB", "Decoded", "SFD found"]
    place = [100_000 + edge for edge in real.DW1000_FRAME]
    for snr in (-17, -18, -18.5, -19, -19.5, -20, -22, -24):
        runs = [
            frames_at(real.dw1000(DATA, real.RATE, snr, s), real.RATE, *place) for s in range(draws)
        ]
        frames = [found[0].frame for found in runs if found and found[0].frame]
        yield [
            snr,
            f"{sum(bool(f.fcs_ok) for f in frames) / draws:.1%}",
            f"{len(frames) / draws:.1%}",
        ]


def modes(draws: int) -> Rows:
    """Random frames through the measured channels at 0 dB, with default options."""
    yield ["MS/s", "Centre frequency", "Decoded", "All else right too", "Not one detection"]
    for rate, freq in product(RATES, (7987.2e6, None)):
        counts: Counter[str] = Counter()
        for seed in range(draws):
            rng = np.random.default_rng([seed, round(rate), bool(freq)])
            frame, ppm = random_frame(rng), rng.uniform(-40, 40)
            carrier = freq or rng.choice([3494.4e6, 6489.6e6, 9984e6])
            link = real.measured_link(DATA, rng.integers(360), 0, rate, ppm, carrier)
            signal, sender = in_noise(frame, link, seed)
            found = list(rxpipe.detect(signal, rate, freq=freq))
            good = [d for d in found if d.frame and d.frame.psdu == sender.psdu(0).hex()]
            said = [(d.signal.code_index, d.signal.sts_packet, d.signal.sync_symbols) for d in good]
            counts.update(good=len(good), right=said == [(frame.code, frame.sp, frame.sync)])
            counts.update(split=len(found) != 1)
        shares = (f"{counts[name] / draws:.1%}" for name in ("good", "right", "split"))
        yield [f"{rate / 1e6:g}", "known" if freq else "unknown", *shares]


def wrong_bytes(draws: int) -> Rows:
    """Random frames, given their place, within 2 dB of where their mode stops decoding."""
    yield ["Frames", "Decoded", "Bad FCS", "No payload", "Valid FCS, wrong bytes"]
    counts: Counter[str] = Counter()
    for seed in range(25 * draws):
        rng = np.random.default_rng(seed)
        frame = random_frame(rng, slowest=1)
        snr = 10 * np.log10(frame.mode.mbps / 6.81) - 18.5 + rng.uniform(-2, 2)
        signal, sender = in_noise(
            frame, real.measured_link(DATA, seed, snr, ppm=rng.uniform(-20, 20)), seed
        )
        frames = [f.frame for f in frames_at(signal, real.RATE, *place_of(sender)) if f.frame]
        ok = frames[0].fcs_ok if frames else None
        counts["wrong" if ok and frames[0].psdu != sender.psdu(0).hex() else str(ok)] += 1
    yield [counts.total(), *(counts[name] for name in ("True", "False", "None", "wrong"))]


def timing(draws: int) -> Rows:
    """RMARKER of FiRa frames at 0 dB: the error in ps that 90% stay within."""
    yield [
        "MS/s",
        *(f"{pulse}, {paths}" for pulse in SHAPES for paths in ("one path", "weak first")),
    ]
    for rate in RATES:
        cells = []
        for shape, weak in product(SHAPES.values(), (False, True)):
            errors = []
            for seed in range(draws // 4):
                rng = np.random.default_rng(seed)
                gains, ppm = (
                    np.array([0.5, np.exp(2j * np.pi * rng.random())]),
                    rng.uniform(-20, 20),
                )
                rays = Rays(np.array([0, 10e-9]), gains) if weak else DIRECT
                signal, sender = in_noise(
                    PRESETS["fira"], Link(rate, 1, shape, rays, 8e3 * ppm, ppm), seed
                )
                (found,) = frames_at(signal, rate, *place_of(sender))
                errors.append(abs(rmarker_error(found.received.start, found.frame, sender)))
            cells.append(f"{1e12 * np.quantile(errors, 0.9):.0f}")
        yield [f"{rate / 1e6:g}", *cells]


def cost(draws: int) -> Rows:
    """One decode job on cs16 at 1 GS/s, in ms of one core, through the measured channels."""
    yield [machine(), "3 dB", "-15 dB"]
    spent: list[float] = []

    def timed(*arguments: object) -> object:
        began = time.thread_time()
        results = run_decode_jobs(*arguments)
        spent.append(time.thread_time() - began)
        return results

    for name in PRESETS:
        cells = []
        for snr in (3, -15):
            times = []
            for seed in range(draws // 8):
                signal, _ = in_noise(
                    PRESETS[name], real.measured_link(DATA, 7 * seed, snr, 1e9, 12), seed
                )
                samples = from_complex(np.pad(0.03 * signal, (0, 300_000)), np.dtype("i2"))
                with patch.object(workers, "run_decode_jobs", timed):
                    list(rxpipe.detect(samples, 1e9, threads=1))
                times.append(sum(spent))
                spent.clear()
            cells.append(f"{1e3 * statistics.median(times):.2f}")
        yield [f"`{name}`", *cells]


def main() -> None:
    tables = {table.__name__: table for table in (depth, modes, wrong_bytes, timing, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--draws", type=int, default=400)
    arguments = parser.parse_args()
    for name in arguments.only:
        rows = tables[name](arguments.draws)
        print_table(list(map(str, next(rows))), rows)


if __name__ == "__main__":
    main()
