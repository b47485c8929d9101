"""What went wrong in ranging, and how far apart the devices are, in plain sentences."""

from collections.abc import Iterator
from typing import NamedTuple

from rxpipe.blocks.units import si
from rxpipe.emitters.records import Emitter, Finding, Range, Report, Round, Session

MARKS = {
    "ok": "·",
    "missing": "M",
    "late": "L",
    "early": "E",
    "collision": "C",
    "bad-fcs": "F",
    "other-settings": "S",
    "shared-address": "A",
    "not-heard": "?",
}
"""How a grid of rounds shows each outcome of a slot."""
BASES = {
    "reported": "as it reports",
    "timestamps": "from both sides' time stamps",
    "beside": "from its time stamps and the sniffer's place",
}
MOST_FINDINGS = 12
Names = dict[int | None, str]


def names_of(emitters: list[Emitter]) -> Names:
    return {
        each.emitter: f"emitter {each.emitter}" + f" ({each.address})" * bool(each.address)
        for each in emitters
    }


def _name(names: Names, number: int | None) -> str:
    return names.get(number, f"emitter {number}" if number else "another emitter")


def finding_text(finding: Finding, names: Names) -> str:
    who, other = _name(names, finding.emitter), _name(names, finding.other)
    frame, by = f"the {finding.role or 'frame'} of {who}", si(finding.by_s or 0, "s", 3)
    onto = f", on top of a frame of {other}" * bool(finding.other)
    return {
        "missing": f"{frame} is missing",
        "late": f"{frame} is {by} late{onto}",
        "early": f"{frame} is {by} early{onto}",
        "collision": f"{frame} collides with a frame of {other}",
        "bad-fcs": f"{frame} has a bad FCS",
        "other-settings": f"{frame} has {finding.detail}",
        "shared-address": f"{who} shares its address with {other}",
        "not-heard": f"{frame} was not heard well, and is not blamed, since {finding.detail}",
    }[finding.kind]


def _when(seconds: float | None, time: str | None) -> str:
    return f"{time[:23].replace('T', ' ')} UTC" if time else f"{seconds or 0:.6f} s"


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def verdict(session: Session) -> str:
    text = f"{session.rounds_complete:,} of {session.rounds:,} rounds complete"
    unjudged = f"; {session.rounds_unjudged:,} cut off, or unlike the usual round"
    return f"Session {session.session}: {text}{unjudged * bool(session.rounds_unjudged)}."


def finding_lines(session: Session, names: Names) -> list[str]:
    lines = [
        _sentence(
            f"in {each.count:,} round{'s' * (each.count != 1)}, {finding_text(each, names)}; "
            f"first at {_when(each.first_s, each.first_time)}"
        )
        for each in session.findings[:MOST_FINDINGS]
    ]
    more = len(session.findings) - MOST_FINDINGS
    return lines + [f"--json has {more} more findings."] * (more > 0)


def round_line(each: Round, names: Names) -> str:
    texts = "; ".join(finding_text(finding, names) for finding in each.findings)
    return (
        f"Session {each.session}, round {each.number}, at {_when(each.at_s, each.time)}: {texts}."
    )


def _range_text(distance: Range, names: Names) -> str:
    to = names.get(distance.to, f"address {distance.to_address}")
    spread = f", deviation {distance.deviation_m:.3f} m" if distance.deviation_m is not None else ""
    values = f"{distance.count:,} value{'s' * (distance.count != 1)}{spread}"
    return f"is {distance.distance_m:z.3f} m from {to}, {BASES[distance.basis]} ({values})"


def emitter_lines(emitters: list[Emitter], names: Names) -> Iterator[str]:
    for each in emitters:
        name = names[each.emitter]
        yield from (_sentence(f"{name}: {remark}") for remark in each.remarks)
        yield from (_sentence(f"{name} {_range_text(own, names)}") for own in each.ranges)
        if (error := each.antenna_delay_error_s) is not None:
            way = "short" if error > 0 else "long"
            yield _sentence(
                f"the antenna delay of {name} is set {1e9 * abs(error):.2f} ns too {way}, "
                "for sending and receiving together"
            )


class Grid(NamedTuple):
    """A session's rounds by its slots."""

    numbers: list[int]
    rows: list[tuple[str, list[str]]]
    """Each slot's name, and its outcome in each round."""


def grid_of(session: Session, report: Report) -> Grid:
    size = len(session.round)
    rounds = [r for r in report.rounds if r.session == session.session and len(r.slots) == size]
    rows = [
        (f"{slot.emitter} {slot.role or slot.packet}", [each.slots[n] for each in rounds])
        for n, slot in enumerate(session.round)
    ]
    return Grid([each.number for each in rounds], rows)


def grid_legend() -> str:
    return ", ".join(
        f"{mark} {kind.replace('-', ' ').replace('fcs', 'FCS')}" for kind, mark in MARKS.items()
    )
