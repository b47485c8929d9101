"""Start-up time and peak memory of the command, as medians. Linux only."""

import os
import statistics
import subprocess
import sys
import time

from common import peak_megabytes, print_table, scratch, simulate

COMMAND = [sys.executable, "-m", "rxpipe"]


def once(arguments: list[object], wanted: str) -> tuple[float, float]:
    """Seconds until a line holds `wanted`, and peak resident MB, mapped file pages included."""
    began, first, peak = time.perf_counter(), 0.0, 0.0
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as child:
        assert child.stdout
        for line in child.stdout:
            if not first and wanted in line:
                first = time.perf_counter() - began
            peak = max(peak, peak_megabytes(child.pid))
    assert first and child.returncode == 0
    return first, peak


def main() -> None:
    with scratch() as folder:
        short = simulate(folder / "short", rate="1G", duration="0.1s", period="10ms")
        long = simulate(folder / "long", rate="1G", duration="1s", period="10ms")
        sparse = folder / "sparse.cs16"
        with short.open("rb") as head:
            sparse.write_bytes(head.read(2**22))
        os.truncate(sparse, 20 * 10**9)
        cases: dict[str, tuple[list[object], str, int]] = {
            "`--help`": (["--help"], "Usage", 9),
            "0.4 GB recording": (["detect", short, "--json"], '"detection"', 5),
            "4 GB recording": (["detect", long, "--json"], '"detection"', 5),
            "20 GB, sparse": (["detect", sparse, "-s", "1G", "--json"], '"detection"', 3),
        }
        rows = []
        for name, (arguments, wanted, count) in cases.items():
            seconds, megabytes = zip(*(once(arguments, wanted) for _ in range(count)), strict=True)
            rows.append(
                [name, f"{statistics.median(seconds):.2f}", f"{statistics.median(megabytes):.0f}"]
            )
    print_table(["Case", "First result, s", "Peak resident MB"], rows)


if __name__ == "__main__":
    main()
