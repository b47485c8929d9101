"""Ranging sessions with known faults, and healthy ones that the sniffer hears badly.

Each scene comes as messages: either modelled, or from the receiver itself.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np
from ranging_scenes import CARRIER, CODE, RATE, Sent, modelled, seconds_of
from support import scene

import rxpipe
from rxpipe.api.reports import new_tracker
from rxpipe.blocks.samples import from_complex
from rxpipe.emitters.all_rounds import AllRounds
from rxpipe.sim.ranging import RANGING, TwoWay
from rxpipe.sim.ranging_faults import KINDS, Fault

COUNTERS = dict.fromkeys(("samples_analysed", "samples_lost", "windows", "windows_detected"), 0)


class Truth(NamedTuple):
    at: float
    """Any time within its round."""
    kind: str
    offset_hz: float
    """Of the device that is to blame."""


class Tally(NamedTuple):
    faults: int
    named: int
    rounds: int
    false_blames: int
    """Rounds with no fault that blame a device."""
    phantoms: int


def _session(rng, slots, blocks):
    name, size = rng.choice(list(RANGING)), int(rng.integers(1, 4))
    option = "reply" if name == "twr" else "slot"
    return name, size, option, float(rng.choice(slots)), float(rng.choice(blocks))


def _faults(rng, name, size, rounds, count):
    kinds = [kind for kind in KINDS if name == "twr" or kind != "shared-address"]
    return [
        Fault(str(rng.choice(kinds)), int(number), int(rng.integers(1, size + 1)))
        for number in rng.choice(np.arange(2, rounds), count, replace=False)
    ]


def _blamed(name, fault):
    """A CCC responder sends no bytes, so there the initiator's are spoilt."""
    return 0 if (name, fault.kind) == ("ccc-ranging", "bad-fcs") else fault.responder


def _sent(rng, number, faulty, rounds=40):
    """One session in its own part of the block. Its devices are numbered from 10 times `number`."""
    name, size, option, slot, _ = _session(rng, [1e-3, 2e-3], [0])
    frame = replace(RANGING[name].usual, code=CODE)
    frame = (
        replace(frame, src=bytes([number, 0]), dst=bytes([number, 1])) if name == "twr" else frame
    )
    ranging = RANGING[name](frame, responders=size, **{option: slot})
    ranging.arrange(rng.uniform(1, 30), rng.uniform(-5, 35))
    ppms = rng.uniform(-20, 20, size + 2)
    faults = {f.round: f for f in _faults(rng, name, size, rounds, 4 * faulty)}
    sent, truths, usual = [], [], ranging.sent(ppms)
    for n in range(rounds):
        begin, fault = (0.01 + 0.05 * number + 0.1 * n) / (1 + 1e-6 * ppms[0]), faults.get(n + 1)
        for _, device, frame, at in ranging.sent(ppms, fault) if fault else usual:
            sent.append(Sent(begin + at, 10 * number + device, frame, ppms[device]))
        if fault:
            truths.append(Truth(begin, fault.kind, 1e-6 * CARRIER * ppms[_blamed(name, fault)]))
    return sent, truths, size + 1


def _numbered(detections):
    return [msgspec.structs.replace(each, seq=n) for n, each in enumerate(detections)]


def _position(message):
    return message.samples_received if message.type == "status" else message.start_sample


def modelled_scene(seed, faulty):
    """Returns its messages, its faults, and how many devices its sessions have."""
    rng = np.random.default_rng([seed, faulty])
    sessions = [_sent(rng, number, faulty) for number in range(rng.integers(1, 3))]
    sent = sorted((each for own, *_ in sessions for each in own), key=lambda each: each.time)
    levels, news = rng.uniform(-5, 20, 20), []
    if not faulty:
        sent, news = _heard_badly(rng, sent, levels)
    detections = _numbered(modelled(sent, seed, snr=lambda each: levels[each.device]))
    truths = [each for _, own, _ in sessions for each in own]
    in_order = sorted([*detections, *news], key=_position)
    return in_order, truths, sum(count for *_, count in sessions)


def _heard_badly(rng, sent, levels):
    """A device is so weak that some of its frames are missed. There are gaps, and an overload."""
    weak, missed = rng.choice([each.device for each in sent]), rng.uniform(0.05, 0.5)
    levels[weak], news = rng.uniform(-20, -14), []
    sent = [each for each in sent if each.device != weak or rng.random() > missed]
    for seq, start in enumerate(np.sort(rng.uniform(0, 4, 10))):
        lost = rng.choice([1e-3, 1e-2, 0.15])
        known = round(lost * RATE) if seq % 3 else None
        gap = {"start_sample": round(start * RATE), "lost_samples": known, "cause": "overflow"}
        news.append(rxpipe.Gap(run="scene", seq=seq, **gap))
        sent = [s for s in sent if not start - seconds_of(s.frame) < s.time < start + lost + 2e-4]
        if known is None:  # Then the samples go on as if none were lost.
            sent = [s._replace(time=s.time - lost * (s.time > start)) for s in sent]
    second = int(rng.integers(3))
    sent = [each for each in sent if not (second < each.time < second + 1 and rng.random() < 0.3)]
    setup = {"rate": RATE, "center_freq": CARRIER, "detector": "auto", "pfa": 1e-9}
    for n in range(1, 5):
        counts = {"samples_received": round(n * RATE), "samples_skipped": 10**8 * (n > second)}
        rest = {"window_samples": 1, "hop_samples": 1, "detections": 0, "elapsed_s": n}
        news.append(rxpipe.Status(run="scene", seq=n, **setup, **counts, **rest, **COUNTERS))
    return sent, news


