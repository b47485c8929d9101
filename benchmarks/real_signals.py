"""Default options against device presets in measured channels, a real frame, and real Wi-Fi.

RXPIPE_TEST_DATA must name the folder of third-party recordings.
"""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import print_table

import rxpipe
from rxpipe.sim.frames import PRESETS, Frame

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/lib"))
import third_party as real

DATA = Path(os.environ["RXPIPE_TEST_DATA"])


def presets(draws: int) -> Iterator[list[object]]:
    for name, frame in PRESETS.items():
        counts = Counter(
            len(list(rxpipe.detect(real.measured(DATA, frame, -5, seed), real.RATE)))
            for seed in range(draws)
        )
        yield [name, counts[1], counts[0], draws - counts[1] - counts[0]]


def identification(draws: int) -> Iterator[list[object]]:
    for snr in (-14, -12, -10, -8, -5, 0, 20):
        verdicts: Counter[str] = Counter()
        errors = []
        for seed in range(draws):
            frame = Frame(
                code=1 + seed % 32, sync=64, spacing=(16, 64)[seed // 32 % 2], sp=seed // 64 % 4
            )
            offset = np.random.default_rng(seed).uniform(-300e3, 300e3)
            for found in list(
                rxpipe.detect(real.measured(DATA, frame, snr, seed, offset), real.RATE)
            )[:1]:
                signal = found.signal or rxpipe.Signal()
                said, truth = (signal.family, signal.code_index), (frame.family.name, frame.code)
                wrong = any(
                    value not in (None, true) for value, true in zip(said, truth, strict=True)
                )
                verdicts["right" if said == truth else "wrong" if wrong else "null"] += 1
                fields = [
                    "preamble",
                    *{0: ["payload"], 1: ["sts", "payload"], 2: ["payload", "sts"], 3: ["sts"]}[
                        frame.sp
                    ],
                ]
                verdicts["all fields"] += signal.fields == fields
                verdicts["false field"] += (
                    bool(set(signal.fields) - set(fields)) or signal.payload_mbps == 27.24
                )
                if (
                    said == truth
                    and signal.snr_db is not None
                    and signal.carrier_offset_hz is not None
                ):
                    errors.append([signal.snr_db - snr, (signal.carrier_offset_hz - offset) / 1e3])
        typical = np.median(np.abs(errors), axis=0).round(1).tolist() if errors else ["", ""]
        yield [
            snr,
            *(verdicts[key] for key in ("right", "null", "wrong", "all fields", "false field")),
            *typical,
        ]


def real_frame(draws: int) -> Iterator[list[object]]:
    for rate, levels in (real.RATE, (-9, -11, -13)), (61.44e6, (0, -5, -8)), (19.2e6, (0, -3, -5)):
        for snr in levels:
            found = sum(
                any(rxpipe.detect(real.dw1000(DATA, rate, snr, seed), rate))
                for seed in range(draws)
            )
            yield [f"{rate / 1e6:g}", snr, f"{found} of {draws}"]


def wifi() -> Iterator[list[object]]:
    for rate in (20e6, 61.44e6, 200e6, real.RATE):
        for inr in (None, 30, 10):
            messages = list(rxpipe.receive(real.wifi(DATA, rate, inr), rate, windows=True))
            scores = [m.statistic for m in messages if isinstance(m, rxpipe.Window)]
            found = sum(isinstance(m, rxpipe.Detection) for m in messages)
            yield [f"{rate / 1e6:g}", inr or "no noise added", found, f"{max(scores):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=360)
    draws = parser.parse_args().draws
    print_table(["Wi-Fi in MS/s", "INR, dB", "Detections", "Highest statistic"], wifi())
    print_table(["Real frame at MS/s", "In-band SNR, dB", "Found"], real_frame(min(draws, 100)))
    print_table(["Preset at -5 dB", "One event", "Missed", "Split"], presets(draws))
    head = [
        "SNR, dB",
        "Right",
        "Null",
        "Wrong",
        "All fields",
        "A false field",
        "SNR error, dB",
        "Offset error, kHz",
    ]
    print_table(head, identification(draws))


if __name__ == "__main__":
    main()
