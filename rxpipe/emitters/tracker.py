"""From messages to a report, in bounded memory."""

from collections import Counter, defaultdict
from copy import copy
from dataclasses import dataclass, field
from itertools import count

from rxpipe.blocks.messages import Detection, Gap, Message, Start, Status, Summary
from rxpipe.blocks.phy.channels import channel_at, nominal_carrier
from rxpipe.blocks.sinks.description import describe
from rxpipe.emitters.recent import RecentFrames
from rxpipe.emitters.records import Emitter, ListedFrame, Reply, Report, Session, Slot
from rxpipe.emitters.rounds import SessionTotals
from rxpipe.emitters.seen import Marks, Seen
from rxpipe.emitters.sighting import LONGEST_TEXT, Sighting, shown_address, sighting_of
from rxpipe.emitters.table import EmitterTable
from rxpipe.emitters.totals import Band, Totals

LISTED_FRAMES = 200
MOST_BANDS = 16
"""That keep recent frames. One that returns after more than these is tied by offset alone."""


@dataclass
class _Run:
    number: int
    sensor: str | None
    file: str | None
    rate: float | None = None
    seconds: float = 0.0
    channel_seconds: dict[str, float] = field(default_factory=dict)
    skipped: int = 0
    center_freq: float | None = None
    scans: bool = False
    detections: Seen = field(default_factory=Seen)
    gaps: Seen = field(default_factory=Seen)
    breaks: Marks = field(default_factory=Marks)
    """Gaps of unknown length."""
    retunes: Marks = field(default_factory=Marks)


