"""Sample types. Inside the pipeline, samples are an (n, 2) array of I and Q in a native type."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.errors import InputError

Samples = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.int64]
Records = NDArray[Any]
Record = Any

NATIVE: tuple[np.dtype[Any], ...] = (np.dtype("i1"), np.dtype("u1"), np.dtype("i2"), np.dtype("f4"))
"""What the kernels load directly. Everything else is converted to float32 first."""
CS8, CU8, CS16, CF32 = range(4)
"""A sample's *kind* is its place among those."""


@dataclass(frozen=True)
class SampleType:
    """How one sample is stored: the type of each number, and whether there are two."""

    scalar: np.dtype[Any]
    is_complex: bool = True

    @classmethod
    def parse(cls, name: str) -> "SampleType":
        """Read `cs16`, `f32` and the like, a SigMF datatype such as `ci16_le`, or UHD's `sc16`."""
        plain = re.sub(r"^([fsu])c", r"c\1", name.strip().lower())
        plain = {"short": "cs16", "float": "cf32", "double": "cf64"}.get(plain, plain)
        match = re.fullmatch(r"([cr]?)([fisu])(8|16|32|64)(?:_([lb])e)?", plain)
        if match:
            shape, kind, bits, order = match.groups()
            if int(bits) >= 32 if kind == "f" else int(bits) <= 32:
                code = f"{'>' if order == 'b' else '<'}{kind.replace('s', 'i')}{int(bits) // 8}"
                return cls(np.dtype(code), shape == "c")
        raise InputError(
            f"unknown sample type {name[:40]!r}: use cs8, cu8, cs16, cf32 "
            "or a SigMF datatype such as ci16_le"
        )

    @property
    def name(self) -> str:
        """The SigMF datatype."""
        order = "" if self.scalar.itemsize == 1 else "_be" if self.scalar.str[0] == ">" else "_le"
        return (
            f"{'c' if self.is_complex else 'r'}{self.scalar.kind}{8 * self.scalar.itemsize}{order}"
        )

    @property
    def parts(self) -> int:
        return 2 if self.is_complex else 1

    @property
    def size(self) -> int:
        """Bytes in one sample."""
        return self.parts * self.scalar.itemsize


def full_scale(dtype: np.dtype[Any]) -> float:
    """The magnitude that counts as 0 dBFS. No converter has 64 bits, so those are unscaled."""
    return 1.0 if dtype.kind == "f" or dtype.itemsize == 8 else float(2 ** (8 * dtype.itemsize - 1))


def to_float(values: Samples) -> NDArray[np.float32]:
    """Numbers of any stored type, centred on zero, with a full scale of 1."""
    scale = full_scale(values.dtype)
    if values.dtype.kind == "u":
        return ((values - (scale - 0.5)) / scale).astype(np.float32, order="C")
    with np.errstate(over="ignore", invalid="ignore"):
        floats: NDArray[np.float32] = np.multiply(values, 1 / scale, dtype=np.float32, order="C")
    return floats


def is_native(samples: Samples) -> bool:
    return samples.dtype in NATIVE and samples.flags.c_contiguous


def to_native(samples: Samples) -> Samples:
    """Samples as the kernels take them, without a copy where they already are."""
    return np.ascontiguousarray(samples) if samples.dtype in NATIVE else to_float(samples)


def to_complex(samples: Samples) -> NDArray[np.complex64]:
    return to_float(samples).view(np.complex64)[:, 0]


def from_complex(signal: Complexes, dtype: np.dtype[Any] = NATIVE[-1]) -> Samples:
    """Store a complex signal of full scale 1, rounding and clipping as a converter would."""
    pairs = np.ascontiguousarray(signal, np.complex64).view(np.float32).reshape(-1, 2)
    if dtype.kind == "f":
        return pairs.astype(dtype, copy=False)
    scale, limits = full_scale(dtype), np.iinfo(dtype)
    scaled = pairs * (np.float32(scale) if dtype.itemsize < 4 else np.float64(scale))
    if dtype.kind == "u":
        scaled += scale - 0.5
    stored: Samples = np.clip(np.rint(scaled), limits.min, limits.max).astype(dtype)
    return stored


def clipped_share(samples: Samples, scale: float = 1.0) -> float:
    """The share of samples with I or Q at the rail, which lies at `scale` of the type's range."""
    if samples.dtype.kind != "u" and samples.size:
        peak = max(float(samples.max()), -float(samples.min()))
        if peak < 0.9 * scale * full_scale(samples.dtype):  # It is the usual case, and quick.
            return 0.0
    size = np.abs(to_float(samples)) / scale
    step = 0.0 if samples.dtype.kind == "f" else 1 / (full_scale(samples.dtype) * scale)
    if not step and (size > 1.001).any():
        return 0.0  # Unscaled floats have no rail.
    at_rail = size >= 1 - max(step, 1e-4)
    return float(np.mean(at_rail[:, 0] | at_rail[:, -1])) if len(samples) else 0.0
