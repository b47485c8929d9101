"""Frames under each fault of a real device or front end, and then under all of them at random."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from common import print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/lib"))
import sweep

BATCH = 16


def runs_of(conditions: sweep.Conditions, frames: int, first_seed: int) -> list[sweep.Run]:
    runs: list[sweep.Run] = []
    with ProcessPoolExecutor() as pool:
        for seed in count(first_seed, BATCH):
            runs += pool.map(partial(sweep.run, conditions=conditions), range(seed, seed + BATCH))
            if sum(len(run.outcomes) for run in runs) >= frames:
                break
    return runs


def row(name: str, outcomes: list[sweep.Outcome]) -> list[object]:
    decoded = [each for each in outcomes if each.decoded]
    timed = sum(each.error < 0.3e-9 for each in decoded)
    unflagged = sum(each.error > 0.5e-9 and not each.found.clipped for each in decoded)
    shares = (f"{count / len(outcomes):.1%}" for count in (len(decoded), timed))
    return [name, len(outcomes), *shares, unflagged]


def each_fault(names: list[str], frames: int, first_seed: int, echoes: float) -> None:
    rows = []
    for fault in names:
        conditions = sweep.Conditions((fault,), 1.0, echoes=echoes)
        conditions = (
            replace(conditions, rates=(998.4e6, 1e9, 1.25e9)) if fault == "wide" else conditions
        )
        outcomes = [o for run in runs_of(conditions, frames, first_seed) for o in run.outcomes]
        for part in ("stronger", "weaker") if fault == "overlap" else (fault,):
            rows.append(row(part, [each for each in outcomes if part in each.faults]))
    head = ["Fault", "Frames", "Decoded", "And within 0.3 ns", "Over 0.5 ns off, not `clipped`"]
    print_table(head, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=500, help="frames for each fault")
    parser.add_argument("--all", type=int, default=20_000, help="frames with all faults")
    parser.add_argument("--only", nargs="+", choices=sweep.FAULTS, default=sweep.FAULTS)
    parser.add_argument("--echoes", type=float, default=0.0, help="the share of CM1 channels")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--slices", action="store_true", help="draw rates of 8 to 200 MS/s")
    arguments = parser.parse_args()
    if arguments.each and not arguments.slices:
        each_fault(arguments.only, arguments.each, arguments.seed, arguments.echoes)
    if arguments.all:
        conditions = sweep.Conditions(snr=(-5, 25), echoes=0.5, misleading=0.3)
        if arguments.slices:
            conditions = replace(conditions, rates=sweep.SLICE_RATES)
        counts = sweep.tally(runs := runs_of(conditions, arguments.all, arguments.seed))
        print_table([name.replace("_", " ").capitalize() for name in counts], [[*counts.values()]])
        wrong = [each for run in runs for each in run.outcomes if each.wrong_values]
        causes = [next((f for f in sweep.MISLEADING if f in w.faults), "other") for w in wrong]
        print(f"Wrong values, by fault: {dict(Counter(causes))}")
        timed = [each for run in runs for each in run.outcomes if each.decoded and each.has_echoes]
        within = sum(each.error <= each.found.frame.rmarker_error_s for each in timed)
        print(
            f"{within / len(timed):.1%} of {len(timed)} in multipath lie within their stated error"
        )
        for seed, run in enumerate(runs, arguments.seed):
            for phantom in run.phantoms:
                print(f"seed {seed}: a phantom at sample {phantom.start_sample}")
            for text in run.false_warnings:
                print(f"seed {seed}: {text}")


if __name__ == "__main__":
    main()
