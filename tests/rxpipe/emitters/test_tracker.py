import gc
import sys
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ranging_scenes import Scene, Sent, modelled, random_scene, rounds, score
from support import RATE, assert_rate, scene

import rxpipe
from rxpipe.emitters.tracker import EmitterTracker
from rxpipe.reporting.page import write_page
from rxpipe.sim.ranging import Ccc, Fira, TwoWay

SP3 = Fira.usual


def fira(ppms, seconds=5.0, drifts=None, block=0.2, start=0.01, slot=2e-3, **more):
    ranging = Fira(SP3, slot, len(ppms) - 1)
    return list(rounds(ranging, ppms, drifts or [0] * len(ppms), block, start, seconds, **more))


def report_of(*parts, **model):
    sent = sorted((each for part in parts for each in part), key=lambda each: each.time)
    return rxpipe.report(modelled(sent, **model))


@pytest.mark.parametrize(("count", "every"), [(200, None), (20, 150)])
def test_seeded_scenes_at_once_and_as_they_come(count, every):
    scenes = map(random_scene, range(count))
    scores = [score(made, modelled(made.sent, n), every) for n, made in enumerate(scenes)]
    frames, right, counts, sessions, claims, false_claims, _ = np.sum(scores, axis=0)
    assert right >= 0.99 * frames and (every or false_claims <= 0.01 * claims)
    assert_rate(false_claims, claims, 0, 0.01)
    assert_rate(counts, count, 0.95, 1)
    assert_rate(sessions, count, 0.9, 1)
    assert max(each.block_error for each in scores) < 1e-3


@pytest.mark.parametrize("noise", [50, 200, 1000])
def test_two_devices_half_a_ppm_apart_are_two(noise):
    found = report_of(fira([-7, 3, 3.5]), noise=noise)
    assert [(e.frames, e.doubt) for e in found.emitters] == [(100, None), (50, None), (50, None)]
    (session,) = found.sessions
    assert (session.emitters, session.rounds, session.protocol) == ([1, 2, 3], 25, "fira")
    assert (session.block_s, session.slot_s) == pytest.approx((0.2, 2e-3), rel=1e-4)
    assert [slot.emitter for slot in session.round] == [1, 1, 2, 3, 1, 1, 2, 3]
    assert [(r.emitter, r.relation, r.to, round(1e3 * r.reply_s)) for r in session.replies] == [
        (2, "answers", 1, 2),
        (3, "answers", 1, 4),
        (1, "follows", 3, 2),
    ]
    assert found.emitters[0].interval_s == pytest.approx(0.2, rel=1e-4)
    assert found.emitters[1].airtime_share == pytest.approx(0.0015, rel=0.25)


def test_devices_that_take_even_turns_are_not_one_series():
    sent = [Sent(0.05 * n, n % 2, SP3, 3 + 0.5 * (n % 2)) for n in range(100)]
    assert [e.interval_s for e in report_of(sent).emitters] == pytest.approx([0.1, 0.1], rel=1e-4)


def test_offsets_that_cross_keep_their_devices_through_many_passes():
    sent = fira([-7, 0, 20], 200.0, [0, 0.1, -0.1], block=0.1)
    result = score(Scene(sent, dict.fromkeys(range(3), 0.1), [{0, 1, 2}]), modelled(sent))
    assert result.right == result.frames > 15_000 and result.count_is_right


def test_level_separates_what_offset_cannot_and_otherwise_it_says_so():
    sent = fira([-7, 3, 3])
    assert len(report_of(sent, snr=lambda each: 10.0 * (each.device == 2)).emitters) == 3
    _, both = report_of(sent).emitters
    assert both.frames == 100 and "several devices" in both.doubt


def test_sessions_of_one_block_time_whose_rounds_interleave_are_two():
    found = report_of(fira([1, 9]), fira([1.3, -12], start=0.01317, first_device=2))
    assert sorted(len(session.emitters) for session in found.sessions) == [2, 2]


