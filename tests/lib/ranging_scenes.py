"""Seconds of ranging, frame by frame, and how well a report tells its devices apart.

The tests model what a receiver says of each frame. The benchmark runs the receiver on it.
"""

from collections import Counter
from dataclasses import replace
from functools import cache
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import rxpipe
from rxpipe.blocks.decode import mac
from rxpipe.blocks.phy.fcs import fcs
from rxpipe.emitters import tracker
from rxpipe.sim.frames import Frame
from rxpipe.sim.ranging import Ccc, Fira, Ranging, Turn, TwoWay

RATE, CARRIER, CODE = 998.4e6, 7987.2e6, 10
LEAD_SECONDS = 150e-6
"""Every RMARKER lies so long after its frame's `time`, so that no frame starts before 0."""
OFFSET_NOISE = 200.0
"""In hertz. The receiver's own is smaller at 0 dB: benchmarks/emitters.py prints it."""


class Sent(NamedTuple):
    time: float
    device: int
    frame: Frame
    ppm: float


class Scene(NamedTuple):
    sent: list[Sent]
    blocks: dict[int, float | None]
    """By device. None for one that keeps no period."""
    sessions: list[set[int]]
    answers: frozenset = frozenset()
    """Each device that answers another, with that one and the delay by its own clock."""


_SECONDS = {}


def seconds_of(frame):
    """Frames that differ only in their bytes are equally long."""
    key = tuple((vars(frame) | {"psdu": frame.psdu and len(frame.psdu)}).values())
    return _SECONDS.get(key) or _SECONDS.setdefault(key, frame.seconds)


def rounds(ranging, ppms, drifts, block, start, seconds, first_device=0, late=lambda: 0.0):
    for begin in np.arange(start, seconds, block):
        time = begin / (1 + 1e-6 * (ppms[0] + drifts[0] * begin / 2)) + late()
        for turn in ranging.turns:
            ppm = ppms[turn.device] + drifts[turn.device] * time
            time += turn.after / (1 + 1e-6 * ppm)
            yield Sent(float(time), first_device + turn.device, turn.frame, float(ppm))


def _ranging(rng, number, size):
    """A FiRa, CCC or Decawave session. One in four of the last keeps the example's addresses."""
    kind = (Fira, Ccc, TwoWay)[rng.integers(3)]
    frame = replace(kind.usual, code=CODE)
    if kind is Fira:
        return Fira(frame, rng.choice([1e-3, 2e-3]), size), rng.choice([0.1, 0.2, 0.24])
    if kind is Ccc:
        return Ccc(frame, rng.choice([3, 4, 6, 8]) / 3e3, size), 0.096 * rng.integers(1, 4)
    if rng.random() < 0.5:
        frame = replace(frame, src=bytes([number, 0]), dst=bytes([number, 1]))
    return TwoWay(frame, rng.uniform(3e-4, 2e-3), 0, size), rng.uniform(0.08, 0.5)


def _with_psdu(body):
    return replace(TwoWay.usual, code=CODE, psdu=body + fcs(body, 2))


def _anchors(rng, number, size):
    """A tag's broadcast, which each anchor answers in its own slot."""
    tag, slot = bytes([number, 0x70]), rng.uniform(1e-3, 7e-3)
    frame = replace(TwoWay.usual, code=CODE, payload=b"\0\0\0")
    turns = [Turn("poll", 0, replace(frame, src=tag, dst=b"\xff\xff"), 0.0)]
    for n in range(1, size + 1):
        turns.append(Turn("response", n, replace(frame, src=bytes([number, n]), dst=tag), slot))
    return Ranging(turns, [], None), rng.uniform(0.08, 0.3)


def _headerless(rng, number, size):
    """Two boards that send a step and their times."""
    reply = rng.uniform(1e-3, 4e-3)
    turns = [Turn("step", n % 2, _with_psdu(bytes([n] * 16)), reply * (n > 0)) for n in range(4)]
    return Ranging(turns, [], None), rng.uniform(0.08, 0.3)


