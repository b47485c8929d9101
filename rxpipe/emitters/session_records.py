"""From a session's totals to its records. Emitters get their numbers here, in place of keys."""

from collections.abc import Callable

from rxpipe.blocks.phy.channels import as_carrier
from rxpipe.emitters.findings import Fault
from rxpipe.emitters.records import Finding, Reply, Round, Session, Slot
from rxpipe.emitters.sessions import Heard, ReplyTotals, RoundTotals, SessionTotals
from rxpipe.emitters.totals import Totals

NumberOf = Callable[[int | None], int | None]
SELDOM = 0.1
"""A reply that is heard less often than this share of the same device's commonest is left out."""


def rounded(seconds: float | None, digits: int = 9) -> float | None:
    return seconds and round(seconds, digits)


def _finding(fault: Fault, number_of: NumberOf) -> Finding:
    return Finding(
        kind=fault.kind,
        emitter=number_of(fault.sender),
        role=fault.role,
        by_s=rounded(fault.by),
        other=number_of(fault.other),
        detail=fault.detail,
    )


def round_record(session: int, number: int, heard: Heard, number_of: NumberOf) -> Round:
    outcomes, faults, is_whole = heard.verdict
    return Round(
        session=session,
        number=number,
        at_s=round(heard.time, 9),
        findings=[_finding(fault, number_of) for fault in faults],
        complete=is_whole and not faults,
        slots=list(outcomes),
        time=heard.date,
    )


def session_record(
    session: SessionTotals, totals: RoundTotals, members: list[Totals], number_of: NumberOf
) -> Session:
    numbers, band = {each.key: each.number for each in members}, members[0].band
    carrier = as_carrier(band.center_freq) if band.offset_known else None
    findings = []
    for each in totals.faults.values():
        findings.append(finding := _finding(each.first, number_of))
        finding.count, finding.by_s = each.count, rounded(each.by.median) or None
        finding.first_s, finding.first_time = round(each.time, 9), each.date
    most = dict.fromkeys(numbers, 0)
    for kind, reply in totals.replies.items():
        most[kind.sender] = max(most.get(kind.sender, 0), reply.seconds.count)
    return Session(
        session=session.number,
        emitters=[each.number for each in members],
        rounds=totals.rounds,
        block_s=rounded(session.block),
        slot_s=rounded(session.slot),
        protocol=min(session.protocols) if len(session.protocols) == 1 else None,
        round=[
            Slot(
                emitter=number_of(slot.frame.sender) or 0,
                at_s=round(slot.at, 9),
                duration_s=slot.frame.duration,
                packet=slot.frame.packet,
                message=slot.frame.message,
                role=slot.role,
            )
            for slot in session.usual
        ],
        replies=[
            _reply(numbers[kind.sender], numbers[kind.to], kind.answers, reply, carrier)
            for kind, reply in totals.replies.items()
            if kind.sender in numbers and kind.to in numbers
            if reply.seconds.count > SELDOM * most[kind.sender]
        ],
        run=band.run,
        doubt=session.doubt,
        rounds_complete=totals.complete,
        rounds_unjudged=totals.unjudged,
        findings=sorted(findings, key=lambda each: (each.kind == "not-heard", -each.count)),
    )


def _reply(emitter: int, to: int, answers: bool, own: ReplyTotals, carrier: float | None) -> Reply:
    seconds = own.seconds.median
    return Reply(
        emitter=emitter,
        to=to,
        reply_s=round(seconds, 13),
        own_clock_s=round(seconds * (1 + own.offsets.median / carrier), 13) if carrier else None,
        relation="answers" if answers else "follows",
        error_s=round(own.error, 12) or None,
        count=own.seconds.count,
        deviation_s=rounded(own.seconds.deviation, 13),
    )