def test_rounds_that_hop_are_a_session_with_no_block_time():
    rng = np.random.default_rng(0)
    ranging = Ccc(SP3, responders=2)
    sent = rounds(
        ranging, [4, -3, 11], [0.1] * 3, 0.288, 0, 20, late=lambda: 0.024 * rng.integers(10)
    )
    found = report_of(sent)
    assert [e.frames for e in found.emitters] == [280, 70, 70]
    (session,) = found.sessions
    assert (session.rounds, session.block_s, session.protocol) == (70, None, "ccc")


def test_addresses_part_devices_of_one_offset_and_a_short_one_needs_its_pan():
    frames = [
        replace(TwoWay.usual, src=s, pan=p)
        for s, p in [(b"aa", b"xx"), (b"bb", b"xx"), (b"aa", b"yy")]
    ]
    sent = [Sent(0.1 * n, 0, frames[n % 3], 5.0 + 10 * (n > 15)) for n in range(30)]
    found = report_of(sent).emitters
    assert [(e.address, e.frames) for e in found] == [("6161", 10), ("6262", 10), ("6161", 10)]


def test_a_device_that_returns_is_the_same_and_another_is_not():
    busy = fira([-15, 15], 300.0, block=0.1, start=0.05, first_device=2)
    back = fira([3.1, 8], 300.0, start=295.0)
    found = report_of(fira([3, -4]), busy, back)
    assert sorted(e.frames for e in found.emitters) == [50, 50, 200, 6000, 12_000]


@pytest.mark.parametrize("multipath", ["none", "cm1"])
def test_a_simulated_reply_time_is_recovered(multipath):
    made = scene(
        signal="twr:reply=1.5ms:ppm=-17:block=5ms",
        snr=0,
        clock_ppm=9,
        multipath=multipath,
        carrier_offset=9e-6 * 7987.2e6,
    )
    found = rxpipe.report(made.render(0, 14_000_000), RATE, freq="7987.2M")
    (session,) = found.sessions
    assert [e.address for e in found.emitters] == ["4556", "4157"]
    assert (session.rounds, session.protocol) == (3, "decawave")
    assert [r.own_clock_s for r in session.replies] == pytest.approx([1.5e-3] * 2, abs=0.2e-9)
    assert session.replies[0].reply_s == pytest.approx(1.5e-3 / (1 - 8e-6), abs=0.2e-9)


@pytest.mark.parametrize(
    ("signal", "frames", "protocol"),
    [
        ("fira-ranging:slot=333.3333us:responders=2", [12, 6, 6], "fira"),
        ("ccc-ranging:slot=333.3333us:responders=3", [12, 3, 3, 3], "ccc"),
        ("twr:responders=2", [12, 3, 3], "decawave"),
    ],
)
def test_each_simulated_protocol_from_its_samples(signal, frames, protocol):
    found = rxpipe.report(scene(signal=signal + ":block=4ms", snr=0).render(0, 11_900_000), RATE)
    assert [e.frames for e in found.emitters] == frames
    (session,) = found.sessions
    assert (session.rounds, session.protocol, len(session.emitters)) == (3, protocol, len(frames))
    assert session.block_s == pytest.approx(4e-3, rel=1e-4)


@pytest.mark.parametrize("changing", ["address", "run", "center_freq"])
def test_memory_is_bounded_and_steady_devices_stay(changing):
    tracker, peaks, sent = EmitterTracker(100), [], fira([1, 9], 150.0)
    for each in modelled(sent):
        tracker.add(each)
        mac = rxpipe.Mac(type="data", src=f"{each.seq // 2:016x}")
        frame = rxpipe.Frame(rmarker_offset_s=0, mac=mac)
        signal = msgspec.structs.replace(each.signal, carrier_offset_hz=-1e5)
        each = msgspec.structs.replace(each, seq=each.seq + 10**6, signal=signal)
        changes = {
            "address": {},
            "run": {"run": str(each.seq)},
            "center_freq": {"center_freq": each.seq},
        }
        tracker.add(msgspec.structs.replace(each, frame=frame, **changes[changing]))
        if each.seq % 500 == 499:
            found = tracker.report()
            gc.collect()
            peaks.append(sys.getallocatedblocks())
    assert max(peaks[6:]) - max(peaks[:3]) < 10_000  # Each that was kept would take about ten.
    assert found.forgotten_frames + sum(e.frames for e in found.emitters) == 2 * len(sent)
    assert sorted(e.frames for e in found.emitters)[-2:] == [1500, 3000]


NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-1, 1)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.integers(0, 2**62) | st.integers(0, 9), NUMBERS, NUMBERS, NUMBERS), max_size=30
    )
)
def test_any_numbers_give_a_report_that_accounts_for_them(tmp_path_factory, rows):
    usual = list(modelled(fira([1, 9], 1.0)))
    odd = [
        msgspec.structs.replace(
            usual[n],
            seq=100 + n,
            start_sample=start,
            duration_s=a,
            signal=msgspec.structs.replace(usual[n].signal, carrier_offset_hz=b, snr_db=c),
            frame=rxpipe.Frame(rmarker_offset_s=c),
        )
        for n, (start, a, b, c) in enumerate(rows)
    ]
    found = rxpipe.report([*usual, *odd, *usual])
    assert sum(e.frames for e in found.emitters) == found.detections == 30 + len(odd)
    write_page(found, tmp_path_factory.mktemp("page") / "x.html")


def test_one_offset_on_two_schedules_is_two_emitters_in_doubt():
    found = report_of(fira([1, 9]), fira([1, -12], block=0.233, start=0.1, first_device=2))
    assert [bool(e.doubt) for e in found.emitters] == [True, False, True, False]
    assert [s.block_s for s in found.sessions] == pytest.approx([0.2, 0.233], rel=1e-4)


def twr(src, dst, ppms, start, block=0.1, reply=5e-4, **more):
    ranging = TwoWay(replace(TwoWay.usual, src=src, dst=dst), reply)
    return list(rounds(ranging, ppms, [0, 0], block, start, 10.0, **more))


@pytest.mark.parametrize(("jitter", "missed"), [(50e-6, 0), (200e-6, 0.1), (2e-3, 0), (0, 0.5)])
def test_jitter_and_missed_frames_split_no_device(jitter, missed):
    rng = np.random.default_rng(0)
    sent = fira([3, -7, 11], 60.0, block=0.1, late=lambda: rng.uniform(-jitter, jitter))
    found = report_of(each for each in sent if rng.random() > missed)
    (session,) = found.sessions
    assert len(found.emitters) == 3 and session.block_s == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize("block", [0.096, 0.1, 0.24])
def test_a_scan_hears_half_the_rounds_and_still_gives_the_block_time(block):
    sent = [each for each in fira([3, -7, 11], 30.0, block=block) if each.time % 0.6 < 0.29]
    retune = rxpipe.Gap(run="scene", seq=0, start_sample=0, lost_samples=0, cause="retune")
    found = rxpipe.report([retune, *modelled(sent)])
    assert (len(found.emitters), found.gaps) == (3, 0)
    assert [s.block_s for s in found.sessions] == pytest.approx([block], rel=1e-3)


@pytest.mark.parametrize(("block", "reply"), [(0.01, 5e-4), (0.5, 25e-3)])
def test_addresses_make_sessions_however_they_are_timed(block, reply):
    found = report_of(
        twr(b"aa", b"bb", [3, -7], 0.0, block, reply),
        twr(b"cc", b"dd", [3, 12], 3e-3, block, reply),
    )
    assert sorted(s.emitters for s in found.sessions) in ([[1, 2], [3, 4]], [[1, 3], [2, 4]])
    for session in found.sessions:
        assert session.rounds == round(10 / block)
        assert [r.own_clock_s for r in session.replies] == pytest.approx([reply] * 2, abs=2e-10)


def test_beacons_on_clocks_of_their_own_are_no_session():
    sent = [
        Sent((0.1 * n + 7e-3 * k) / (1 + 1e-6 * ppm), k, SP3, ppm)
        for n in range(50)
        for k, ppm in enumerate((3, -4))
    ]
    found = report_of(sent)
    assert (len(found.emitters), found.sessions) == (2, [])


@pytest.mark.parametrize("rate", [100e6, 245.76e6])
def test_one_strong_device_in_a_narrow_band_is_one_emitter(rate, caplog):
    x = scene(signal="fira", snr=12, rate=rate).render(0, round(0.04 * rate))
    assert [e.frames for e in rxpipe.report(x, rate).emitters] == [40]
    assert "--rate" not in caplog.text