def _true_answers(ranging, first_device):
    """From each response or final, back to the poll or the response that it is for."""
    for n, turn in enumerate(ranging.turns):
        asked = {"response": "poll", "final": "response"}.get(turn.role)
        for back in range(n - 1, -1, -1) if asked else ():
            if ranging.turns[back].role == asked:
                delay = sum(each.after for each in ranging.turns[back + 1 : n + 1])
                yield first_device + turn.device, first_device + ranging.turns[back].device, delay
                break


def _lone_sender(rng, device, seconds, period):
    """A tag that blinks at its period, or with none a sender at random times."""
    ppm, drift = rng.uniform(-20, 20), rng.choice([-0.1, 0.1])
    if period:
        frame = _with_psdu(bytes([0xC5, 0, device]) + bytes(7))
        times = np.arange(rng.uniform(0, period), seconds, period / (1 + 1e-6 * ppm))
    else:
        frame = replace(Fira.usual, code=CODE)
        times = np.sort(rng.uniform(0, seconds, round(seconds * rng.uniform(5, 40))))
    return [Sent(time, device, frame, ppm + drift * time) for time in times.tolist()]


def random_scene(seed, seconds=10.0):
    """1 to 3 sessions, and up to 3 tags or senders at random times: about 8 devices at most.

    A fifth of the scenes has a device that warms up by 2 ppm, and a fifth one that trims its
    crystal. A tenth of the frames is missing, and so are all that meet.
    """
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 4)
    responders = 1 + rng.multinomial(rng.integers(0, 8 - 2 * count), np.ones(count) / count)
    sent, blocks, sessions, answers = [], {}, [], set()
    for n, size in enumerate(responders.tolist()):
        make = rng.choice([_ranging, _anchors, _headerless], p=[0.7, 0.15, 0.15])
        ranging, block = make(rng, n, size)
        devices, first = 1 + max(turn.device for turn in ranging.turns), len(blocks)
        ppms, drifts = rng.uniform(-20, 20, devices), rng.choice([-0.1, 0.1], devices)
        sent += rounds(ranging, ppms, drifts, block, rng.uniform(0, block), seconds, first)
        blocks |= dict.fromkeys(range(first, first + devices), block)
        sessions.append(set(range(first, first + devices)))
        answers.update(_true_answers(ranging, first))
    scheduled, blink = len(blocks), rng.uniform(0.1, 0.5)
    for device in range(scheduled, scheduled + rng.integers(4)):
        blocks[device] = blink if rng.random() < 0.5 else None
        sent += _lone_sender(rng, device, seconds, blocks[device])
    warm, lag = rng.integers(5 * len(blocks)), rng.uniform(2, 8)
    trimmed, when = rng.integers(5 * scheduled), rng.uniform(0.3, 0.7) * seconds
    step = rng.uniform(1.5, 5) * rng.choice([-1, 1]) * (trimmed < scheduled)
    for n, each in enumerate(sent):
        change = -2 * np.exp(-each.time / lag) * (each.device == warm)
        frame, change = each.frame, change + step * (each.device == trimmed and each.time > when)
        if frame.psdu and len(frame.psdu) == 18:
            frame = _with_psdu(frame.psdu[:1] + rng.bytes(15))
        sent[n] = each._replace(frame=frame, ppm=float(each.ppm + change))
    sent.sort(key=lambda each: each.time)
    heard = rng.random(len(sent)) > 0.1
    for n in range(len(sent) - 1):
        if sent[n].time + seconds_of(sent[n].frame) > sent[n + 1].time:
            heard[n : n + 2] = False
    kept = [each for each, own in zip(sent, heard, strict=True) if own]
    return Scene(kept, blocks, sessions, frozenset(answers))


def detection(seq, time, duration, signal, frame, run="scene"):
    start = int(time * RATE)
    frame = frame and rxpipe.Frame(
        rmarker_offset_s=frame.rmarker_offset_s + time - start / RATE,
        psdu=frame.psdu,
        fcs_ok=frame.fcs_ok,
        mac=frame.mac,
    )
    end = start + round(duration * RATE)
    return rxpipe.Detection(
        run=run,
        seq=seq,
        event=seq,
        start_sample=start,
        end_sample=end,
        time=None,
        duration_s=(end - start) / RATE,
        detector="auto",
        statistic=99.0,
        threshold=9.0,
        log10_p=-99.0,
        power_dbfs=-27.0,
        center_freq=CARRIER,
        signal=signal,
        analysis="done",
        frame=frame,
    )


