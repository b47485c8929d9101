"""Wall time. Everywhere else, time is a sample index."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Clock:
    """Turns a sample index into wall time, counting exactly from the latest known instant."""

    def __init__(self, rate: float) -> None:
        self._period_ns = 10**9 / Fraction(rate)
        self._index = 0
        self._time_ns: int | None = None

    def set(self, index: int, time_ns: int | None) -> None:
        self._index, self._time_ns = index, time_ns

    def text(self, index: int) -> str | None:
        if self._time_ns is None:
            return None
        return format_time(self._time_ns + round((index - self._index) * self._period_ns))


def format_time(time_ns: int) -> str | None:
    """RFC 3339 with nanoseconds, or None outside the calendar."""
    seconds, nanoseconds = divmod(time_ns, 10**9)
    try:
        instant = EPOCH + timedelta(seconds=seconds)
    except OverflowError:
        return None
    return f"{instant.isoformat()[:19]}.{nanoseconds:09d}Z"


def parse_time(text: str) -> int:
    """Nanoseconds since the epoch. A time with no zone is UTC. Raises ValueError."""
    instant = datetime.fromisoformat(text.strip().upper())
    instant = instant.replace(microsecond=0, tzinfo=instant.tzinfo or UTC)
    fraction = re.search(r"[.,](\d+)", text)
    nanoseconds = int(fraction[1][:9].ljust(9, "0")) if fraction else 0
    return (instant - EPOCH) // timedelta(seconds=1) * 10**9 + nanoseconds
