"""Many frames' measurements in one record."""

from collections.abc import Sequence
from statistics import median, stdev

import msgspec

from rxpipe.measure.records import CHECKS, Measurement

FIGURES = ("snr_db", "carrier_ppm", "clock_ppm", "main_lobe_ns", "side_lobe", "mask_margin_db")


class Spread(msgspec.Struct, kw_only=True):
    count: int
    min: float
    median: float
    max: float
    deviation: float | None


class Summary(msgspec.Struct, kw_only=True, tag_field="type", tag="summary"):
    passed: bool
    """Some check passed, and none failed. With no verdict at all, nothing was really measured."""
    frames: int
    frames_failed: int
    checks: dict[str, dict[str, int]]
    """For each check, how many frames have `pass`, `fail` and `unjudged`."""
    spreads: dict[str, Spread | None]

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


def has_failed(frame: Measurement) -> bool:
    return any(getattr(frame.checks, name) == "fail" for name in (*CHECKS, "sts"))


def summary_of(frames: Sequence[Measurement]) -> Summary:
    failed = sum(map(has_failed, frames))
    checks = {name: _counts([getattr(f.checks, name) for f in frames]) for name in (*CHECKS, "sts")}
    return Summary(
        passed=any(counts["pass"] for counts in checks.values()) and not failed,
        frames=len(frames),
        frames_failed=failed,
        checks=checks,
        spreads={name: _spread([getattr(f, name) for f in frames]) for name in FIGURES},
    )


def _counts(results: list[str | None]) -> dict[str, int]:
    return {result or "unjudged": results.count(result) for result in ("pass", "fail", None)}


def _spread(values: list[float | None]) -> Spread | None:
    if not (known := [each for each in values if each is not None]):
        return None
    return Spread(
        count=len(known),
        min=min(known),
        median=round(median(known), 6),
        max=max(known),
        deviation=round(stdev(known), 6) if len(known) > 1 else None,
    )