@cache
def _said(frame):
    psdu = None if frame.sp == 3 else frame.psdu_of(np.random.default_rng(0), 0)
    is_ok = psdu and psdu[-2:] == fcs(psdu[:-2], 2)
    header = mac.parse(psdu[:-2]) if is_ok else None
    heard = {"psdu": psdu.hex(), "fcs_ok": is_ok, "mac": header} if psdu else {}
    return rxpipe.Frame(rmarker_offset_s=frame.rmarker_chips / 499.2e6, **heard)


def modelled(sent, seed=0, noise=OFFSET_NOISE, snr=lambda each: 0.0):
    rng = np.random.default_rng([seed, 1])
    for seq, each in enumerate(sent):
        signal = rxpipe.Signal(
            family="127x4",
            code_index=each.frame.code,
            sts_packet=each.frame.sp,
            snr_db=snr(each) + rng.normal(0, 0.4),
            carrier_offset_hz=1e-6 * each.ppm * CARRIER + rng.normal(0, noise),
        )
        said = _said(each.frame)
        time = each.time + rng.normal(0, 50e-12) + LEAD_SECONDS - said.rmarker_offset_s
        yield detection(seq, time, seconds_of(each.frame), signal, said)


class Score(NamedTuple):
    frames: int
    right: int
    count_is_right: bool
    sessions_are_right: bool
    claims: int
    """The emitters, sessions and replies that are shown without a doubt,"""
    false_claims: int
    block_error: float


def score(scene, detections, every=None):
    """There is a detection for each frame sent. With `every`, a report is made after so many."""
    sightings, real, following = {}, tracker.sighting_of, tracker.EmitterTracker()

    def noted(detection, *rest):
        return sightings.setdefault(detection.seq, real(detection, *rest))

    with patch.object(tracker, "sighting_of", noted):
        for each in detections:
            following.add(each)
            if every and not each.seq % every:
                following.report()
    found = following.report()
    numbers = {key: each.number for key, each in following._table.emitters.items()}
    pairs = Counter((scene.sent[n].device, numbers[s.sender]) for n, s in sightings.items())
    device_of, right, shares = {}, 0, {}
    sent = Counter(each.device for each in scene.sent)
    for (device, emitter), count in pairs.most_common():  # One emitter for each device, at most.
        if emitter not in device_of and device not in device_of.values():
            device_of[emitter], right, shares[emitter] = device, right + count, count
    claims = [
        e.emitter in device_of
        and shares[e.emitter] > 0.9 * max(e.frames, sent[device_of[e.emitter]])
        and e.address in _addresses(scene, device_of[e.emitter])
        for e in found.emitters
        if not e.doubt
    ]
    true_sessions = [
        {device_of.get(n) for n in s.emitters} in scene.sessions for s in found.sessions
    ]
    for session, true in zip(found.sessions, true_sessions, strict=True):
        if not session.doubt:
            claims += [true, *(_is_true(r, scene, device_of) for r in session.replies)]
    errors = [
        abs(session.block_s / scene.blocks[device_of[n]] - 1)
        for session in found.sessions
        for n in session.emitters
        if n in device_of and session.block_s and scene.blocks[device_of[n]]
    ]
    return Score(
        len(scene.sent),
        right,
        len(found.emitters) == len(scene.blocks),
        sum(true_sessions) == len(scene.sessions) == len(found.sessions),
        len(claims),
        claims.count(False),
        max(errors, default=0.0),
    )


def _addresses(scene, device):
    """Those that an emitter may show. Bytes that are no header give none."""
    frames = {each.frame for each in scene.sent if each.device == device}
    headers = [_said(frame).mac for frame in frames if len(frame.psdu or "") != 18]
    return {None, *(header.src for header in headers if header)}


def _is_true(reply, scene, device_of):
    pair = device_of.get(reply.emitter), device_of.get(reply.to)
    if reply.relation == "answers":
        return any(own[:2] == pair and abs(own[2] - reply.reply_s) < 1e-6 for own in scene.answers)
    return any(set(pair) <= session for session in scene.sessions)
