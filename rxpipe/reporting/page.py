"""A report as one HTML page."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

from rxpipe.emitters.records import Emitter, Report, Session
from rxpipe.reporting import wording
from rxpipe.reporting.html_file import HtmlFile, table

PAGE = HtmlFile("report", "report")
COLOURS = 8


def write_page(report: Report, path: Path) -> None:
    parts = [f"<h1>UWB devices</h1><p>{escape(wording.headline(report))}.</p>"]
    parts += (f'<p class="note">{escape(note)}.</p>' for note in wording.losses(report))
    for title, emitters, sessions in wording.by_run(report):
        parts += _run(title, emitters, sessions, report.run_seconds[emitters[0].run])
    PAGE.write(path, parts)


def _run(title: str, emitters: list[Emitter], sessions: list[Session], seconds: float) -> list[str]:
    busiest, in_all = max(e.airtime_share for e in emitters), sum(e.airtime_share for e in emitters)
    parts = [
        f"<h2>{escape(title)}</h2><h3>Emitters</h3>",
        table(wording.EMITTER_HEADS, map(wording.emitter_cells, emitters)),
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
        parts.append(table(wording.SESSION_HEADS, map(wording.session_cells, sessions)))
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
