import json

import msgspec
import pytest
from faulty_ranging import exchange, measured
from support import RECORDINGS, cli

import rxpipe

ANCHOR = "100632205e37fa35"


def ranges(found):
    return [each for emitter in found.emitters for each in emitter.ranges]


@pytest.mark.parametrize(("name", "metres"), [("10", 2.472), ("21", 2.936)])
def test_real_decaranging_logs(data, name, metres):
    found = rxpipe.report(path := data / f"logs/decaranging_{name}.jsonl.gz", beside=ANCHOR)
    (only,), (session,) = ranges(found), found.sessions
    assert (only.basis, only.distance_m) == ("beside", pytest.approx(metres, abs=0.02))
    assert [each.reply_s for each in session.replies] == pytest.approx([0.15, 0.2], abs=1e-5)
    assert (session.findings, session.rounds_complete) == ([], session.rounds)
    assert not ranges(rxpipe.report(path))


def test_real_anchors_report_what_their_stamps_give(data):
    found = rxpipe.report(data / "logs/loco_tdoa3.jsonl.gz")
    known = {"12": 4.446, "13": 4.404, "14": 6.215, "23": 6.154, "24": 4.418, "34": 4.366}
    assert len(ranges(found)) == 24 and not any(each.remarks for each in found.emitters)
    for emitter in found.emitters:
        for each in emitter.ranges:
            pair = "".join(sorted(emitter.address[-1] + each.to_address[-1]))
            assert each.distance_m == pytest.approx(known[pair], abs=0.02)


@pytest.mark.parametrize("metres", [1, 30])
@pytest.mark.parametrize("basis", ["reported", "timestamps", "beside"])
def test_simulated_distances(basis, metres):
    assert measured(basis, metres) == pytest.approx(metres, abs=0.05)


@pytest.mark.parametrize("reply", [3e-4, 0.1], ids=["short", "past a wrap of 32 bits"])
@pytest.mark.parametrize(("beside", "sniffer"), [("4157", 12), ("4556", 0)])
def test_beside_either_device_when_both_tell(beside, sniffer, reply):
    detections = exchange(distance=12, sniffer=sniffer, tells="both", reply=reply, rounds=30)
    found = rxpipe.report(detections, beside=beside)
    # With one side's reply alone, the carrier offsets must give the clocks' ratio.
    error = 0.05 + 5 * reply
    assert {each.basis: each.distance_m for each in ranges(found)} == pytest.approx(
        {"beside": 12, "timestamps": 12}, abs=error
    )


def test_beside_the_sender_of_the_stamps_is_its_antenna_delay_and_no_distance():
    found = rxpipe.report(exchange(distance=12, antenna_ns=1.5), beside="0x4556")
    errors = [each.antenna_delay_error_s for each in found.emitters]
    assert errors == [pytest.approx(1.5e-9, abs=1e-10), None] and not ranges(found)


def test_stamps_that_do_not_fit_give_a_remark():
    detections = exchange()
    for each in detections[2::3]:
        wrong = msgspec.structs.replace(
            each.frame.mac, fields=each.frame.mac.fields | {"poll_tx": 10**7}
        )
        each.frame.mac = wrong
    found = rxpipe.report(detections, beside="4157")
    assert not ranges(found) and "do not fit" in found.emitters[0].remarks[0]


def test_a_slice_gives_no_distance_by_beside():
    found = rxpipe.report(RECORDINGS / "hackrf", beside="4157")
    assert not ranges(found) and "too rough" in found.emitters[0].remarks[0]


def test_a_log_without_fields_is_read_again(tmp_path):
    rows = [json.loads(each.to_json()) for each in exchange(distance=7, sniffer=7)]
    for row in rows:
        del row["frame"]["mac"]["fields"]
    (log := tmp_path / "old.jsonl").write_text("\n".join(map(json.dumps, rows)))
    assert ranges(rxpipe.report(log, beside="4157"))[0].distance_m == pytest.approx(7, abs=0.02)


def test_a_wrong_address_is_named():
    assert "4 or 16 hex" in cli("report", RECORDINGS / "hackrf", "--beside", "tag").stderr
    assert "no emitter has" in cli("report", RECORDINGS / "hackrf", "--beside", "1234").stderr
