"""Numbers as people type and read them."""

import math
import re
from decimal import Decimal

from rxpipe.blocks.errors import InputError

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_LARGE = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12}
_TIMES = {"": 1, "s": 1, "ms": "1e-3", "us": "1e-6", "ns": "1e-9", "min": 60, "h": 3600, "d": 86400}


def _finite(number: float, text: object) -> float:
    if not math.isfinite(number):
        raise InputError(f"{text!r} is not a finite number")
    return number


def parse_number(text: str | float) -> float:
    """Read `998.4M`, `1G`, `1e9` or `62.4 MHz`."""
    match = re.fullmatch(_NUMBER + r"([kmgt]?)(?:hz|s/s|sps|b|dbfs|db)?\s*", str(text).lower())
    if not match:
        raise InputError(f"{str(text)[:40]!r} is not a number: write it like 998.4M, 1G or 1e9")
    return _finite(float(Decimal(match[1]).scaleb(_LARGE[match[2]])), text)


def parse_seconds(text: str | float) -> float:
    """Read `10us`, `2ns` or `1.5s`. A bare number is in seconds."""
    plain = re.sub("[\u00b5\u03bc]", "u", str(text))
    match = re.fullmatch(_NUMBER + r"(|s|ms|us|ns|min|h|d)\s*", plain)
    if not match:
        raise InputError(f"{str(text)[:40]!r} is not a time: write it like 2ns, 10us, 5ms or 1s")
    return _finite(float(Decimal(match[1]) * Decimal(str(_TIMES[match[2]]))), text)


def rounded(value: float, digits: int) -> float:
    """To so many decimals. `round` goes through text, which is slow for a job on every frame."""
    scale: float = 10.0**digits
    return (value * scale + 0.5) // 1 / scale


def decibels(power: float, digits: int = 2) -> float | None:
    """10 log10, or None where JSON could not hold it."""
    return rounded(10 * math.log10(power), digits) if 0 < power < math.inf else None


def si(value: float, unit: str, digits: int = 5) -> str:
    """Write 9.984e8 as `998.4 MS/s`."""
    shown = float(f"{value:.{digits}g}")  # 999.99 us is 1 ms.
    power = math.floor(math.log10(abs(shown)) / 3 + 1e-9) if value else 0
    power = max(-3, min(4, power))
    prefix = ("n", "u", "m", "", "k", "M", "G", "T")[power + 3]
    return f"{shown / 1000.0**power:g} {prefix}{unit}"


def digits_borne(value: float, error: float | None, most: int) -> int:
    """How many significant digits to show: the last is in the place of the error's first."""
    if not (error and 0 < error < math.inf and 0 < abs(value) < math.inf):
        return most
    return max(1, min(most, math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1))
