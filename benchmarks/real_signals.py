"""Default options against device presets in measured channels, a real frame, and real Wi-Fi.

RXPIPE_TEST_DATA must name the folder of third-party recordings.
"""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from common import print_table

import rxpipe
from rxpipe.sim.frames import PRESETS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/lib"))
import third_party as real

DATA = Path(os.environ["RXPIPE_TEST_DATA"])


def presets(draws: int) -> Iterator[list[object]]:
    for name, frame in PRESETS.items():
        counts = Counter(
            len(
                list(
                    rxpipe.detect(
                        real.measured(DATA, frame, -5, seed), real.RATE, detector="coherence"
                    )
                )
            )
            for seed in range(draws)
        )
        yield [name, counts[1], counts[0], draws - counts[1] - counts[0]]


def real_frame(draws: int) -> Iterator[list[object]]:
    for rate, levels in (real.RATE, (-9, -11, -13)), (61.44e6, (0, -5, -8)), (19.2e6, (0, -3, -5)):
        for snr in levels:
            found = sum(
                any(rxpipe.detect(real.dw1000(DATA, rate, snr, seed), rate, detector="coherence"))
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


if __name__ == "__main__":
    main()
