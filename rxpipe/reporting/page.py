"""A report as one HTML page. It has no script, and loads nothing."""

import os
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.emitters.records import Emitter, Report, Session
from rxpipe.reporting import wording

_OPENING = '<!doctype html>\n<html lang="en">\n<meta name="generator" content="rxpipe report">\n'
_HEAD = """<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>rxpipe report</title>
"""
COLOURS = 8


def check_replaceable(path: Path) -> None:
    """Only an earlier report is overwritten."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder: give --html a file name")
        if path.is_file():
            with path.open("rb") as file:
                if not _OPENING.encode().startswith(file.read(len(_OPENING))):
                    raise InputError(f"{path} exists and is not a report: choose another file")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_page(report: Report, path: Path) -> None:
    check_replaceable(path)
    style = Path(__file__).with_name("page.css").read_text("utf-8")
    parts = [f"<h1>UWB devices</h1><p>{escape(wording.headline(report))}.</p>"]
    parts += (f'<p class="note">{escape(note)}.</p>' for note in wording.losses(report))
    for title, emitters, sessions in wording.by_run(report):
        parts += _run(title, emitters, sessions, report.run_seconds[emitters[0].run])
    page = f"{_OPENING}{_HEAD}<style>\n{style}</style>\n" + "\n".join(parts) + "\n</html>\n"
    try:
        os.makedirs(path.parent, exist_ok=True)
        path.write_bytes(page.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _run(title: str, emitters: list[Emitter], sessions: list[Session], seconds: float) -> list[str]:
    busiest, in_all = max(e.airtime_share for e in emitters), sum(e.airtime_share for e in emitters)
    parts = [
        f"<h2>{escape(title)}</h2><h3>Emitters</h3>",
        _table(wording.EMITTER_HEADS, map(wording.emitter_cells, emitters)),
        *(f'<p class="note">{escape(doubt)}.</p>' for doubt in wording.doubts(emitters)),
        "<h3>When each one sent</h3>",
        _chart("timeline", [(e.emitter, e.activity) for e in emitters], seconds, "s"),
        f"<h3>Share of airtime <small>{100 * in_all:.3g}% in all</small></h3>",
        _chart(
            "airtime",
            [(e.emitter, [(0.0, 100 * e.airtime_share)]) for e in emitters],
            100 * busiest,
            "%",
        ),
    ]
    if sessions:
        parts.append("<h3>Ranging sessions</h3>")
        parts.append(_table(wording.SESSION_HEADS, map(wording.session_cells, sessions)))
        parts += (f'<p class="note">{escape(doubt)}.</p>' for doubt in wording.doubts(sessions))
    for session in sessions:
        spans = [(s.emitter, 1e3 * s.at_s, 1e3 * (s.at_s + s.duration_s)) for s in session.round]
        rows = [(n, [(a, b) for own, a, b in spans if own == n]) for n in session.emitters]
        parts.append(f"<h3>A round of session {session.session}</h3>")
        parts.append(_chart("round", rows, max((end for *_, end in spans), default=0), "ms"))
        texts = wording.round_text(session), *map(wording.reply_text, session.replies)
        items = "".join(f"<li>{escape(text)}</li>" for text in texts)
        parts.append(f"<ul>{items}</ul>")
    return parts


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """On a phone each row becomes a card, whose labels are in `data-label`."""
    head = "".join(f"<th>{name}</th>" for name in heads)
    body = "\n".join(
        "<tr>"
        + "".join(f'<td data-label="{n}">{escape(c)}</td>' for n, c in zip(heads, row, strict=True))
        + "</tr>"
        for row in rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>"


def _chart(
    name: str, rows: Sequence[tuple[int, Sequence[tuple[float, float]]]], end: float, unit: str
) -> str:
    """A row of bars for each emitter, on one axis from 0 to `end`."""
    scale, parts = 100 / (end or 1), []
    for number, spans in rows:
        bars = "".join(
            f'<rect x="{a * scale:.2f}%" width="{max(0.3, (b - a) * scale):.2f}%" height="100%"/>'
            for a, b in spans
        )
        parts.append(f'<span>{number}</span><svg class="c{number % COLOURS}">{bars}</svg>')
    ticks = "".join(f"<span>{float(f'{end * part:.3g}'):g} {unit}</span>" for part in (0, 0.5, 1))
    return f'<div class="chart {name}">{"".join(parts)}<span></span><p>{ticks}</p></div>'
