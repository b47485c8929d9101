"""The report's charts. Each has a row of bars for each emitter, on one axis."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from html import escape
from typing import NamedTuple

from rxpipe.blocks.clock import format_time, parse_time
from rxpipe.emitters.records import Emitter, Session
from rxpipe.emitters.totals import MOST_HOURS
from rxpipe.reporting import wording

COLOURS = 8
HOUR_SECONDS = 3600
TICKS = (0, 0.5, 1)


class Bar(NamedTuple):
    start: float
    stop: float
    height: float = 1.0
    title: str = ""


def timeline(emitters: list[Emitter], start: float, end: float) -> str:
    rows = [(e.emitter, [Bar(max(a, start), b) for a, b in e.activity]) for e in emitters]
    ticks = (_moment(start + part * (end - start), emitters) for part in TICKS)
    return _chart("timeline", rows, start, end, ticks)


def _moment(seconds: float, emitters: list[Emitter]) -> str:
    if not wording.is_long(emitters):
        return _number(seconds, "s")
    # Gaps of unknown length part the clock from the samples, so the nearest frame sets it.
    known = [(e.first_seen_s, e.first_seen) for e in emitters]
    known += [(e.last_seen_s, e.last_seen) for e in emitters]
    at, date = min(known, key=lambda each: abs(each[0] - seconds))
    with suppress(ValueError):
        if date := date and format_time(parse_time(date) + round(1e9 * (seconds - at))):
            return f"{wording.clock_time(date)} UTC"
    return wording.long_time(seconds)


def hours(emitters: list[Emitter]) -> list[str]:
    """A heading and a chart, if the frames span more than an hour."""
    seconds = max(e.last_seen_s for e in emitters) - min(e.first_seen_s for e in emitters)
    is_dated = any(each.first_seen for each in emitters)
    counts = {each.emitter: _by_hour(each, is_dated) for each in emitters}
    if seconds <= HOUR_SECONDS or not any(counts.values()):
        return []
    end = max(hour for own in counts.values() for hour in own) + 1
    start = min(hour for own in counts.values() for hour in own if hour >= end - MOST_HOURS)
    rows = []
    for number, own in counts.items():
        most = max(own.values(), default=1)
        bars = [
            Bar(hour, hour + 0.9, count / most, f"{_hour_name(hour, is_dated)}: {count:,} frames")
            for hour, count in own.items()
            if hour >= start
        ]
        rows.append((number, bars))
    ticks = (_hour_name(start + part * (end - start), is_dated) for part in TICKS)
    return [
        "<h3>Frames by the hour <small>each row up to its own busiest hour</small></h3>",
        _chart("hours", rows, start, end, ticks),
    ]


def _by_hour(emitter: Emitter, is_dated: bool) -> dict[int, int]:
    """Hours count from 1970, or without a clock from the start of the run."""
    counts = {}
    for name, count in emitter.frames_by_hour.items():
        with suppress(ValueError):  # Anyone can publish a message.
            counts[parse_time(name) // (HOUR_SECONDS * 10**9) if is_dated else int(name)] = count
    return counts


def _hour_name(hour: float, is_dated: bool) -> str:
    date = is_dated and format_time(round(hour * HOUR_SECONDS) * 10**9)
    return f"{date[5:10]} {date[11:16]} UTC" if date else wording.long_time(hour * HOUR_SECONDS)


def airtime(emitters: list[Emitter]) -> str:
    most = max(each.airtime_share for each in emitters)
    rows = [(each.emitter, [Bar(0, each.airtime_share)]) for each in emitters]
    return _chart("airtime", rows, 0, most, (wording.percent(part * most) for part in TICKS))


def usual_round(session: Session) -> str:
    rows = [
        (number, [Bar(s.at_s, s.at_s + s.duration_s) for s in session.round if s.emitter == number])
        for number in session.emitters
    ]
    end = max((slot.at_s + slot.duration_s for slot in session.round), default=0)
    return _chart("round", rows, 0, end, (_number(1e3 * part * end, "ms") for part in TICKS))


def _number(value: float, unit: str) -> str:
    return f"{float(f'{value:.3g}'):g} {unit}"


def _chart(
    name: str, rows: Sequence[tuple[int, list[Bar]]], start: float, end: float, ticks: Iterable[str]
) -> str:
    scale, parts = 100 / (end - start or 1), []
    for number, bars in rows:
        shapes = "".join(_rectangle(each, start, scale) for each in bars)
        parts.append(f'<span>{number}</span><svg class="c{number % COLOURS}">{shapes}</svg>')
    axis = "".join(f"<span>{escape(each)}</span>" for each in ticks)
    return f'<div class="chart {name}">{"".join(parts)}<span></span><p>{axis}</p></div>'


def _rectangle(bar: Bar, start: float, scale: float) -> str:
    """Even the smallest stays visible."""
    width, height = max(0.3, (bar.stop - bar.start) * scale), max(5, 100 * bar.height)
    place = f'x="{(bar.start - start) * scale:.2f}%" width="{width:.2f}%" height="{height:.0f}%"'
    if not bar.title:
        return f"<rect {place}/>"
    return f'<rect {place} y="{100 - height:.0f}%"><title>{escape(bar.title)}</title></rect>'
