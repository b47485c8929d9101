"""A report in words and cells, for the terminal and the page alike."""

import logging
from collections.abc import Iterator, Sequence
from heapq import nlargest

from rxpipe.blocks.units import digits_borne, si
from rxpipe.emitters.records import Emitter, Reply, Report, Session

log = logging.getLogger(__name__)

MOST_SHOWN, MOST_SLOTS = 200, 16
CLOCK_SECONDS = 600
"""From here on, times are given as a clock shows them."""
DATED = ", first frame at "
EMITTER_HEADS = (
    *("emitter", "session", "address", "channel", "code", "frames"),
    *("offset", "SNR", "every", "first", "last", "airtime"),
)
SESSION_HEADS = ("session", "protocol", "emitters", "rounds", "block", "slot")
PROTOCOLS = {
    "fira": "FiRa",
    "ccc": "CCC",
    "aliro": "Aliro",
    "decawave": "Decawave",
    "arduino": "Arduino",
    "loco": "Loco",
}


def busiest(emitters: list[Emitter]) -> list[Emitter]:
    """As many as a table can show, in their own order."""
    shown = {each.emitter for each in nlargest(MOST_SHOWN, emitters, key=lambda each: each.frames)}
    return [each for each in emitters if each.emitter in shown]


def by_run(report: Report) -> Iterator[tuple[str, list[Emitter], list[Session]]]:
    """Each run's title, with what is shown of it."""
    runs: dict[str, list[Emitter]] = {}
    for emitter in busiest(report.emitters):
        runs.setdefault(emitter.run, []).append(emitter)
    for run, emitters in runs.items():
        first, wanted = emitters[0], {each.session for each in emitters}
        seconds = report.run_seconds[run] - report.run_heard_from_s.get(run, 0.0)
        title = f"{first.file or first.sensor or run}, {_time(seconds, 3)}"
        title += f"{DATED}{first.first_seen[:19]}Z" if first.first_seen else ""
        yield title, emitters, [each for each in report.sessions if each.session in wanted]


def emitter_rows(emitters: list[Emitter]) -> list[list[str]]:
    """Of one run."""
    by_clock = is_long(emitters)
    return [_emitter_cells(each, by_clock) for each in emitters]


def is_long(emitters: list[Emitter]) -> bool:
    return max(each.last_seen_s for each in emitters) >= CLOCK_SECONDS


def _emitter_cells(emitter: Emitter, by_clock: bool) -> list[str]:
    offset, snr = emitter.carrier_offset_hz, emitter.snr_db
    return [
        f"{emitter.emitter}{'?' * bool(emitter.doubt)}",
        str(emitter.session or "-"),
        emitter.address or "-",
        "-" if emitter.channel is None else str(emitter.channel),
        str(emitter.code_index or emitter.family),
        f"{emitter.frames:,}",
        "-" if offset is None else f"{offset / 1e3:+z.1f} kHz",
        "-" if snr is None else f"{snr:z.0f} dB",
        _time(emitter.interval_s, 4),
        _moment(emitter.first_seen_s, emitter.first_seen if by_clock else None),
        _moment(emitter.last_seen_s, emitter.last_seen if by_clock else None),
        percent(emitter.airtime_share),
    ]


def session_cells(session: Session) -> list[str]:
    return [
        f"{session.session}{'?' * bool(session.doubt)}",
        PROTOCOLS.get(session.protocol or "", session.protocol or "-"),
        ", ".join(map(str, session.emitters)),
        f"{session.rounds:,}",
        _time(session.block_s, 6),
        _time(session.slot_s, 4),
    ]


def reply_text(reply: Reply) -> str:
    """With no more decimals than its error bears."""
    decimals = digits_borne(5e-6, reply.error_s, 5) - 1
    text = (
        f"{reply.emitter} {reply.relation} {reply.to} after {1e6 * reply.reply_s:,.{decimals}f} us"
    )
    own = reply.own_clock_s
    text += f", or {1e6 * own:,.{decimals}f} us by its own clock" if own else ""
    spread = f", deviation {si(reply.deviation_s, 's', 2)}" if reply.deviation_s else ""
    return f"{text} ({_counted(reply.count, 'time')}{spread})"


def round_text(session: Session) -> str:
    """Who sends what in one round, by its role or else by the packet type."""
    slots = [f"{slot.emitter} {slot.role or slot.packet}".strip() for slot in session.round]
    return f"a round: {', '.join(slots[:MOST_SLOTS])}{', ...' * (len(slots) > MOST_SLOTS)}"


def doubts(records: Sequence[Emitter | Session]) -> list[str]:
    numbers: dict[str, list[str]] = {}
    for each in records:
        if each.doubt:
            number = each.emitter if isinstance(each, Emitter) else each.session
            numbers.setdefault(each.doubt, []).append(f"{each.type} {number}?")
    return [f"{', '.join(some)}: {doubt}" for doubt, some in numbers.items()]


def headline(report: Report) -> str:
    emitters, sessions = _counted(len(report.emitters), "emitter"), len(report.sessions)
    text = f"{emitters} and {_counted(sessions, 'ranging session')}"
    text += f" in {_counted(report.detections, 'detection')}"
    return text + f"; the {MOST_SHOWN} busiest are shown" * (len(report.emitters) > MOST_SHOWN)


def losses(report: Report) -> list[str]:
    """All that the tables leave out."""
    notes = {
        "damaged log line(s) were skipped": report.damaged_lines,
        "detection(s) show no preamble, or were not analysed, and have no emitter": (
            report.unidentified
        ),
        "frame(s) of the rarest emitters were left out, to bound memory": report.forgotten_frames,
        "gap(s) in the samples may hide frames": report.gaps,
        "sample(s) were not analysed, and may hide frames": report.skipped_samples,
    }
    return [f"{number:,} {text}" for text, number in notes.items() if number]


def warn_of_losses(report: Report) -> None:
    for note in *report.remarks, *losses(report):
        log.warning("%s", note)


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def percent(share: float) -> str:
    return "<0.001%" if 0 < share < 1e-5 else f"{100 * share:.3g}%"


def _moment(seconds: float, date: str | None) -> str:
    return clock_time(date) if date else _time(seconds, 4)


def clock_time(date: str) -> str:
    return f"{date[5:10]} {date[11:19]}"


def _time(seconds: float | None, digits: int) -> str:
    if seconds is None:
        return "-"
    return long_time(seconds) if seconds >= CLOCK_SECONDS else si(seconds, "s", digits)


def long_time(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02} h"
