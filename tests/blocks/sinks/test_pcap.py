"""Our pcapng files and MAC headers, as Wireshark's own tshark reads them."""

import json
import os
import shutil
import subprocess
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import RATE, RECORDINGS, cli, need, of, run, scene

import rxpipe
from rxpipe.blocks.decode import mac
from rxpipe.blocks.phy.fcs import fcs

FIELDS = ("seq_no", "dst_pan", "src_pan", "dst16", "dst64", "src16", "src64", "fcs_ok")


def tshark(path, *fields):
    need(shutil.which("tshark"), "tshark")
    above = (
        "zbee_nwk",
        "zbee_nwk_gp",
        "6lowpan",
        "lwm",
        "zbee_beacon",
        "zbip_beacon",
        "thread_bcn",
    )
    options = [*(f"--disable-protocol={name}" for name in above), *(f"-e{name}" for name in fields)]
    done = subprocess.run(
        ["tshark", "-n", "-r", path, "-Tfields", *options],
        capture_output=True,
        text=True,
        check=True,
    )
    return [line.split("\t") for line in done.stdout.splitlines()]


def headers(path):
    for row in tshark(path, *(f"wpan.{name}" for name in FIELDS)):
        seq, dst_pan, src_pan, *ends, ok = (
            cell.removeprefix("0x").replace(":", "") or None for cell in row
        )
        yield seq and int(seq), dst_pan or src_pan, ends[0] or ends[1], ends[2] or ends[3], ok


def through_the_air(psdus, path):
    made = scene(signal=",".join(f"fira:sp=0:sync=16:psdu={psdu.hex()}" for psdu in psdus), snr=10)
    last, _ = made.transmitters[-1]
    x = made.render(0, round(next(last.bursts(0, 2**40))[1] + last.burst_samples) + 20_000)
    frames = [found.frame for found in of("detection", run(x, RATE, pcap=path))][: len(psdus)]
    assert [frame.psdu for frame in frames] == [psdu.hex() for psdu in psdus]
    return frames


def assert_agree(frames, path):
    for frame, (*theirs, ok) in zip(frames, headers(path), strict=False):
        if header := frame.mac:
            assert [header.seq, header.pan, header.dst, header.src] == theirs, frame.psdu
        assert ok is None or (ok in ("1", "True")) == frame.fcs_ok, frame.psdu


def test_real_devices_frames(data, tmp_path):
    psdus = [
        bytes.fromhex(e["psdu"]) for e in json.loads((data / "uwb/mac_frames.json").read_text())
    ]
    frames = through_the_air([*psdus, psdus[0][:-1] + b"\0"], path := tmp_path / "x.pcapng")
    assert_agree(frames, path)
    assert [row[-1] in ("1", "True") for row in headers(path)] == [frame.fcs_ok for frame in frames]
    protocols = [frame.mac and frame.mac.protocol for frame in frames]
    assert protocols == [None, None, "ccc", "fira", None, "decawave", None]
    assert tshark(path, "frame.comment")[-1][0].endswith("bad FCS")


def test_every_form_of_header(tmp_path):
    rng, bodies = np.random.default_rng(0), []
    while len(bodies) < 150:
        body = rng.bytes(24)
        bodies += [body] * bool(mac.parse(body))
    frames = through_the_air([body + fcs(body) for body in bodies], path := tmp_path / "x.pcapng")
    assert len(list(headers(path))) >= 150
    assert_agree(frames, path)


@given(st.binary(max_size=60) | st.binary(max_size=30).map(bytes.fromhex("492b0000").__add__))
def test_any_bytes_are_a_header_or_none(body):
    header = mac.parse(body)
    assert header is None or {len(a or "") for a in (header.dst, header.src)} <= {0, 4, 16}


def test_times_channel_and_fcs_type_and_a_second_run_appends(tmp_path):
    x, path = scene(signal="dw3000,hprf:fcs=4:bytes=20").render(0, 900_000), tmp_path / "x.pcapng"
    found = [d for _ in range(2) for d in rxpipe.detect(x, RATE, freq="6489.6M", pcap=path)]
    rows = tshark(path, "frame.time_epoch", "wpan-tap.ch_num", "wpan-tap.fcs_type", "wpan.fcs_ok")
    assert [row[1:3] for row in rows] == [["5", "1"], ["5", "2"]] * 2
    times = [d.start_sample / RATE + d.frame.rmarker_offset_s for d in found]
    assert [float(row[0]) for row in rows] == pytest.approx(times, abs=1.1e-9)
    assert {row[3] for row in rows} <= {"1", "True"}


def test_standard_output_and_a_named_pipe_get_what_a_file_does(tmp_path):
    done = cli("detect", RECORDINGS / "exchange", "--pcap", "-", text=False)
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=run, args=[RECORDINGS / "exchange"], kwargs={"pcap": pipe})
    writer.start()
    piped = pipe.read_bytes()
    writer.join()
    run(RECORDINGS / "exchange", pcap=tmp_path / "x")
    assert done.stdout == piped == (tmp_path / "x").read_bytes() and b"FCS ok" in done.stderr


@pytest.mark.parametrize(("at", "cause"), [(0, "not pcapng"), (99, "damaged")])
def test_another_file_is_never_spoilt(at, cause, tmp_path):
    run(RECORDINGS / "exchange", pcap=(path := tmp_path / "x"))
    path.write_bytes(content := path.read_bytes()[:at] + path.read_bytes()[at + 4 :])
    with pytest.raises(rxpipe.InputError, match=cause):
        run(RECORDINGS / "exchange", pcap=path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(("cut", "whole"), [(-9, 2), (7, 0)])
def test_a_file_that_was_cut_within_a_block_is_continued(cut, whole, tmp_path):
    run(RECORDINGS / "exchange", pcap=(path := tmp_path / "x"))
    path.write_bytes(path.read_bytes()[:cut])
    run(RECORDINGS / "exchange", pcap=path)
    assert len(tshark(path, "wpan.seq_no")) == whole + 3
