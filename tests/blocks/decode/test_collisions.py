"""Frames that overlap, and the seeded sweep over all that devices and front ends do."""

from dataclasses import replace

import numpy as np
import pytest
import sweep
from frames import frames_at, in_noise, place_of
from support import RATE, assert_rate, essence, noise, run

import rxpipe
from rxpipe.blocks.decode import collisions
from rxpipe.blocks.decode.rebuild import rebuild
from rxpipe.blocks.kernels.pulse_train import PHASES, PulseTable
from rxpipe.sim.channels import MODELS
from rxpipe.sim.frames import Frame
from rxpipe.sim.transmitters import FrameTransmitter, Link

FRAME = Frame(code=9, sync=64, bytes=20)


def test_a_pulse_table_against_numpy():
    rng = np.random.default_rng(0)
    fine, signal, sizes = noise(12 * PHASES, 1), noise(300, 2), rng.normal(size=40)
    times = rng.integers(-20 * PHASES, 320 * PHASES, 40) / PHASES
    places = np.rint((np.arange(300) - times[:, None] + 3) * PHASES).astype(int)
    pulses = np.where((places >= 0) & (places < len(fine)), fine[places % len(fine)], 0)
    table, added = PulseTable(fine, 3), signal.copy()
    table.add(added, times, sizes)
    assert added == pytest.approx(signal + sizes @ pulses, abs=1e-4)
    energy = np.sum(np.abs(fine) ** 2) / PHASES
    assert table.match(signal, times) == pytest.approx(pulses.conj() @ signal / energy, abs=1e-4)


@pytest.mark.parametrize("rate", [500e6, 1e9])
@pytest.mark.parametrize("frame", [replace(FRAME, sp=n, phr_db=-6) for n in range(4)])
def test_a_rebuilt_frame_leaves_a_fiftieth_of_its_power(frame, rate):
    rays = MODELS["cm1"].draw(np.random.default_rng(frame.sp))
    signal, sent = in_noise(frame, Link(rate, 1e4, rays=rays, carrier_offset=7e4, clock_ppm=9), 0)
    (found,) = frames_at(signal, rate, *place_of(sent))
    residual = signal - rebuild(found.received, signal, 0, rate)
    assert np.var(residual[found.received.start : found.received.end]) < 1e4 / 50


def two_frames(second, snrs, offsets, late):
    links = [
        Link(RATE, 10 ** (s / 10), carrier_offset=f) for s, f in zip(snrs, offsets, strict=True)
    ]
    sent = [
        FrameTransmitter(FRAME, links[0], 1, 1e5),
        FrameTransmitter(second, links[1], 2, 1e5 + late),
    ]
    signal = noise(400_000)
    for each in sent:
        each.apply(signal, 0)
    return signal, sent


@pytest.mark.parametrize(
    ("code", "snrs", "offsets", "late"),
    [(10, (15, 3), (30e3, -60e3), 20_000), (9, (15, 12), (32e3, -26e3), 20)],
    ids=["overlap", "at once"],
)
def test_both_frames_decode(code, snrs, offsets, late):
    signal, sent = two_frames(replace(FRAME, code=code), snrs, offsets, late)
    found = list(rxpipe.detect(signal, RATE))
    assert [each.frame.psdu for each in found] == [each.psdu(0).hex() for each in sent]
    assert [each.signal.carrier_offset_hz for each in found] == pytest.approx(offsets, abs=1e3)
    assert all(each.statistic > each.threshold for each in found)


def test_a_collision_does_not_depend_on_chunks():
    signal, _ = two_frames(replace(FRAME, bytes=127), (20, 3), (30e3, -60e3), 5000)
    signal = np.r_[noise(1_800_000, 3), signal, noise(2_000_000, 4)]
    whole, pieces = (essence(run(signal, RATE, chunk_samples=n)) for n in (2**23, 30_000))
    assert whole == pieces


def outcomes_under(fault, seeds):
    conditions = sweep.Conditions((fault,), 1.0)
    return [each for seed in range(seeds) for each in sweep.run(seed, conditions).outcomes]


def assert_share(outcomes, holds, least):
    assert_rate(sum(map(holds, outcomes)), len(outcomes), least, 1.0)


@pytest.mark.parametrize("fault", ["levels", "gain step", "train", "wide", "tuning", "phase noise"])
def test_frames_decode_and_are_timed_under_each_fault(fault):
    outcomes = outcomes_under(fault, 2 if fault == "train" else 4)
    assert_share(outcomes, lambda each: each.decoded and each.error < 0.3e-9, 0.98)


