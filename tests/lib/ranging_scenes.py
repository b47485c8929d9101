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
from rxpipe.blocks.frames import mac
from rxpipe.emitters import tracker
from rxpipe.sim.frames import Frame
from rxpipe.sim.ranging import Ccc, Fira, TwoWay

RATE, CARRIER, CODE = 998.4e6, 7987.2e6, 10
OFFSET_NOISE = 200.0
"""In hertz. The receiver's own is smaller at 0 dB: benchmarks/emitters.py prints it."""


class Sent(NamedTuple):
    time: float
    device: int
    frame: Frame
    ppm: float


class Scene(NamedTuple):
    sent: list[Sent]
    blocks: dict[int, float]
    """By device."""
    sessions: int


@cache
def seconds_of(frame):
    return frame.seconds


def rounds(ranging, ppms, drifts, block, start, seconds, first_device=0, late=lambda: 0.0):
    for begin in np.arange(start, seconds, block):
        time = begin / (1 + 1e-6 * (ppms[0] + drifts[0] * begin / 2)) + late()
        for turn in ranging.turns:
            ppm = ppms[turn.device] + drifts[turn.device] * time
            time += turn.after / (1 + 1e-6 * ppm)
            yield Sent(float(time), first_device + turn.device, turn.frame, float(ppm))


def random_scene(seed, seconds=10.0):
    """1 to 3 sessions of up to 8 devices in all. A tenth is missing, and all frames that meet."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 4)
    responders = 1 + rng.multinomial(rng.integers(0, 9 - 2 * count), np.ones(count) / count)
    sent, blocks = [], {}
    for n, size in enumerate(responders.tolist()):
        kind = (Fira, Ccc, TwoWay)[rng.integers(3)]
        frame = replace(kind.usual, code=CODE)
        if kind is Fira:
            ranging, block = (
                Fira(frame, rng.choice([1e-3, 2e-3]), size),
                rng.choice([0.1, 0.2, 0.24]),
            )
        elif kind is Ccc:
            ranging, block = (
                Ccc(frame, rng.choice([3, 4, 6, 8]) / 3e3, size),
                0.096 * rng.integers(1, 4),
            )
        else:
            frame = replace(frame, src=bytes([n, 0]), dst=bytes([n, 1]))
            ranging, block = TwoWay(frame, rng.uniform(3e-4, 2e-3), 0, size), rng.uniform(0.08, 0.5)
        ppms, drifts = rng.uniform(-20, 20, size + 1), rng.choice([-0.1, 0.1], size + 1)
        sent += rounds(ranging, ppms, drifts, block, rng.uniform(0, block), seconds, len(blocks))
        blocks |= dict.fromkeys(range(len(blocks), len(blocks) + size + 1), block)
    sent.sort(key=lambda each: each.time)
    heard = rng.random(len(sent)) > 0.1
    for n in range(len(sent) - 1):
        if sent[n].time + seconds_of(sent[n].frame) > sent[n + 1].time:
            heard[n : n + 2] = False
    return Scene([each for each, kept in zip(sent, heard, strict=True) if kept], blocks, int(count))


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
    heard = {"psdu": psdu.hex(), "fcs_ok": True, "mac": mac.parse(psdu[:-2])} if psdu else {}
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
        time = each.time + rng.normal(0, 50e-12)
        yield detection(seq, time, seconds_of(each.frame), signal, _said(each.frame))


class Score(NamedTuple):
    frames: int
    right: int
    count_is_right: bool
    sessions_are_right: bool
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
    pairs = Counter((scene.sent[n].device, s.sender.number) for n, s in sightings.items())
    device_of, right = {}, 0
    for (device, emitter), count in pairs.most_common():  # One emitter for each device, at most.
        if emitter not in device_of and device not in device_of.values():
            device_of[emitter], right = device, right + count
    errors = [
        abs((session.block_s or 0) / scene.blocks[device_of[n]] - 1)
        for session in found.sessions
        for n in session.emitters
        if n in device_of
    ]
    return Score(
        len(scene.sent),
        right,
        len(found.emitters) == len(scene.blocks),
        len(found.sessions) == scene.sessions,
        max(errors, default=0.0),
    )
