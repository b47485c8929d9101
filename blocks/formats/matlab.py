"""MATLAB's .mat files: choosing the samples, their rate and their frequency among the variables."""

from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import matlab_v5, matlab_v73, unpacked
from rxpipe.blocks.formats.layout import one_channel, rate_of, recording
from rxpipe.blocks.formats.matlab_v5 import Variable
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Recording

RATES = ("fs", "samplerate", "samplingrate", "samprate", "rate", "sr")
INTERVALS = ("xdelta", "sampleinterval", "dt", "ts")
CENTERS = ("centerfreq", "centerfrequency", "inputcenter", "fc")
TIMES = ("t", "time")


def is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")


def read(path: Path, hints: Hints) -> Recording:
    file = MappedFile(path)
    if not is_matlab(file.read(0, 128)):
        raise InputError(f"{path} is not a MATLAB file of version 5 to 7.3: save it with -v7.3")
    reader = matlab_v73 if 2 in file.read(124, 2) else matlab_v5
    variables = reader.variables(file)
    plain = {name.rpartition(".")[2].lower().replace("_", ""): v for name, v in variables.items()}

    def number(names: tuple[str, ...]) -> float | None:
        found = (plain[name] for name in names if name in plain and plain[name].size == 1)
        return next((float(each.load()[1][0].item()) for each in found), None)

    loaded = [variables[name].load() for name in _chosen(variables, hints.variable, path)]
    file, parts = loaded[0][0], [part for _, each in loaded for part in each]
    if len(parts) == 1:
        samples = one_channel(parts[0], str(path), hints.rx_channel)
    else:
        file, samples = _joined(
            file,
            [_column(part, path, hints.rx_channel) for part in parts],
            len(loaded) == 1 or loaded[1][0] is file,
        )
    rate = number(RATES) or rate_of(number(INTERVALS) or 0)
    center, is_real = number(CENTERS), samples.shape[1] == 1
    found = recording(file, [samples], hints, rate, "variables", None if is_real else center)
    # Real samples begin at 0 Hz, so a frequency beside them is their signal's.
    found.carrier = center if is_real and center and 0 < center <= 1e12 else None
    return found


def _chosen(variables: dict[str, Variable], wanted: str | None, path: Path) -> list[str]:
    """One variable, or I and then Q."""
    arrays = [name for name, each in variables.items() if each.size > 2]
    if not arrays:
        raise InputError(f"{path} holds no samples: none of its variables is an array of numbers")
    likely = [name for name in arrays if name.lower() not in TIMES]
    names = [name.strip() for name in wanted.split(",")] if wanted else likely
    if not wanted and sorted(map(str.lower, names)) == ["i", "q"]:
        return sorted(names, key=str.lower)
    if not 0 < len(names) <= 1 + bool(wanted) or set(names) - set(arrays):
        listed = ", ".join(arrays[:20])
        raise InputError(
            f"{path}: choose its samples with --variable NAME, or I,Q. It has {listed}"
        )
    return names


def _column(part: Samples, path: Path, channel: int) -> Samples:
    part = part.squeeze()
    rows = part.reshape(1, -1) if part.ndim < 2 else part.T if len(part) > len(part.T) else part
    if rows.ndim > 2 or channel >= len(rows):
        raise InputError(f"{path} has no --rx-channel {channel} in its array of shape {part.shape}")
    return np.asarray(rows[channel])


def _joined(file: MappedFile, parts: list[Samples], one_file: bool) -> tuple[MappedFile, Samples]:
    """I and Q, which lie apart. They are copied only if their types or their files differ."""
    if len(parts) != 2 or len(parts[0]) != len(parts[1]):
        raise InputError(f"{file.path}: I and Q must be two real arrays of one length")
    i, q = parts
    if one_file and (i.dtype, i.strides) == (q.dtype, q.strides):
        strides = i.strides[0], q.ctypes.data - i.ctypes.data
        return file, np.lib.stride_tricks.as_strided(i, (len(i), 2), strides, writeable=False)
    kind, each = i.dtype if i.dtype == q.dtype else np.dtype("f8"), unpacked.PIECE_BYTES // 16
    pieces = (
        np.stack([i[n : n + each], q[n : n + each]], 1).astype(kind).tobytes()
        for n in range(0, len(i), each)
    )
    file = unpacked.mapped(file.path, pieces)
    return file, file.bytes.view(kind).reshape(-1, 2)