def test_clipped_frames_decode_and_are_true_or_flagged():
    outcomes = outcomes_under("clipping", 4)
    assert_share(outcomes, lambda each: each.decoded, 0.9)
    assert all(each.found.clipped or each.error < 0.5e-9 for each in outcomes if each.decoded)


def test_frames_that_overlap_anywhere():
    outcomes = outcomes_under("overlap", 6)
    for part, least in ("stronger", 0.98), ("weaker", 0.85):
        assert_share([o for o in outcomes if part in o.faults], lambda each: each.decoded, least)


def test_under_all_faults_at_once_nothing_is_wrong():
    conditions = sweep.Conditions(snr=(-5, 25), echoes=0.5)
    counts = sweep.tally(sweep.run(seed, conditions) for seed in range(12))
    assert counts["wrong_bytes"] == counts["false_warnings"] == counts["unseen"] == 0
    assert_rate(counts["phantoms"], counts["frames"], 0, 1e-3)


@pytest.mark.parametrize("seed", [1029, 1166])
def test_a_spoilt_frame_among_good_ones_blames_neither_rate_nor_centre(seed):
    assert not sweep.run(seed, sweep.Conditions(snr=(-5, 25), echoes=0.5)).false_warnings


def test_the_end_of_a_long_sfd_is_no_frame_of_its_own():
    """In this draw, the samples in which one frame is separated begin in the SFD of another."""
    assert not sweep.run(40, sweep.Conditions(snr=(-5, 25), echoes=0.5)).phantoms


def test_frames_that_only_touch_are_not_taken_out(monkeypatch):
    monkeypatch.setattr(collisions, "rebuild", lambda *_: pytest.fail("a frame was taken out"))
    signal, gaps = noise(3_000_000), np.random.default_rng(0).uniform(0, 2000, 20)
    starts = 1e5 + np.cumsum(gaps + FRAME.seconds * RATE)
    sent = [FrameTransmitter(FRAME, Link(RATE, 10), n, start) for n, start in enumerate(starts)]
    for each in sent:
        end = round(place_of(each)[1]) + 100
        each.apply(signal[:end], 0)
    assert [d.frame.psdu for d in rxpipe.detect(signal, RATE)] == [s.psdu(0).hex() for s in sent]


def test_the_work_on_a_pile_of_frames_is_bounded(monkeypatch):
    rebuilt, signal, rng = [], noise(1_500_000), np.random.default_rng(0)
    monkeypatch.setattr(collisions, "rebuild", lambda *a: rebuilt.append(a) or rebuild(*a))
    for n, start in enumerate(np.arange(1e5, 1.1e6, 25e3)):
        link = Link(RATE, 10 ** rng.uniform(0, 1.5), carrier_offset=rng.uniform(-1e5, 1e5))
        FrameTransmitter(FRAME, link, n, start).apply(signal[: round(start) + 130_000], 0)
    assert sum(bool(d.frame and d.frame.fcs_ok) for d in rxpipe.detect(signal, RATE)) >= 5
    assert 0 < len(rebuilt) < 15


@pytest.mark.parametrize("snr", [-15, 10])
@pytest.mark.parametrize("silence", [0, 1_000_000], ids=["to the end", "then silence"])
def test_an_endless_preamble_is_one_detection(snr, silence):
    rate, sync, start, length = 998.4e6, np.zeros(200_000, np.complex64), 700_000, 11_000_000
    FrameTransmitter(replace(FRAME, sync=256), Link(rate, 10 ** (snr / 10)), 0, 0).apply(sync, 0)
    signal = noise(start + length + silence)
    signal[start : start + length] += np.resize(sync[10_000:][: 128 * 1016], length)
    (found,) = rxpipe.detect(signal, rate)
    assert (found.start_sample, found.end_sample) == pytest.approx((start, start + length), abs=1e5)
    assert (found.signal.code_index, found.signal.fields, found.frame) == (9, ["preamble"], None)


def test_under_misleading_faults_few_values_are_wrong():
    conditions = sweep.Conditions(snr=(-5, 25), echoes=0.5, misleading=0.3)
    counts = sweep.tally(sweep.run(seed, conditions) for seed in range(20))
    assert counts["wrong_bytes"] == counts["false_warnings"] == 0
    assert_rate(counts["wrong_values"], counts["frames"], 0, 0.015)
