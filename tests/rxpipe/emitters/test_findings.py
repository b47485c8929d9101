"""Why ranging fails: each round against the session's usual one."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from faulty_ranging import Tally, exchange, modelled_scene, received_scene, tally
from ranging_scenes import RATE, Sent, modelled, rounds
from support import assert_rate, cli, lines

import rxpipe
from rxpipe.emitters.seen import DeafTimes
from rxpipe.emitters.tracker import EmitterTracker
from rxpipe.sim.ranging import Ccc, Fira, TwoWay
from rxpipe.sim.ranging_faults import KINDS, Fault


def in_all(scenes):
    return Tally(*np.sum([tally(*each) for each in scenes], axis=0))


def kinds(found):
    return [(f.kind, f.emitter, f.count) for each in found.sessions for f in each.findings]


def renumbered(detections):
    return [msgspec.structs.replace(each, seq=n) for n, each in enumerate(detections)]


def report_of(sent, **model):
    return rxpipe.report(modelled(sorted(sent, key=lambda each: each.time), **model))


def test_faults_are_named_with_their_round_kind_and_device():
    found = in_all(modelled_scene(seed, True) for seed in range(200))
    assert found.named >= 0.95 * found.faults and not found.phantoms
    assert_rate(found.false_blames, found.rounds, 0, 1e-3)


def test_gaps_shedding_and_weak_devices_blame_nobody():
    found = in_all(modelled_scene(seed, False) for seed in range(200))
    assert found.false_blames <= 1e-3 * found.rounds


@pytest.mark.parametrize(("rate", "count"), [(20e6, 4), (1e9, 1)])
def test_through_the_receiver(rate, count):
    found = in_all(received_scene(s, faulty, rate) for s in range(count) for faulty in (0, 1))
    assert_rate(found.named, found.faults, 0.95, 1)
    assert not found.false_blames


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_is_one_finding_of_the_responder_and_makes_no_device(kind):
    found = rxpipe.report(exchange(faults=[Fault(kind, 5)]))
    assert kinds(found) == [(kind, 2, 1)]
    assert len(found.emitters) == 2 + (kind in ("collision", "shared-address"))
    assert (found.sessions[0].rounds_complete, found.sessions[0].rounds) == (11, 12)
    assert [each.number for each in found.rounds if each.findings] == [5]


def fira(count=20):
    return list(rounds(Fira(Fira.usual), [3, -7, 11], [0] * 3, 0.1, 0.01, 0.1 * count))


def test_a_reply_in_anothers_slot():
    sent = fira()
    sent[42] = sent[42]._replace(time=sent[43].time + 3e-6)
    found = report_of(sent)
    assert len(found.emitters) == 3 and kinds(found) == [("late", 2, 1), ("collision", 3, 1)]
    assert (found.sessions[0].findings[0].other, found.sessions[0].findings[1].other) == (3, 2)


def test_another_length_of_sts():
    sent = fira()
    sent[42] = sent[42]._replace(frame=replace(sent[42].frame, sts=32))
    (finding,) = report_of(sent).sessions[0].findings
    assert (finding.kind, finding.detail) == ("other-settings", "an STS 33 us shorter")


def test_a_round_is_told_in_roles():
    (session,) = report_of(fira()).sessions
    roles = ["control", "poll", "response", "response", "final", "report", "report", "report"]
    assert [slot.role for slot in session.round] == roles


@pytest.mark.parametrize("cause", ["lost message", "filter", "unanalysed"])
def test_what_the_report_never_got_is_not_missing(cause):
    detections, options = exchange(), {}
    if cause == "lost message":
        del detections[13]
    elif cause == "filter":
        detections[13].signal.snr_db, options = -5.0, {"filter": "snr>-3"}
    else:
        detections[13] = msgspec.structs.replace(detections[13], signal=None, frame=None)
    assert kinds(rxpipe.report(detections, **options)) == [("not-heard", 2, 1)]


def test_rounds_that_the_ends_of_a_log_cut_off_are_not_judged():
    (session,) = rxpipe.report(exchange()[1:-1]).sessions
    assert (session.rounds_complete, session.rounds_unjudged, session.findings) == (10, 2, [])


def test_replies_timed_by_software_are_not_late_and_have_a_spread():
    rng = np.random.default_rng(0)
    sent = rounds(TwoWay(TwoWay.usual, 5e-3), [3, -7], [0, 0], 0.2, 0.01, 100)
    (session,) = report_of(s._replace(time=s.time + rng.normal(0, 1e-4)) for s in sent).sessions
    assert not session.findings and [reply.count for reply in session.replies] == [500, 500]
    assert [r.deviation_s for r in session.replies] == pytest.approx([1.41e-4] * 2, rel=0.15)


def test_tags_that_share_an_anchor_each_have_their_own_round():
    sent = []
    for n, (block, ppm) in enumerate([(0.31, 3), (0.53, 11), (0.77, -15)]):
        ranging = TwoWay(replace(TwoWay.usual, src=bytes([n, n])))
        sent += rounds(ranging, [ppm, -7], [0, 0], block, 0.0313 * (n + 1), 15)
    (session,) = report_of(sent).sessions
    assert not session.findings and len(session.replies) == 6


def test_an_initiator_that_sends_evenly_twice_a_round_misses_no_reply(data):
    (session,) = rxpipe.report(data / "logs/trim.jsonl.gz").sessions
    assert (session.rounds_complete, session.block_s) == (20, pytest.approx(8e-3, rel=1e-3))


@pytest.mark.parametrize("ranging", [TwoWay(TwoWay.usual), Fira(Fira.usual), Ccc(Ccc.usual)])
def test_polls_that_nobody_answers_and_a_device_on_other_settings(ranging):
    sent = rounds(ranging, [3, -7, 1, 2], [0] * 4, 0.1, 0.01, 1)
    other = [
        Sent(0.05 + 0.3 * n, 9, replace(TwoWay.usual, code=12, src=b"zz"), 8) for n in range(3)
    ]
    poller, _ = report_of([*(each for each in sent if not each.device), *other]).emitters
    assert poller.unanswered_polls >= 10
    assert "emitter 2 is heard on other settings: code 12 instead of" in poller.remarks[0]


def test_counts_hold_over_many_passes_and_reports():
    faults = [Fault("other-settings" if n % 200 else "late", n) for n in range(100, 3000, 100)]
    detections, tracker = exchange(3000, faults=faults), EmitterTracker()
    for each in detections:
        tracker.add(each)
        if not each.seq % 700:
            tracker.report()
    for found in tracker.report(), rxpipe.report(detections):
        assert kinds(found) == [("other-settings", 2, 15), ("late", 2, 14)]
        assert [each.frames for each in found.emitters] == [6000, 3000]
        assert (found.sessions[0].rounds, found.sessions[0].replies[0].count) == (3000, 3000)
        assert len(found.rounds) < 120


def test_json_has_a_line_for_every_round(tmp_path):
    log = tmp_path / "log.jsonl"
    log.write_bytes(b"\n".join(d.to_json() for d in exchange(2000, faults=[Fault("late", 3)])))
    listed = lines(cli("report", log, "--json", "--rounds").stdout, "round")
    assert [each["number"] for each in listed] == list(range(1, 2001))
    assert [f["kind"] for each in listed for f in each["findings"]] == ["late"]
    assert not lines(cli("report", log, "--json").stdout, "round")
    assert cli("report", log, "--rounds").stdout.count(", round ") == 1


def test_a_gap_before_the_rate_is_known_still_counts():
    detections = exchange()
    gap = rxpipe.Gap(
        run="scene", seq=0, start_sample=round(2.0101 * RATE), lost_samples=9, cause="overflow"
    )
    found = rxpipe.report([gap, *renumbered(detections[:13] + detections[14:])])
    assert kinds(found) == [("not-heard", 2, 1)]


def test_deaf_times_join_and_meet():
    deaf = DeafTimes()
    for each in (5, 6), (1, 2), (5.5, 8), (3, 3):
        deaf.add(*each)
    met = [deaf.meets(start, start + 0.4) for start in (0, 0.8, 1.2, 2.1, 2.8, 4, 7, 8.1)]
    assert met == [False, True, True, False, True, False, True, False]
