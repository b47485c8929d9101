"""From messages to a report, in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import lru_cache
from itertools import count
from math import inf

from rxpipe.blocks.messages import Detection, Gap, Message, Signal
from rxpipe.blocks.phy.channels import nominal_carrier
from rxpipe.blocks.sinks.description import describe
from rxpipe.emitters.air import Air
from rxpipe.emitters.emitter_records import emitter_records
from rxpipe.emitters.recent import KEPT_FRAMES, RecentFrames
from rxpipe.emitters.records import ListedFrame, Report
from rxpipe.emitters.run import Run
from rxpipe.emitters.session_records import round_record, session_record
from rxpipe.emitters.sessions import Heard, SessionTotals
from rxpipe.emitters.sighting import LONGEST_TEXT, Sighting, sighting_of
from rxpipe.emitters.table import EmitterTable
from rxpipe.emitters.totals import Band, Totals

PASS_FRAMES = 4096
LISTED_FRAMES = 200
MOST_BANDS = 16
"""That keep recent frames. One that returns after more than these is tied by offset alone."""
Channel = tuple[str, float | None]
"""A run, and a centre frequency. The bands of one channel are judged together."""


@lru_cache(256)
def _band_of(
    run: str, center: float | None, tuned: float | None, family: str, code: int | None, known: bool
) -> Band:
    code = code if 0 < (code or 0) < 2**16 else None
    return Band(run, nominal_carrier(center, tuned), family, code, known)


class EmitterTracker:
    """Runs share no clock and no oscillator, so each has emitters of its own."""

    def __init__(
        self, most_emitters: int = 20_000, most_bands: int = MOST_BANDS, beside: str | None = None
    ) -> None:
        """The sniffer's antenna is `beside` the device with this address."""
        self._table, self._beside = EmitterTable(most_emitters), beside
        self._most_runs, self._most_bands = 2 * most_emitters, most_bands
        self._runs: dict[str, Run] = {}
        self._bands: dict[Band, RecentFrames] = {}
        self._first_frames: list[tuple[str, Sighting, str]] = []
        self._counts: Counter[str] = Counter()
        self._numbers = {"run": count(), "emitter": count(1), "session": count(1)}
        self.sessions: dict[int, SessionTotals] = {}
        """Those of the latest report, by key."""
        self._session_of: dict[int | None, int | None] = {}
        self.on_detection: list[Callable[[Detection, Sighting | None], None]] = []
        self.on_round: list[Callable[[int, int, Heard], None]] = []
        """Each is given each round once that is settled, with its session's key and its number."""

    def add(self, message: Message, is_wanted: bool = True) -> Sighting | None:
        """Returns what a frame tells, which `number_of` takes.

        A detection that a filter did not want leaves a hole, in which no frame counts as missing.
        """
        name = message.run[:LONGEST_TEXT]
        run = self._runs.get(name) or self._begin(name, message)
        if not isinstance(message, Detection):
            if isinstance(message, Gap) and run.gaps.is_new(message.seq):
                self._counts["gaps"] += message.cause != "retune"
                run.add_gap(message)
            self._counts["skipped"] += run.add_news(message)
        elif not is_wanted:
            run.note_beginning(message)
        elif run.detections.is_new(message.seq):
            frame = self._add_detection(message, name, run)
            for listener in self.on_detection:
                listener(message, frame)
            return frame
        return None

    def has_seen(self, detection: Detection) -> bool:
        run = self._runs.get(detection.run[:LONGEST_TEXT])
        return run is not None and detection.seq in run.detections

    def number_of(self, frame: Sighting) -> int | None:
        """Its emitter's, as of the latest report."""
        return self.number_of_key(frame.sender)

    def number_of_key(self, key: int | None) -> int | None:
        emitter = self._table.emitters.get(key or 0)
        return (emitter and emitter.number) or None

    def session_of(self, emitter: int | None) -> int | None:
        """By number, as of the latest report."""
        return self._session_of.get(emitter)

    def unsettled_frames(self) -> set[Sighting]:
        """Those that a later pass may still give to another emitter."""
        return {frame for recent in self._bands.values() for frame in recent.frames}

    def _begin(self, name: str, message: Message) -> Run:
        if len(self._runs) > self._most_runs:
            used = {each.band.run for each in self._table.emitters.values()}
            used |= {band.run for band in self._bands}
            self._runs = {key: run for key, run in self._runs.items() if key in used}
        sensor, file = (text and text[-1000:] for text in (message.sensor, message.file))
        self._runs[name] = run = Run(next(self._numbers["run"]), sensor, file)
        return run

    def _add_detection(self, detection: Detection, name: str, run: Run) -> Sighting | None:
        self._counts["detections"] += 1
        signal, rate = detection.signal, run.rate
        if not rate and detection.duration_s > 0:  # Its `start` message was missed.
            rate = (detection.end_sample - detection.start_sample) / detection.duration_s
            run.rate = rate = float(f"{rate:.12g}") if 1 <= rate <= 1e13 else None
        if rate:
            run.add_detection(detection, rate)
        if not (signal and rate and (signal.family or signal.code_index)):
            self._counts["unidentified"] += 1
            if rate and detection.start_sample <= detection.end_sample:
                run.deaf.add(detection.start_sample / rate, detection.end_sample / rate)
            return None
        recent = self._recent_for(name, detection, signal)
        band, place = recent.band, detection.start_sample
        run.scans |= run.center_freq not in (None, band.center_freq)
        run.center_freq, recent.scanned = band.center_freq, run.scans
        marks = (run.breaks.before(place), run.retunes.before(place)) if run.gaps_seen else (0, 0)
        recent.add(frame := sighting_of(detection, signal, rate, band.center_freq, *marks))
        if frame.time > run.seconds:
            run.seconds = frame.time
        if recent.unpassed >= PASS_FRAMES:
            self._pass([each for each in self._bands if each[:2] == band[:2]])
        if len(self._bands) > self._most_bands:
            self._pass([oldest := next(iter(self._bands))], keep=0)
            del self._bands[oldest]
        if not self._counts["detections"] % 1024:
            self._prune()
        if len(self._first_frames) < LISTED_FRAMES:
            self._first_frames.append((name, frame, describe(detection)[:LONGEST_TEXT]))
        return frame

    def _recent_for(self, name: str, detection: Detection, signal: Signal) -> RecentFrames:
        code, offset_known = signal.code_index, signal.carrier_offset_hz is not None
        tuning = detection.center_freq, detection.tuned_freq
        band = _band_of(name, *tuning, (signal.family or "")[:20], code, offset_known)
        if not band.code:  # In a narrow slice, the code of some frames cannot be told.
            alike = [b for b in self._bands if b.code and b._replace(code=None) == band]
            band = alike[0] if len(alike) == 1 else band
        recent = self._bands.pop(band, None) or RecentFrames(band, self._table)
        self._bands[band] = recent  # The one heard longest ago comes first.
        return recent

    def _pass(self, bands: list[Band], keep: int = KEPT_FRAMES) -> None:
        """Group, judge and count the recent frames of some bands of one channel."""
        recents = [self._bands[band] for band in bands]
        before = [session for recent in recents for session in recent.sessions]
        for recent in recents:
            recent.regroup()
        sessions = {s: own for recent in recents for s, (_, own) in recent.sessions.items()}
        air = Air(self._runs[bands[0].run], [recent.frames for recent in recents])
        confusable = {key for recent in recents for key in recent.confusable}
        members = {key: key in confusable for keys in sessions.values() for key in keys}
        for recent in recents:
            recent.judge(air, members, self._beside)
        self._move(air.moved, recents)
        released_to = max(recent.release(keep) for recent in recents) if keep else inf
        for session in dict.fromkeys([*before, *sessions]):
            for number, heard in session.settle(released_to if session in sessions else inf):
                for listener in self.on_round:
                    listener(session.key, number, heard)
        if not keep:
            recents[0].release(0)

    def _move(self, frames: list[Sighting], recents: list[RecentFrames]) -> None:
        """Put each frame among those of its new emitter's band, for the next pass to group."""
        moved = set(map(id, frames))
        for recent in recents if frames else ():
            own = [
                f for f in frames if any(f.sender in keys for _, keys in recent.sessions.values())
            ]
            kept = [frame for frame in recent.frames if id(frame) not in moved]
            recent.frames = sorted(kept + own, key=lambda frame: frame.time)

    def _prune(self) -> None:
        if self._table.is_full:
            self._table.prune({f.sender for recent in self._bands.values() for f in recent.frames})

    def report(self) -> Report:
        """Of all so far. An emitter or a session keeps its number from one report to the next."""
        channels: defaultdict[Channel, list[Band]] = defaultdict(list)
        for band in self._bands:
            channels[band[:2]].append(band)
        for bands in channels.values():
            self._pass(bands)
        self._prune()
        heard = self._heard()
        members: defaultdict[SessionTotals | None, list[Totals]] = defaultdict(list)
        for emitter in heard:
            members[emitter.session].append(emitter)
        sessions, rounds, self.sessions = [], [], {}
        for session, own in members.items():
            if session and len(own) > 1:
                session.number = session.number or next(self._numbers["session"])
                totals = session.settled.with_more(session.recent)
                sessions.append(session_record(session, totals, own, self.number_of_key))
                shown = sorted(dict([*totals.faulty, *totals.latest]).items())
                rounds += [round_record(session.number, *e, self.number_of_key) for e in shown]
                self.sessions[session.key] = session
        emitters = emitter_records(heard, sessions, self._runs)
        self._session_of = {each.emitter: each.session for each in emitters}
        is_absent = self._beside and all(each.address != self._beside for each in emitters)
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
            run_heard_from_s={each.run: self._runs[each.run].began_s or 0.0 for each in emitters},
            run_rates={each.run: self._runs[each.run].rate for each in emitters},
            rounds=rounds,
            remarks=[f"--beside: no emitter has the address {self._beside}"] if is_absent else [],
        )

    def _heard(self) -> list[Totals]:
        """A copy of each emitter that counts its recent frames too, in the order of their first."""
        emitters = self._table.emitters
        totals = {key: emitter.copy() for key, emitter in emitters.items()}
        for band, recent in self._bands.items():
            for frame in recent.frames:
                totals[frame.sender].add(frame, band)
        order = [
            (self._runs[e.band.run].number, e.first.time, e.key) for e in totals.values() if e.first
        ]
        heard = [totals[key] for *_, key in sorted(order)]
        for each in heard:
            each.number = emitters[each.key].number = each.number or next(self._numbers["emitter"])
        return heard
