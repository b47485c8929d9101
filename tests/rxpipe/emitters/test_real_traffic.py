"""Traffic that keeps none of the simulator's habits, and logs as people really keep them."""

import gzip
import json
from dataclasses import replace

import msgspec
import pytest
from ranging_scenes import modelled, rounds
from support import cli

import rxpipe
from rxpipe.blocks.decode import mac
from rxpipe.blocks.messages import decode
from rxpipe.emitters.seen import Seen
from rxpipe.sim.ranging import Ccc, Fira, TwoWay


@pytest.fixture
def report(data):
    return lambda name: rxpipe.report(data / f"logs/{name}.jsonl.gz")


def offsets(found):
    return [round(each.carrier_offset_hz / 1e3) for each in found.emitters]


@pytest.mark.parametrize("carrier", [3993.6e6, 6489.6e6, 7987.2e6])
@pytest.mark.parametrize("first", [0, 1, 137, 700, 1500, 2200, 2650])
def test_four_real_anchors_at_random_times(data, carrier, first):
    rows = map(json.loads, gzip.decompress((data / "logs/loco.jsonl.gz").read_bytes()).splitlines())
    rows = [row for row in rows if row["type"] == "detection"][first:]
    for row in rows:
        row["signal"]["carrier_offset_hz"] *= carrier / row["center_freq"]
        row["center_freq"] = carrier
    found = rxpipe.report(decode(json.dumps(row)) for row in rows)
    truth = [row["truth"] for row in rows]
    assert [e.frames for e in found.emitters] == [truth.count(n) for n in dict.fromkeys(truth)]
    assert not found.sessions


def test_boards_that_send_no_header_get_no_address(report):
    found = report("no_header")
    assert [(e.frames, e.address) for e in found.emitters] == [(24, None)] * 2
    assert offsets(found) == [19, -45]


def test_two_pairs_with_the_same_addresses(report):
    found = report("same_addresses")
    assert offsets(found) == [19, -45, 78, -91]
    assert [session.emitters for session in found.sessions] == [[1, 2], [3, 4]]


def test_anchors_answer_the_tag_that_they_address(report):
    found = report("anchors")
    answers = [r for r in found.sessions[0].replies if r.relation == "answers"]
    assert [(r.emitter, r.to, round(1e3 * r.reply_s)) for r in answers] == [
        (2, 1, 7),
        (3, 1, 21),
        (4, 1, 35),
    ]
    assert [e.interval_s for e in found.emitters] == pytest.approx([0.1] * 4, rel=0.01)


def test_tags_that_only_blink_have_no_session(report):
    found = report("blinks")
    assert (len(found.emitters), found.sessions) == (3, [])


def test_an_initiator_that_trims_its_crystal(report):
    found = report("trim")
    assert [e.frames for e in found.emitters] == [40, 20]
    assert [session.emitters for session in found.sessions] == [[1, 2]]


def exchanges(seconds=1.0, block=0.1):
    return list(modelled(rounds(TwoWay(TwoWay.usual), [3, -7], [0, 0], block, 0.01, seconds)))


def gap(seq, sample, lost=None, cause="overflow"):
    return rxpipe.Gap(run="scene", seq=seq, start_sample=sample, lost_samples=lost, cause=cause)


@pytest.mark.parametrize("lost", [None, 0])
def test_no_time_is_measured_across_a_gap_of_unknown_length(lost):
    found = rxpipe.report(m for d in exchanges() for m in (gap(d.seq, d.start_sample - 9, lost), d))
    (session,) = found.sessions
    times = (
        session.block_s,
        session.slot_s,
        session.replies,
        *(e.interval_s for e in found.emitters),
    )
    assert [bool(each) for each in times] == [lost == 0] * 5


def test_a_scan_that_hears_every_other_round_gives_no_block_time():
    heard = [each for each in exchanges(4.0) if each.seq % 6 < 3]
    retunes = [gap(n, n * 99_840_000, 0, "retune") for n in range(40)]
    found = rxpipe.report([*retunes, *heard])
    assert [found.sessions[0].block_s, *(e.interval_s for e in found.emitters)] == [None] * 3


def test_a_folder_of_logs_that_overlap(tmp_path):
    whole = exchanges()
    for name, part in ("a", whole[:20]), ("b", whole[12:]), ("c", whole):
        (tmp_path / f"{name}.jsonl").write_bytes(b"\n".join(each.to_json() for each in part))
    assert rxpipe.report(tmp_path) == rxpipe.report(whole)
    result = cli("report", tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert "a round: 1 poll, 2 response, 1 final" in result.stdout


def test_numbers_are_new_once_in_any_order():
    seen, numbers = Seen(), [5, 3, 4, 4, 9, 0, 5, 8, 10, 6, 7, 9, 3, 2]
    assert [n for n in numbers if seen.is_new(n)] == list(dict.fromkeys(numbers))


def test_a_session_that_only_one_round_shows_has_a_doubt():
    def session(seconds):
        sent = rounds(Fira(Fira.usual, responders=1), [3, -7], [0, 0], 0.2, 0.01, seconds)
        return rxpipe.report(modelled(sent)).sessions[0]

    assert session(0.1).doubt and session(2.0).doubt is None


def messages_of(ranging):
    frames = (turn.frame for turn in ranging.turns if turn.frame.sp != 3)
    return [mac.parse(frame.psdu_of(None, 0)[:-2]).message for frame in frames]


def test_the_messages_that_are_sure_are_named():
    assert messages_of(TwoWay(TwoWay.usual)) == ["poll", "response", "final"]
    assert messages_of(Ccc(Ccc.usual)) == ["pre-poll", "final-data"]
    assert set(messages_of(Fira(Fira.usual))) == {None}
    assert mac.parse(b"\xc5" + bytes(9)).message == "blink"
    longer = replace(TwoWay.usual, payload=b"\x21hello").psdu_of(None, 0)[:-2]
    assert msgspec.structs.asdict(mac.parse(longer))["message"] is None


def test_real_messages_with_long_addresses(data):
    psdus = map(bytes.fromhex, (data / "uwb/decaranging_frames.txt").read_text().split())
    assert [mac.parse(psdu[:-2]).message for psdu in psdus] == ["poll", "final"] * 100


def test_two_short_rounds_are_one_session_and_their_slots_no_block():
    sent = rounds(Fira(Fira.usual, 4e-4), [12, -16, -1.5], [0] * 3, 8e-3, 1e-4, 0.012)
    (session,) = rxpipe.report(modelled(sent)).sessions
    assert (session.emitters, session.rounds) == ([1, 2, 3], 2)
    assert session.block_s == pytest.approx(8e-3, rel=1e-4)
