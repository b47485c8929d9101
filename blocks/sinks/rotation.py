"""The names of files that begin anew every so often."""

from datetime import UTC, datetime
from pathlib import Path


def dated(path: Path, period: float, now: float) -> Path:
    """With the time at which this period began, as in `watch-20260301T140000Z.jsonl`.

    Periods count from 1970, so hours and days are those of UTC, and a restart finds its file again.
    """
    began = datetime.fromtimestamp(round(now // period * period, 3), UTC)
    fraction = f".{began.microsecond // 1000:03}" if period % 1 else ""
    return path.with_name(f"{path.stem}-{began:%Y%m%dT%H%M%S}{fraction}Z{path.suffix}")