class EmitterTracker:
    """Runs share no clock and no oscillator, so each has emitters of its own."""

    def __init__(self, most_emitters: int = 20_000, most_bands: int = MOST_BANDS) -> None:
        self._table = EmitterTable(most_emitters)
        self._most_runs, self._most_bands = 2 * most_emitters, most_bands
        self._runs: dict[str, _Run] = {}
        self._bands: dict[Band, RecentFrames] = {}
        self._first_frames: list[tuple[str, Sighting, str]] = []
        self._counts: Counter[str] = Counter()
        self._numbers = {"run": count(), "emitter": count(1), "session": count(1)}

    def add(self, message: Message) -> Sighting | None:
        """Returns what a frame tells, which `number_of` takes."""
        name = message.run[:LONGEST_TEXT]
        run = self._runs.get(name) or self._begin(name, message)
        if isinstance(message, Detection) and run.detections.is_new(message.seq):
            return self._add_detection(message, name, run)
        if isinstance(message, Gap) and run.gaps.is_new(message.seq):
            self._counts["gaps"] += message.cause != "retune"
            if message.cause == "retune":
                run.scans = True
                run.retunes.add(message.start_sample)
            if message.lost_samples is None:
                run.breaks.add(message.start_sample)
        if isinstance(message, Start | Status) and 1 <= message.rate <= 1e13:
            run.rate = message.rate
        if isinstance(message, Status | Summary) and run.rate:
            samples = message.samples_received + message.samples_lost
            run.seconds = max(run.seconds, samples / run.rate)
            run.channel_seconds = dict(list(message.channel_seconds.items())[:16])
            # Every run skips a little at its end.
            skipped = message.samples_skipped * (message.samples_skipped > 1e-3 * run.rate)
            self._counts["skipped"] += max(0, skipped - run.skipped)
            run.skipped = max(run.skipped, skipped)
        return None

    def number_of(self, frame: Sighting) -> int | None:
        """Its emitter's, as of the latest report."""
        emitter = self._table.emitters.get(frame.sender)
        return (emitter and emitter.number) or None

    def _begin(self, name: str, message: Message) -> _Run:
        if len(self._runs) > self._most_runs:
            used = {each.band.run for each in self._table.emitters.values()} | {
                b.run for b in self._bands
            }
            self._runs = {key: run for key, run in self._runs.items() if key in used}
        sensor, file = (text and text[-1000:] for text in (message.sensor, message.file))
        self._runs[name] = run = _Run(next(self._numbers["run"]), sensor, file)
        return run

    def _add_detection(self, detection: Detection, name: str, run: _Run) -> Sighting | None:
        self._counts["detections"] += 1
        signal, rate = detection.signal, run.rate
        if not rate and detection.duration_s > 0:  # Its `start` message was missed.
            rate = (detection.end_sample - detection.start_sample) / detection.duration_s
            run.rate = rate = float(f"{rate:.12g}") if 1 <= rate <= 1e13 else None
        if not (signal and rate and (signal.family or signal.code_index)):
            self._counts["unidentified"] += 1
            return None
        offset_known = signal.carrier_offset_hz is not None
        code = signal.code_index if 0 < (signal.code_index or 0) < 2**16 else None
        carrier = nominal_carrier(detection.center_freq, detection.tuned_freq)
        band = Band(name, carrier, (signal.family or "")[:20], code, offset_known)
        if not code:  # In a narrow slice, the code of some frames cannot be told.
            alike = [b for b in self._bands if b.code and b._replace(code=None) == band]
            band = alike[0] if len(alike) == 1 else band
        run.scans |= run.center_freq not in (None, band.center_freq)
        run.center_freq = band.center_freq
        recent = self._bands.pop(band, None) or RecentFrames(band, self._table)
        self._bands[band] = recent  # The one heard longest ago comes first.
        recent.scanned = run.scans
        marks = (
            run.breaks.before(detection.start_sample),
            run.retunes.before(detection.start_sample),
        )
        recent.add(frame := sighting_of(detection, signal, rate, *marks))
        run.seconds = max(run.seconds, detection.end_sample / rate, frame.time)
        if len(self._bands) > self._most_bands:
            self._bands.pop(next(iter(self._bands))).update(keep=0)
        if not self._counts["detections"] % 1024:
            self._prune()
        if len(self._first_frames) < LISTED_FRAMES:
            self._first_frames.append((name, frame, describe(detection)[:LONGEST_TEXT]))
        return frame

    def _prune(self) -> None:
        if self._table.is_full:
            self._table.prune({f.sender for recent in self._bands.values() for f in recent.frames})

    def report(self) -> Report:
        """Of all so far. An emitter or a session keeps its number from one report to the next."""
        for recent in self._bands.values():
            recent.update()
        self._prune()
        totals = {key: copy(emitter) for key, emitter in self._table.emitters.items()}
        for band, recent in self._bands.items():
            for frame in recent.frames:
                totals[frame.sender].add(frame, band)
        heard = sorted(
            (self._runs[now.band.run].number, now.first.time, key, self._table.emitters[key])
            for key, now in totals.items()
            if now.first
        )
        members: defaultdict[SessionTotals | None, list[Totals]] = defaultdict(list)
        for *_, emitter in heard:
            emitter.number = emitter.number or next(self._numbers["emitter"])
            members[emitter.session].append(emitter)
        sessions = [self._session(s, own) for s, own in members.items() if s and len(own) > 1]
        session_of = {number: each.session for each in sessions for number in each.emitters}
        emitters = [
            self._emitter(totals[each.key], each.number, session_of.get(each.number))
            for *_, each in heard
        ]
        return Report(
            emitters=emitters,
            sessions=sessions,
            run_seconds={each.run: self._runs[each.run].seconds for each in emitters},
            detections=self._counts["detections"],
            unidentified=self._counts["unidentified"],
            forgotten_frames=self._table.forgotten_frames,
            gaps=self._counts["gaps"],
            skipped_samples=self._counts["skipped"],
            frames=[
                ListedFrame(
                    run=run, at_s=round(frame.time, 9), emitter=self.number_of(frame), text=text
                )
                for run, frame, text in self._first_frames
            ],
            run_rates={each.run: self._runs[each.run].rate for each in emitters},
        )

    def _emitter(self, totals: Totals, number: int, session: int | None) -> Emitter:
        band, first, last = totals.band, totals.first, totals.last
        run, channel = self._runs[band.run], channel_at(band.center_freq)
        assert first and last
        # A scan hears a channel for only part of the run.
        scanned = run.channel_seconds.get(str(channel)) if len(run.channel_seconds) > 1 else None
        offset = round(totals.offset_sum / max(1, totals.offsets), -1) + 0.0
        return Emitter(
            emitter=number,
            session=session,
            address=totals.address and shown_address(totals.address),
            channel=channel,
            family=band.family or None,
            code_index=band.code,
            frames=totals.frames,
            carrier_offset_hz=offset if totals.offsets else None,
            snr_db=round(totals.snr_sum / totals.snrs, 1) if totals.snrs else None,
            interval_s=_rounded(totals.interval),
            first_seen_s=round(first.time, 9),
            last_seen_s=round(last.time, 9),
            first_seen=first.date,
            last_seen=last.date,
            airtime_share=min(1.0, totals.airtime / max(scanned or run.seconds, 1e-9)),
            doubt=totals.doubt,
            activity=totals.activity,
            run=band.run,
            sensor=run.sensor,
            file=run.file,
        )

    def _session(self, totals: SessionTotals, members: list[Totals]) -> Session:
        totals.number = totals.number or next(self._numbers["session"])
        numbers = {each.key: each.number for each in members}
        return Session(
            session=totals.number,
            emitters=[each.number for each in members],
            rounds=totals.rounds,
            block_s=_rounded(totals.block),
            slot_s=_rounded(totals.slot),
            protocol=min(totals.protocols) if len(totals.protocols) == 1 else None,
            round=[
                Slot(
                    emitter=numbers[frame.sender],
                    at_s=round(frame.time - totals.round[0].time, 9),
                    duration_s=frame.duration,
                    packet=frame.packet,
                    message=frame.message,
                )
                for frame in totals.round
                if frame.sender in numbers
            ],
            replies=[
                Reply(
                    emitter=numbers[sender],
                    to=numbers[to],
                    reply_s=round(seconds, 13),
                    own_clock_s=own and round(own, 13),
                    relation="answers" if answers else "follows",
                    error_s=round(error, 12) or None,
                )
                for sender, to, seconds, own, answers, error in totals.replies
                if sender in numbers and to in numbers
            ],
            run=members[0].band.run,
            doubt=totals.doubt,
        )


def _rounded(seconds: float | None) -> float | None:
    return seconds and round(seconds, 9)
