"""A report as one HTML page."""

from collections.abc import Iterable
from datetime import UTC, datetime
from html import escape
from pathlib import Path

from rxpipe.blocks.units import si
from rxpipe.emitters.records import Emitter, ListedFrame, Report, Session
from rxpipe.reporting import charts, findings, wording
from rxpipe.reporting.html_file import HtmlFile, table

PAGE = HtmlFile("report", "report")
LEGEND = {
    "Emitter": "One device, with one number and colour in every chart. A ? marks a doubt.",
    "Offset": "How far its carrier lies from the centre. Each crystal has its own.",
    "Every": "The time after which it sends again.",
    "First, last": "When its first and last frames came: from the start of the run, or in a long "
    "run by the UTC clock.",
    "RMARKER": "The instant at the end of a frame's preamble, by which devices time it.",
    "Round, block, slot": "One exchange, and the times between rounds and between frames.",
    "SP0 to SP3": "Packet types. SP0 has only bytes, and SP3 only a secure sequence for timing.",
    "Answers, follows": "It replies to that emitter, or is only known to send next.",
    "By its own clock": "The time between the two RMARKERs as the sniffer hears them, converted to "
    "the replier's crystal. It includes the flight.",
    "Not heard": "The fault may be the sniffer's, so no device is blamed.",
}


def write_page(report: Report, path: Path) -> None:
    parts = [f"<h1>UWB devices</h1><p>{escape(wording.headline(report))}.</p>"]
    parts += (
        f'<p class="note">{escape(note)}.</p>'
        for note in (*report.remarks, *wording.losses(report))
    )
    for title, emitters, sessions in wording.by_run(report):
        run = emitters[0].run
        parts += [f"<h2>{escape(title.partition(wording.DATED)[0])}</h2>", _facts(report, emitters)]
        parts += _findings(report, emitters, sessions)
        parts += _run(
            emitters, sessions, report.run_heard_from_s.get(run, 0.0), report.run_seconds[run]
        )
        parts += _frames([each for each in report.frames if each.run == run], emitters)
    terms = "".join(f"<dt>{term}</dt><dd>{meaning}</dd>" for term, meaning in LEGEND.items())
    made = f"<p><small>Made on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC.</small></p>"
    PAGE.write(path, [*parts, f"<h2>Legend</h2><dl>{terms}</dl>", made])


def _findings(report: Report, emitters: list[Emitter], sessions: list[Session]) -> list[str]:
    names, parts = findings.names_of(report.emitters), []
    for session in sessions:
        parts.append(f"<h3>{findings.verdict(session)}</h3>")
        parts += [_sentences(findings.finding_lines(session, names)), _grid(session, report)]
    return [*parts, _sentences(findings.emitter_lines(emitters, names))]


def _sentences(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return items and f'<ul class="summary">{items}</ul>'


def _grid(session: Session, report: Report) -> str:
    grid = findings.grid_of(session, report)
    if len(grid.numbers) < 2:
        return ""
    head = "".join(f'<th scope="col">{number}</th>' for number in grid.numbers)
    rows = "".join(
        f'<tr><th scope="row">{escape(name)}</th>'
        + "".join(
            f'<td class="{kind}" title="{kind}">{findings.MARKS.get(kind, "")}</td>'
            for kind in kinds
        )
        + "</tr>"
        for name, kinds in grid.rows
    )
    part = "The first faulty rounds and the latest rounds. " * (len(grid.numbers) < session.rounds)
    return (
        f'<div class="rounds" tabindex="0"><table><tr><th>Round</th>{head}</tr>{rows}</table></div>'
        f"<small>{part}{findings.grid_legend()}</small>"
    )


def _facts(report: Report, emitters: list[Emitter]) -> str:
    first, rate = emitters[0], report.run_rates.get(emitters[0].run)
    date = f"{first.first_seen[:19].replace('T', ' ')} UTC" if first.first_seen else None
    facts = {
        "First frame": date or "undated, since the source had no clock",
        "Sensor": first.sensor or "unnamed",
        "Sample rate": si(rate, "S/s", 7) if rate else "unknown",
    }
    terms = "".join(f"<dt>{term}</dt><dd>{escape(text)}</dd>" for term, text in facts.items())
    return f"<dl>{terms}</dl>"


def _frames(frames: list[ListedFrame], emitters: list[Emitter]) -> list[str]:
    total = sum(each.frames for each in emitters)
    part = f" <small>the first {len(frames)} of {total:,}</small>" * (len(frames) < total)
    items = "".join(
        f'<li><span>{each.at_s:.6f} s</span><b class="c{(each.emitter or 0) % charts.COLOURS}">'
        f"{each.emitter or '-'}</b><span>{escape(each.text)}</span></li>"
        for each in frames
    )
    return [f'<h3>Frames{part}</h3><ol class="frames">{items}</ol>'] if frames else []


def _run(emitters: list[Emitter], sessions: list[Session], start: float, end: float) -> list[str]:
    in_all = sum(e.airtime_share for e in emitters)
    parts = [
        "<h3>Emitters</h3>",
        table(wording.EMITTER_HEADS, wording.emitter_rows(emitters)),
        *(f'<p class="note">{escape(doubt)}.</p>' for doubt in wording.doubts(emitters)),
        "<h3>When each one sent</h3>",
        charts.timeline(emitters, start, end),
        *charts.hours(emitters),
        f"<h3>Share of airtime <small>{escape(wording.percent(in_all))} in all</small></h3>",
        charts.airtime(emitters),
    ]
    if sessions:
        parts.append("<h3>Ranging sessions</h3>")
        parts.append(table(wording.SESSION_HEADS, map(wording.session_cells, sessions)))
        parts += (f'<p class="note">{escape(doubt)}.</p>' for doubt in wording.doubts(sessions))
    for session in sessions:
        parts += [f"<h3>A round of session {session.session}</h3>", charts.usual_round(session)]
        texts = wording.round_text(session), *map(wording.reply_text, session.replies)
        items = "".join(f"<li>{escape(text)}</li>" for text in texts)
        parts.append(f"<ul>{items}</ul>")
    return parts
