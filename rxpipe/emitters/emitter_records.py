"""From emitters' totals to their records, with their distances and unanswered polls."""

from collections import defaultdict

from rxpipe.blocks.phy.channels import channel_at
from rxpipe.blocks.ranging_messages import BROADCAST
from rxpipe.emitters.distances import ANTENNA_DELAY, MISFIT, TOO_ROUGH
from rxpipe.emitters.records import Emitter, Range, Session
from rxpipe.emitters.run import Run
from rxpipe.emitters.session_records import rounded
from rxpipe.emitters.sighting import other_settings, shown_address
from rxpipe.emitters.totals import Totals

REMARKS = {
    MISFIT: "the stamps of {} exchange(s) do not fit the times on the air, and give no distance",
    TOO_ROUGH: "a slice's times are too rough for --beside, so {} exchange(s) give no distance",
}
FEWEST_POLLS, MOST_COMPARED = 3, 64
"""Fewer polls may have been cut off from their answers. The second bounds a search."""


def emitter_records(
    heard: list[Totals], sessions: list[Session], runs: dict[str, Run]
) -> list[Emitter]:
    session_of = {number: each.session for each in sessions for number in each.emitters}
    records = {e.key: _record(e, session_of.get(e.number), runs[e.band.run]) for e in heard}
    owners: defaultdict[tuple[str, str | None], list[Totals]] = defaultdict(list)
    alone: defaultdict[str, list[Totals]] = defaultdict(list)
    for each in heard:
        owners[each.band.run, each.address].append(each)
        if each.number not in session_of and len(alone[each.band.run]) < MOST_COMPARED:
            alone[each.band.run].append(each)
    for each in heard:
        record, run = records[each.key], each.band.run
        for (basis, to), spread in each.results.items():
            own = owners[run, to][:MOST_COMPARED]
            peer = max(own, key=lambda other: other.session is each.session, default=None)
            if basis in REMARKS:
                record.remarks.append(REMARKS[basis].format(spread.count))
            elif basis == ANTENNA_DELAY:
                records[peer.key if peer else each.key].antenna_delay_error_s = round(
                    spread.median, 12
                )
            else:
                distance = Range(
                    to=peer.number if peer else None,
                    distance_m=round(spread.median, 3),
                    deviation_m=rounded(spread.deviation, 3),
                    count=spread.count,
                    basis=basis,
                    to_address=shown_address(to),
                )
                record.ranges.append(distance)
        record.ranges.sort(key=lambda distance: (distance.to or 0, distance.basis))
        for dst, count in each.polls.items():
            named = owners[run, dst][:MOST_COMPARED] if dst not in (None, BROADCAST) else None
            if count >= FEWEST_POLLS and not _is_answered(each, record, named):
                record.unanswered_polls += count
                record.remarks.append(_unanswered(each, dst, count, named or alone[run]))
    return list(records.values())


def _is_answered(poller: Totals, record: Emitter, named: list[Totals] | None) -> bool:
    """`named` are those that have the address that its polls go to, unless they go to all."""
    is_member = named is None or any(other.session is poller.session for other in named)
    return record.session is not None and is_member


def _unanswered(poller: Totals, to: str | None, count: int, others: list[Totals]) -> str:
    whom = f" to {shown_address(to)}" if to and to != BROADCAST else ""
    text = f"no answer was heard to its {count:,} polls{whom}"
    for other in sorted(others, key=lambda each: -each.frames):
        assert other.last and poller.last
        theirs, own = channel_at(other.band.center_freq), channel_at(poller.band.center_freq)
        changes = f"channel {theirs} instead of {own}" * (theirs != own)
        # The packet type and the bit rate differ between one device's own frames.
        if other is not poller and (
            changes := changes or other_settings(other.last, poller.last, 3)
        ):
            return f"{text}; emitter {other.number} is heard on other settings: {changes}"
    return text


def _record(totals: Totals, session: int | None, run: Run) -> Emitter:
    band, first, last = totals.band, totals.first, totals.last
    channel = channel_at(band.center_freq)
    assert first and last
    # A scan hears a channel for only part of the run.
    scanned = run.channel_seconds.get(str(channel)) if len(run.channel_seconds) > 1 else None
    seconds = run.heard_seconds * (scanned / run.seconds if scanned and run.seconds else 1.0)
    offset = round(totals.offset_sum / max(1, totals.offsets), -1) + 0.0
    return Emitter(
        emitter=totals.number,
        session=session,
        address=totals.address and shown_address(totals.address),
        channel=channel,
        family=band.family or None,
        code_index=band.code,
        frames=totals.frames,
        carrier_offset_hz=offset if totals.offsets else None,
        snr_db=round(totals.snr_sum / totals.snrs, 1) if totals.snrs else None,
        interval_s=rounded(totals.interval),
        first_seen_s=round(first.time, 9),
        last_seen_s=round(last.time, 9),
        first_seen=first.date,
        last_seen=last.date,
        airtime_share=min(1.0, totals.airtime / max(seconds, 1e-9)),
        doubt=totals.doubt,
        activity=totals.activity,
        run=band.run,
        sensor=run.sensor,
        file=run.file,
        frames_by_hour=totals.hours,
    )
