"""Wall time. Everywhere else, time is a sample index."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def is_date(time_ns: int | None) -> bool:
    """A time before September 2001 counts from a radio's power-up, whichever source gives it."""
    return time_ns is not None and time_ns > 10**18


def format_time(time_ns: int) -> str | None:
    """RFC 3339 with nanoseconds, or None outside the calendar."""
    seconds, nanoseconds = divmod(time_ns, 10**9)
    return (second := _format_second(seconds)) and f"{second}.{nanoseconds:09d}Z"


@lru_cache(4)
def _format_second(seconds: int) -> str | None:
    try:
        return (EPOCH + timedelta(seconds=seconds)).isoformat()[:19]
    except OverflowError:
        return None


def parse_time(text: str) -> int:
    """Nanoseconds since the epoch. A time with no zone is UTC. Raises ValueError."""
    instant = datetime.fromisoformat(text.strip().upper())
    instant = instant.replace(microsecond=0, tzinfo=instant.tzinfo or UTC)
    fraction = re.search(r"[.,](\d+)", text)
    nanoseconds = int(fraction[1][:9].ljust(9, "0")) if fraction else 0
    return (instant - EPOCH) // timedelta(seconds=1) * 10**9 + nanoseconds