def received_scene(seed, faulty, rate, rounds=14):
    """Short rounds in multipath, as cs16. A healthy one has a gap, or is weak."""
    rng = np.random.default_rng([seed, faulty, 1])
    name, size, option, slot, _ = _session(rng, [1e-3 / 3], [0])
    size, block = min(size, 2), 4e-3
    faults = _faults(rng, name, size, rounds, 3 * faulty)
    signal = f"{name}:{option}={slot}:responders={size}:block={block}:distance=5"
    signal += f":faults={'/'.join(f'{f.kind}@{f.round}.{f.responder}' for f in faults)}" * faulty
    in_1_mhz = rng.uniform(28, 38) if faulty or seed % 2 else rng.uniform(5, 18)
    tuning = -124.8e6 * (rate < 260e6)
    options = {"snr": in_1_mhz - 10 * np.log10(rate / 1e6), "seed": seed, "tuning_error": tuning}
    made = scene(signal=signal, rate=rate, freq=CARRIER, noise_dbfs=-45, **options)
    count, step = round(rounds * block * rate), 2**22
    parts = (made.render(n, min(step, count - n)) for n in range(0, count, step))
    samples = np.concatenate([from_complex(part, np.dtype("i2")) for part in parts])
    if not faulty:  # Samples that are not finite make a gap.
        samples, first = samples.astype(np.float32), rng.integers(count)
        samples[first : first + round(1e-3 * rate)] = np.nan
    offsets = list(dict.fromkeys(t.link.carrier_offset + tuning for t, _ in made.transmitters))
    truths = [
        Truth((f.round - 1) * block + 1e-3, f.kind, offsets[_blamed(name, f)]) for f in faults
    ]
    return list(rxpipe.receive(samples, rate, freq=CARRIER + tuning)), truths, size + 1


def tally(messages, truths, devices):
    """A fault is named if its round has a finding of its kind for an emitter at its offset."""
    rounds = AllRounds(tracker := new_tracker(None))
    for message in messages:
        tracker.add(message)
    emitters = tracker.report().emitters
    offsets, rounds = {e.emitter: e.carrier_offset_hz for e in emitters}, list(rounds)
    named, faulty = 0, set()
    for truth in truths:
        own = min(rounds, key=lambda each: abs(each.at_s - truth.at), default=None)
        faulty.add(id(own))
        named += bool(own) and any(
            each.kind == truth.kind and abs(offsets.get(each.emitter, 1e9) - truth.offset_hz) < 2e3
            for each in own.findings
        )
    blames = sum(
        any(finding.kind != "not-heard" for finding in each.findings)
        for each in rounds
        if id(each) not in faulty
    )
    intruders = Counter(each.kind for each in truths)
    phantoms = len(emitters) - devices - intruders["collision"] - intruders["shared-address"]
    return Tally(len(truths), named, len(rounds), blames, max(0, phantoms))


def exchange(rounds=12, **options):
    """The modelled detections of two devices, with TwoWay's options or those of `arrange`."""
    layout = {key: options.pop(key) for key in ("distance", "sniffer", "faults") if key in options}
    (ranging := TwoWay(TwoWay.usual, **options)).arrange(**layout)
    ppms = [3, -7, 11, 17]
    sent = [
        Sent(0.01 + 0.5 * n + at, device, frame, ppms[device])
        for n in range(rounds)
        for _, device, frame, at in ranging.sent(ppms, ranging.faults.get(n + 1))
    ]
    return list(modelled(sent))


def measured(basis, metres):
    """A distance from two simulated rounds at 1 GS/s, on one path."""
    tells = {"reported": "result", "timestamps": "both", "beside": "final"}[basis]
    signal = f"twr:tells={tells}:distance={metres}:sniffer={metres if basis == 'beside' else -7}"
    options = {"clock_ppm": 9, "carrier_offset": 9e-6 * CARRIER, "multipath": "none", "rate": 1e9}
    samples = scene(signal=signal, period="1.5ms", snr=0, **options).render(0, 2_800_000)
    found = rxpipe.report(samples, 1e9, freq=CARRIER, beside="4157" if basis == "beside" else None)
    (only,) = (each for emitter in found.emitters for each in emitter.ranges)
    assert (only.basis, only.count) == (basis, 2)
    return only.distance_m
