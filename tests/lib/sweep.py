"""Frames under drawn faults, through the whole pipeline, and compared with what was sent."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from frames import place_of, random_frame

import rxpipe
from rxpipe.blocks.phy.channels import BEST_SLICE_OFFSET, CHIP_RATE, SLICE_BELOW
from rxpipe.blocks.samples import from_complex
from rxpipe.sim.channels import DIRECT, MODELS
from rxpipe.sim.frames import SFD_NAMES, Frame
from rxpipe.sim.front_end import GainStep, PhaseNoise, skewed
from rxpipe.sim.noise import Noise
from rxpipe.sim.pulses import SHAPES
from rxpipe.sim.transmitters import FrameTransmitter, Link, next_channel_link

CARRIER, NOISE_DBFS, PAUSE_SECONDS = 6489.6e6, -50, 200e-6
RATES = (491.52e6, 500e6, 737.28e6, 998.4e6, 1e9, 1.25e9)
SLICE_RATES = (8e6, 10e6, 20e6, 30.72e6, 61.44e6, 125e6, 200e6)
FAULTS = ("levels", "gain step", "train", "wide", "tuning", "clipping", "phase noise", "overlap")
MISLEADING = ("next channel", "skew", "own sfd", "lost samples", "zeros")
"""Under these, a frame need not decode, but nothing that is said of it may be wrong."""
TRUE_WARNINGS = {
    "next channel": "edge of the band",
    "skew": "mirror image",
    "own sfd": "SFD is none",
    "lost samples": "or is disturbed",
    "zeros": "or is disturbed",
}


@dataclass(frozen=True)
class Conditions:
    faults: tuple = FAULTS
    chance: float = 0.25
    """That a group of frames has each of those."""
    snr: tuple = (0, 25)
    rates: tuple = RATES
    echoes: float = 0.0
    """The chance of a CM1 channel, whose first path cannot always be told."""
    slowest: float = 0.5
    """In Mb/s."""
    misleading: float = 0.0
    """The chance that a group has one of MISLEADING too. A fifth as many runs have no noise."""


class Outcome(NamedTuple):
    """Of one frame that was sent."""

    sent: FrameTransmitter
    faults: tuple
    """With `stronger` or `weaker` for the two frames of an overlap."""
    found: rxpipe.Detection | None
    seen: bool
    """Whether any detection overlaps it."""

    @property
    def decoded(self):
        """Or, for a frame with no bytes, whether it is known as such."""
        found, frame = self.found, self.sent.frame
        if not (found and found.frame and found.signal.code_index == frame.code):
            return False
        if frame.sp == 3:
            return found.signal.sts_packet == 3
        return bool(found.frame.fcs_ok) and found.frame.psdu == self.sent.psdu(0).hex()

    @property
    def has_echoes(self):
        return len(self.sent.link.rays.delays) > 1

    @property
    def error(self):
        """Of RMARKER, in seconds."""
        true = place_of(self.sent)[0] + self.sent.rmarker_samples
        late = (self.found.start_sample - true) / self.sent.link.rate
        return abs(late + self.found.frame.rmarker_offset_s)

    @property
    def wrong_values(self):
        """The names of those that are not null, flagged or within their stated error."""
        if not self.found or self.found.clipped:
            return []
        signal, heard, frame, link = (
            self.found.signal,
            self.found.frame,
            self.sent.frame,
            self.sent.link,
        )
        true = {"sts_packet": frame.sp, "sfd": SFD_NAMES.get(frame.sfd, frame.sfd)}
        true |= {"payload_mbps": frame.mode.mbps if frame.sp != 3 else None}
        wrong = [name for name, own in true.items() if getattr(signal, name) not in (None, own)]
        wrong += ["sync_symbols"] * (signal.sync_symbols not in (None, frame.sync))
        wrong += ["channel"] * bool(
            link.carrier_offset > CHIP_RATE / 2 and not signal.exceeds_channel
        )
        is_narrow = link.shape in (SHAPES["rrc"], SHAPES["butterworth"])
        is_on_channel = is_narrow and link.carrier_offset < CHIP_RATE / 2
        wrong += ["exceeds_channel"] * bool(signal.exceeds_channel and is_on_channel)
        if signal.carrier_offset_hz is not None:
            carrier = self.found.center_freq + signal.carrier_offset_hz
            wrong += ["offset"] * bool(abs(carrier - (1 + 1e-6 * link.clock_ppm) * CARRIER) > 5e3)
        if heard:
            # The stated error holds nine times in ten, and a path up to 50 ns early may be missed.
            wrong += ["time"] * bool(
                self.error > max(3 * heard.rmarker_error_s, 50e-9 if self.has_echoes else 1e-9)
            )
        return wrong


class Run(NamedTuple):
    outcomes: list
    phantoms: list
    """Detections that name a code or give bytes, and are none of the frames that were sent."""
    false_warnings: list


def _frame(rng, faults, slowest):
    frame = random_frame(rng, slowest)
    frame = replace(frame, sync=max(64, frame.sync))
    if rng.random() < 0.2:
        frame = Frame(code=int(rng.integers(9, 13)), sync=64, sfd="4z", sp=3)
    if "own sfd" in faults:
        frame = replace(frame, sfd="-" + "".join(rng.choice(list("-+0"), 14)) + "-")
    if "levels" in faults:
        others = dict(zip(("sts_db", "payload_db"), rng.uniform(-2, 2, 2), strict=True))
        frame = replace(frame, phr_db=-rng.uniform(0, 9), **others)
    return frame


def _group(rng, conditions, faults, rate, tuning, start):
    """The transmitters of a few frames that belong together, each with its part in the group."""
    snr = rng.uniform(conditions.snr[0], 35 if "train" in faults else conditions.snr[1])
    wide = "wide" in faults and rate > 900e6

    def sender(frame, decibels, start):
        ppm, shapes = (
            rng.uniform(-20, 20),
            ["ch4", "ch7", "ch15"] if wide else ["rrc", "butterworth"],
        )
        rays = MODELS["cm1"].draw(rng) if rng.random() < conditions.echoes else DIRECT
        power, offset = 10 ** ((decibels + NOISE_DBFS) / 10), 1e-6 * ppm * CARRIER - tuning
        link = Link(rate, power, SHAPES[rng.choice(shapes)], rays, offset, ppm)
        link = next_channel_link(link) if "next channel" in faults and rate > 700e6 else link
        return FrameTransmitter(frame, link, int(rng.integers(2**63)), start)

    first = _frame(rng, faults, conditions.slowest)
    if "overlap" in faults:
        second = _frame(rng, faults, conditions.slowest)
        if rng.random() < 0.5:
            second = replace(first, bytes=second.bytes % first.bytes + 5)
        late = rng.uniform(-second.seconds, first.seconds) * rate
        weak = min(snr, 15)
        return [
            (sender(first, weak + rng.uniform(4, 20), start + max(0, -late)), ("stronger",)),
            (sender(second, weak, start + max(0, late)), ("weaker",)),
        ]
    senders = [sender(first, snr, start)]
    for _ in range(3 * ("train" in faults)):
        start = place_of(senders[-1])[1] + rate * rng.uniform(3e-6, 60e-6)
        frame = first if rng.random() < 0.5 else _frame(rng, faults, conditions.slowest)
        again = FrameTransmitter(frame, senders[-1].link, int(rng.integers(2**63)), start)
        senders.append(again if rng.random() < 0.5 else sender(frame, snr, start))
    return [(each, ()) for each in senders]


def _samples(rng, faults, senders, start, stop, rate):
    signal = np.zeros(stop - start, np.complex64)
    if rate < SLICE_BELOW:  # The radios that take slices have a DC near their noise.
        signal += 10 ** (NOISE_DBFS / 20)
    parts = [*senders, Noise(10 ** (NOISE_DBFS / 10), int(rng.integers(2**63)))]
    parts = parts[:-1] if "no noise" in faults else parts
    if "gain step" in faults:
        frame = senders[0].frame
        seconds = rng.uniform(0, frame.sync) / frame.family.symbol_rate
        parts.append(
            GainStep(rng.uniform(-10, 10), round(place_of(senders[0])[0] + seconds * rate))
        )
    if "phase noise" in faults:
        parts.append(PhaseNoise(rng.uniform(0, 6), rate, int(rng.integers(2**63))))
    for part in parts:
        part.apply(signal, start)
    if "skew" in faults:
        signal = skewed(signal, rng.uniform(-0.5, 0.5))
    if "lost samples" in faults or "zeros" in faults:
        earliest = min(senders, key=lambda each: place_of(each)[0] + each.rmarker_samples)
        first = round(place_of(earliest)[0] + rng.uniform(0, earliest.rmarker_samples)) - start
        count = int(rng.choice([364, 1988, 8192]) * min(1, rate / 500e6))
        if "zeros" in faults:
            signal[first : first + count] = 0
        else:  # What came before moves up, so that the truth of what follows holds.
            signal[count:first] = signal[: first - count].copy()
    peak = float(np.abs(signal.view(np.float32)).max())
    if "clipping" in faults:
        return signal * np.float32(10 ** (rng.uniform(0, 18) / 20) / peak)
    return signal / np.float32(max(1.0, 1.01 * peak))


class _Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.texts = []

    def emit(self, record):
        self.texts.append(record.getMessage())


def run(seed, conditions, groups=8):
    """One recording, at one rate and tuning."""
    rng, sent, pieces, position = np.random.default_rng(seed), [], [], 0
    rate = rng.choice(conditions.rates)
    detuned = "tuning" in conditions.faults and rng.random() < conditions.chance
    tuning = detuned * rng.uniform(-20e6, 20e6)
    if rate < SLICE_BELOW:  # A slice may lie anywhere in the channel.
        anywhere = rng.uniform(-0.5, 0.5) * (CHIP_RATE - rate)
        tuning = anywhere if detuned else rng.choice([-1, 1]) * BEST_SLICE_OFFSET
    is_silent = conditions.misleading and rng.random() < conditions.misleading / 5
    for _ in range(groups):
        drawn = [name for name in conditions.faults if rng.random() < conditions.chance]
        if is_silent:
            drawn.append("no noise")
        elif conditions.misleading and rng.random() < conditions.misleading:
            drawn.append(str(rng.choice(MISLEADING)))
        faults = (*(name for name in drawn if name != "tuning"), *["tuning"] * detuned)
        start = position + rate * PAUSE_SECONDS * rng.uniform(0.5, 0.6)
        group = _group(rng, conditions, faults, rate, tuning, start)
        senders = [each for each, _ in group]
        stop = round(max(place_of(each)[1] for each in senders) + rate * PAUSE_SECONDS / 2)
        signal = _samples(rng, faults, senders, position, stop, rate)
        pieces.append(from_complex(signal, np.dtype(np.int16)))
        sent, position = sent + [(each, faults + part) for each, part in group], stop
    samples, warnings = np.concatenate(pieces), _Warnings()
    logging.getLogger("rxpipe").addHandler(warnings)
    try:
        found = list(rxpipe.detect(samples, rate, freq=CARRIER + tuning, threads=1))
    finally:
        logging.getLogger("rxpipe").removeHandler(warnings)
    clipped = max(samples.max(), -int(samples.min())) >= 32767
    true = ["lower the gain"] * bool(clipped) + ["near the channel's centre"] * bool(
        abs(tuning) < 40e6
    )
    true += [words for name, words in TRUE_WARNINGS.items() if any(name in f for _, f in sent)]
    true += ["gap at sample"] * any("zeros" in faults for _, faults in sent)
    false = [text for text in warnings.texts if not any(words in text for words in true)]
    return Run(*_compare(sent, found, rate), false)


def _compare(sent, found, rate):
    outcomes, left = [], [each for each in found if each.signal and each.signal.code_index]
    for sender, faults in sent:
        start, stop = place_of(sender)
        rmarker = start + sender.rmarker_samples

        def miss(each, rmarker=rmarker, start=start):
            """One with no RMARKER is judged by its start, and comes after any that has one."""
            if not each.frame:
                return rate + abs(each.start_sample - start)
            return abs(each.start_sample + each.frame.rmarker_offset_s * rate - rmarker)

        own = [
            each
            for each in left
            if each.signal.code_index == sender.frame.code
            and each.start_sample < rmarker
            and start < each.end_sample
            and (not each.frame or miss(each) < 20e-6 * rate)
        ]
        best = min(own, key=miss, default=None)
        left = [each for each in left if each is not best]
        seen = any(each.start_sample < stop and start < each.end_sample for each in found)
        outcomes.append(Outcome(sender, faults, best, seen))
    return outcomes, left


def tally(runs):
    """The counts that must stay low, whatever the faults."""
    counts = Counter()
    for outcomes, phantoms, false_warnings in runs:
        true = {each.sent.psdu(0).hex() for each in outcomes}
        given = [each.found for each in outcomes if each.found] + phantoms
        counts.update(
            frames=len(outcomes),
            decoded=sum(each.decoded for each in outcomes),
            unseen=sum(not each.seen for each in outcomes),
            wrong_bytes=sum(
                bool(each.frame and each.frame.fcs_ok and each.frame.psdu not in true)
                for each in given
            ),
            wrong_values=sum(bool(each.wrong_values) for each in outcomes),
            phantoms=len(phantoms),
            false_warnings=len(false_warnings),
        )
    return counts
