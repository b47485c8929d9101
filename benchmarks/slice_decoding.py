"""What a slice decodes, and how well it times a frame. It needs RXPIPE_TEST_DATA."""

import argparse
import logging
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/lib"))

from slices import frame_in, hear

from rxpipe.blocks.phy.channels import BEST_SLICE_OFFSET, SLICE_BELOW
from rxpipe.blocks.phy.modes import HPRF_MODES, MODES, find_mode

DATA = Path(os.environ.get("RXPIPE_TEST_DATA", "."))
USUAL, SLOW = find_mode(62.4, 6.81), find_mode(62.4, 0.85)
CHANNELS = ("measured", "cm1", "cm2", "cm3", "cm5", "cm6", "one path")


def heard_in(mode, rate, snr, count, channel="measured", tuning=BEST_SLICE_OFFSET, **more):
    rng, heard = np.random.default_rng([round(rate), count]), []
    for _ in range(count // 20):
        frames = [frame_in(mode, rng, **more) for _ in range(20)]
        heard += hear(frames, rate, snr, int(rng.integers(2**31)), channel, DATA, tuning)
    return heard


def share(heard, what="decoded"):
    return float(np.mean([getattr(each, what) for each in heard]))


def threshold(mode, rate, tuning, snr):
    """Where 90% decode, by steps of 1 dB up from an SNR at which fewer do."""
    before = 0.0
    while (now := share(heard_in(mode, rate, snr, 400, tuning=tuning))) < 0.9 and snr < 20:
        before, snr = now, snr + 1
    found = f"{snr - (now - 0.9) / (now - before):+.1f}" if now >= 0.9 else "never"
    return f"| {mode.mbps:g} | {rate / 1e6:g} | {tuning / 1e6:g} | {found} |"


def mode_row(mode, sp, rates):
    cells, count = [], 60 if mode.mbps < 0.2 else 300
    for rate in rates:
        heard = heard_in(mode, rate, 10, count, sp=sp, bytes=127)
        cells.append(f"{100 * share(heard):.0f} / {100 * share(heard, 'is_whole'):.0f}")
    return f"| {mode.prf_mhz:g} | {mode.mbps:g} | SP{sp} | {' | '.join(cells)} |"


def time_row(rate, snr):
    cells, is_slice = [], rate < SLICE_BELOW
    for channel in CHANNELS:
        # A measured channel's first path is known only to half a nanosecond.
        if channel == "measured" and not is_slice:
            cells.append("")
            continue
        heard = heard_in(USUAL, rate, snr, 400, channel, BEST_SLICE_OFFSET * is_slice)
        timed = [each for each in heard if each.found and each.found.frame]
        errors, stated = np.array([(e.error, e.found.frame.rmarker_error_s) for e in timed]).T
        cells.append(
            f"{1e9 * np.quantile(errors, 0.9):.2g} ({100 * np.mean(errors <= stated):.0f}%)"
        )
    return f"| {rate / 1e6:g} | {snr} | {' | '.join(cells)} |"


def tables():
    off, rates = BEST_SLICE_OFFSET, (10e6, 20e6, 30.72e6, 61.44e6)
    starts = {8e6: 6, 10e6: 3, 20e6: -2, 30.72e6: -5, 61.44e6: -8, 200e6: -14}
    rows = [(USUAL, rate, off, snr) for rate, snr in starts.items()]
    rows += [(SLOW, 20e6, off, -9), (USUAL, 20e6, 0.0, 0), (USUAL, 61.44e6, 0.0, -7)]
    modes = [(mode, 0, rates) for mode in (*MODES, *HPRF_MODES)]
    modes += [(mode, sp, rates) for mode in (USUAL, HPRF_MODES[0]) for sp in (1, 2, 3)]
    times = [(rate, 10) for rate in (10e6, 20e6, 61.44e6, 200e6)] + [(499.2e6, 0), (998.4e6, 0)]
    return {
        "sensitivity": ("| Mb/s | MS/s | MHz off | SNR for 90%, dB |", threshold, rows),
        "modes": ("| PRF | Mb/s | Packet | 10 MS/s | 20 | 30.72 | 61.44 |", mode_row, modes),
        "times": (f"| MS/s | SNR, dB | {' | '.join(CHANNELS)} |", time_row, times),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables())
    head, row, cases = tables()[parser.parse_args().table]
    print(head, "|---" * (head.count("|") - 1) + "|", sep="\n")
    with ProcessPoolExecutor(initializer=logging.disable) as pool:
        for line in pool.map(row, *zip(*cases, strict=True)):
            print(line, flush=True)


if __name__ == "__main__":
    main()
