"""`rxpipe report`"""

import logging
import math
import textwrap
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from rxpipe.api.arguments import raise_all
from rxpipe.api.reports import Reporter
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.log_file import Log
from rxpipe.cli.flags import INPUT_FLAGS, flags_of
from rxpipe.cli.signals import stop_on_signals
from rxpipe.cli.terminal import fitted, json_text, width_of
from rxpipe.emitters.all_rounds import AllRounds
from rxpipe.emitters.records import Report, Round
from rxpipe.reporting import findings, wording
from rxpipe.reporting.page import PAGE, write_page
from rxpipe.settings.detect import Settings
from rxpipe.settings.toml_file import settings_from

log = logging.getLogger(__name__)

_INPUT = (
    "Recordings, logs that --log or --json wrote, folders of either, - for a log on standard "
    "input, or a live source until --duration or Ctrl-C."
)
LEAST_WANTED = ("airtime", "last", "first", "channel", "slot", "every", "code")
"""The columns that a narrow terminal does without, in turn."""


@flags_of(Settings, INPUT_FLAGS)
def report(
    inputs: Annotated[list[str] | None, typer.Argument(metavar="INPUT", help=_INPUT)] = None,
    logs: Annotated[
        list[str] | None, typer.Option("--log", metavar="FILE", help="Read this as a log.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a self-contained page.")
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a row for each frame, with who sent it."),
    ] = None,
    rounds: Annotated[
        bool,
        typer.Option(
            "--rounds", help="List the rounds that went wrong, or with --json all of them."
        ),
    ] = False,
    beside: Annotated[
        str | None,
        typer.Option(
            metavar="ADDR",
            help="The sniffer's antenna is at this device, so one side's stamps give a distance.",
        ),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read the options of `detect` from TOML.")
    ] = None,
    **values: Any,
) -> None:
    """Say which devices are there, who ranges with whom, and what goes wrong."""
    if not (logs or (inputs := inputs or settings_from(config, values)[0])):
        raise InputError("report needs an INPUT, such as a recording or a log")
    from rxpipe.reporting import frame_table

    if html:
        PAGE.check_replaceable(html)
    if csv:
        frame_table.check_csv(csv)
    options = values | {"config": config, "beside": beside}
    with closing(Reporter(options, keep_frames=bool(csv))) as reporter:
        all_rounds = AllRounds(reporter.tracker) if rounds else ()
        with stop_on_signals(stop := threading.Event()):
            found = reporter.read([*map(Log, logs or []), *(inputs or [])], stop)
        if found.detections or not reporter.errors:
            if csv:
                frame_table.write_csv(reporter.frames(), csv)
                log.info("wrote %s", csv)
            shown = {each.session for each in found.sessions}
            _show(found, (each for each in all_rounds if each.session in shown), json, html)
    if stop.is_set():
        log.warning("stopped early: this is a report of what was read so far")
    raise_all(reporter.errors)


def _show(found: Report, rounds: Iterable[Round], json: bool, html: Path | None) -> None:
    if html:
        write_page(found, html)
        log.info("wrote %s", html)
    if json:
        for record in chain(found.emitters, found.sessions, rounds):
            print(json_text(record.to_json()))
    else:
        print_report(found)
        names = findings.names_of(found.emitters)
        for each in rounds:
            if each.findings:
                print(findings.round_line(each, names))
    wording.warn_of_losses(found)


def print_report(found: Report) -> None:
    lines, names = [], findings.names_of(found.emitters)
    for title, emitters, sessions in wording.by_run(found):
        lines.append(f"== {title}")
        for session in sessions:
            lines.append(findings.verdict(session))
            lines += _wrapped(findings.finding_lines(session, names), "  ")
        lines += _wrapped(findings.emitter_lines(emitters, names), "")
        lines += [""] * (not lines[-1].startswith("=="))
        lines += _table(wording.EMITTER_HEADS, wording.emitter_rows(emitters))
        lines += [*wording.doubts(emitters), ""]
        if sessions:
            head, *rows = _table(wording.SESSION_HEADS, map(wording.session_cells, sessions))
            lines.append(head)
            for row, session in zip(rows, sessions, strict=True):
                texts = wording.round_text(session), *map(wording.reply_text, session.replies)
                lines += [row, *(f"{'':9}{text}" for text in texts)]
            lines += [*wording.doubts(sessions), ""]
    print(
        "\n".join(fitted(line, width_of()) for line in [*lines, wording.headline(found)]),
        flush=True,
    )


def _wrapped(sentences: Iterable[str], indent: str) -> Iterator[str]:
    for sentence in sentences:
        width = max(20, width_of() or 10**6)
        yield from textwrap.wrap(sentence, width, initial_indent=indent, subsequent_indent="    ")


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    table = [heads, *rows]
    widths = {n: max(map(len, column)) for n, column in enumerate(zip(*table, strict=True))}
    for head in LEAST_WANTED:
        if head in heads and sum(widths.values()) + 2 * len(widths) - 2 > (width_of() or math.inf):
            del widths[heads.index(head)]
    return ("  ".join(row[n].rjust(width) for n, width in widths.items()) for row in table)
