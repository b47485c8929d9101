"""How well a report names the faults of ranging sessions, and how true its distances are."""

import argparse
import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/lib"))
import faulty_ranging as scenes


def one(seed: int, faulty: bool, rate: float | None) -> scenes.Tally:
    logging.disable()
    made = (
        scenes.received_scene(seed, faulty, rate) if rate else scenes.modelled_scene(seed, faulty)
    )
    return scenes.tally(*made)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=3000)
    first, rows = parser.parse_args().seed, []
    with ProcessPoolExecutor() as pool:
        for name, rate, count in (
            ("Modelled", None, 200),
            ("20 MS/s", 20e6, 20),
            ("1 GS/s", 1e9, 20),
        ):
            seeds = range(first, first + count)
            faulty, healthy = (
                scenes.Tally(*np.sum(list(pool.map(partial(one, faulty=f, rate=rate), seeds)), 0))
                for f in (True, False)
            )
            blames = (f"{each.false_blames} of {each.rounds}" for each in (faulty, healthy))
            rows.append([name, count, f"{faulty.named} of {faulty.faults}", *blames])
    print_table(["", "Scenes", "Faults named", "Other rounds blamed", "Healthy ones blamed"], rows)
    errors = [
        [basis, f"{100 * max(abs(scenes.measured(basis, m) - m) for m in (1, 3, 10, 30)):.1f}"]
        for basis in ("reported", "timestamps", "beside")
    ]
    print_table(["Basis", "Worst error from 1 to 30 m, cm"], errors)


if __name__ == "__main__":
    main()
