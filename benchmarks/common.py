"""What the benchmarks share."""

import platform
import re
import shutil
import socket
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rxpipe.blocks.samples import SampleType, from_complex, to_complex
from rxpipe.sim.interference import Tone
from rxpipe.sim.neighbours import Wifi
from rxpipe.sim.record import record
from rxpipe.sim.scene import Part, Scene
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


class _QuarterWifi(Wifi):
    SLOT_SECONDS = 456e-6  # Four times a packet's length.


TONES_DB = {"spurs": (-10, -13, -13, -13), "tone": (None, 16)}
"""Over the noise: DC, and then other tones. An X410 was measured to hear such a tone."""


def tones_of(trouble: str, noise: float, cycles: Sequence[float]) -> list[Part]:
    """The tones other than DC lie at the first of these frequencies, in cycles a sample."""
    levels = zip(TONES_DB[trouble], (0.0, *cycles), strict=False)
    return [Tone(noise * 10 ** (db / 10), place) for db, place in levels if db is not None]


def troubled(recording: Path, trouble: str, length: int = 40 * 456_000) -> Path:
    """A copy of cs16 with `spurs`, a `tone` or `wifi`, which repeat after `length` samples.

    The noise must be at -30 dBFS, and for Wi-Fi the rate must be 1 GS/s.
    """
    noise = 1e-3
    parts: list[Part] = [_QuarterWifi(100 * noise, 1e9, 0, 160, 90e6)]
    if trouble in TONES_DB:
        cycles = np.rint(np.array([-0.2077, 0.1234, 0.0311]) * length) / length
        parts = tones_of(trouble, noise, cycles.tolist())
    loop = np.zeros(length, np.complex64)
    for part in parts:
        part.apply(loop, 0)
    out, added = recording.with_stem(trouble), from_complex(loop, np.dtype("i2")).astype(np.int32)
    shutil.copy(recording.with_suffix(".sigmf-meta"), out.with_suffix(".sigmf-meta"))
    with recording.open("rb") as source, out.open("wb") as target:
        while len(x := np.fromfile(source, np.int16, added.size).reshape(-1, 2)):
            (x + added[: len(x)]).clip(-32768, 32767).astype(np.int16).tofile(target)
    return out


def converted(recording: Path, sample_type: str) -> Path:
    """A raw copy of cs16 as cs8 or cf32."""
    out, dtype = (
        recording.with_name(f"copy_1000Msps.{sample_type}"),
        SampleType.parse(sample_type).scalar,
    )
    with recording.open("rb") as source, out.open("wb") as target:
        while len(x := np.fromfile(source, np.int16, 2**24).reshape(-1, 2)):
            from_complex(to_complex(x), dtype).tofile(target)
    return out


def wide_band(out: Path, **options: object) -> Path:
    """At 2.048 GS/s, with a frame every 50 ms on channel 9, which lies off its centre."""
    tuning = {"rate": "2048M", "freq": "7488M", "carrier_offset": "499.2M", "period": "50ms"}
    return simulate(out, **tuning | options)


def warm(path: Path) -> None:
    """Read a file just before it is timed, since the system may have dropped it from its cache."""
    with path.open("rb", buffering=0) as file:
        room = bytearray(2**22)
        while file.readinto(room):
            pass
