"""What the benchmarks share."""

import platform
import re
import socket
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rxpipe.sim.record import record
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings


def machine() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return name[1] if name else platform.processor()


def peak_megabytes(pid: int) -> float:
    """A running process's highest resident memory so far, or 0 if it has ended."""
    peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(peak[1]) * 1024 / 1e6 if peak else 0.0


def ticks() -> tuple[int, int]:
    """Processor time since boot that a hypervisor gave to others, and all of it."""
    counts = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return counts[7], sum(counts)


def free_endpoint() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def print_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, row by row."""
    print("| " + " | ".join(head) + " |\n" + "|---" * len(head) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="rxpipe-benchmark-") as folder:
        yield Path(folder)


def simulate(out: Path, **options: object) -> Path:
    """Returns the path of the samples."""
    return record(Scene(SceneSettings.parse(options)), out).with_suffix(".sigmf-data")


def busy_band(out: Path, **options: object) -> Path:
    """A frame every 2 ms at 3 dB, two in five with a 30-byte payload."""
    signal = "fira,dw3000:bytes=30,fira,fira:sp=0:bytes=30,fira"
    return simulate(out, **{"rate": "1G", "signal": signal, "snr": 3, "period": "10ms", **options})
