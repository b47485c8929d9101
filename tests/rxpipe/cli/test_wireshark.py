"""The installed interface, in a temporary home. tshark captures only from rxpipe's own pipe."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from ranging_frames import FRAMES
from ranging_scenes import detection
from support import RECORDINGS, cli, free_endpoint, need, start

import rxpipe
from rxpipe.blocks.phy.fcs import fcs
from rxpipe.blocks.sinks import pcap


@pytest.fixture
def home(tmp_path, monkeypatch):
    need(shutil.which("tshark"), "tshark")
    monkeypatch.setenv(
        "XDG_CACHE_HOME", os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")
    )
    monkeypatch.setenv("HOME", str(home := tmp_path / "a home"))
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    home.mkdir()
    assert cli("wireshark", "--install").returncode == 0
    return home


def capture(*more, **settings):
    """Each packet's interface, message, packet type, and whether it is malformed."""
    command = ["tshark", "-n", "-i", "rxpipe", "-Tfields", *more]
    command += [f"-oextcap.rxpipe.{name}:{value}" for name, value in settings.items()]
    command += [
        f"-e{f}" for f in ("frame.interface_name", "uwb.message", "uwb.packet", "_ws.malformed")
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return [line.split("\t") for line in done.stdout.splitlines()]


def test_recordings_give_named_messages_and_nothing_malformed(home):
    assert [row[1:] for row in capture(source=RECORDINGS / "exchange")] == [
        [name, "SP0", ""] for name in ("poll", "response", "final")
    ]
    assert [row[3] for row in capture(source=RECORDINGS / "demo")] == [""] * 3
    cli("simulate", home / "round", "--signal", "fira-ranging:slot=400us", "--duration", "3.2ms")
    rows = capture(source=home / "round")
    assert [row[2:] for row in rows] == [[f"SP{n}", ""] for n in (0, 3, 3, 3, 3, 0, 0, 0)]
    assert len(capture(source=home / "round", filter="sp=3")) == 4


def test_the_simulated_radio_stops_cleanly(home, driver):
    source = f"soapy:driver=rxpipe_sim,channels=5,label={home.parent.name}"
    assert len(capture("-c2", source=source, rate="374.4M", channel=5)) == 2
    left = subprocess.run(["pgrep", "-f", home.parent.name], capture_output=True)
    assert not left.stdout


def test_a_running_receiver_gives_the_interface_its_name(home):
    endpoint, scene = free_endpoint(), "sim:rate=374.4M,period=0.1s"
    with start("detect", scene, "--publish", endpoint, "--sensor", "roof") as receiver:
        try:
            rows = capture("-c4", source=endpoint)
        finally:
            receiver.kill()
    assert {row[0] for row in rows} == {"roof", "roof (no bytes)"}


def test_it_touches_only_its_own_files(home):
    own = sorted(path for path in home.rglob("*") if path.is_file())
    assert [path.name for path in own] == ["rxpipe", "rxpipe.lua"]
    own[1].write_text("-- mine")
    assert cli("wireshark", "--install").returncode == 2
    cli("wireshark", "--uninstall")
    assert not own[0].exists() and own[1].read_text() == "-- mine"


def test_the_dissector_reads_the_same_fields_as_the_parser(home):
    packets = pcap.HEADER + pcap._interface(pcap.TAP, None)
    for body, *_ in FRAMES:
        psdu, signal = bytes.fromhex(body), rxpipe.Signal(code_index=9)
        frame = rxpipe.Frame(rmarker_offset_s=0, psdu=(psdu + fcs(psdu, 2)).hex(), fcs_ok=True)
        packets += pcap.packet(detection(0, 0, 1e-4, signal, frame), frame, signal, 1e9, 0)
    (path := home / "all.pcapng").write_bytes(packets)
    command = ["tshark", "-n", "-r", path, "-Tjson", "--no-duplicate-keys"]
    shown = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    for packet, (_, protocol, message, fields) in zip(shown, FRAMES, strict=True):
        own = {key[4:]: value for key, value in packet["_source"]["layers"]["uwb"].items()}
        assert (own.pop("protocol"), own.pop("message", None), own.pop("code")) == (
            protocol,
            message,
            "9",
        )
        values = [float(v) for each in own.values() for v in np.atleast_1d(each)]
        assert sorted(values) == pytest.approx(sorted(fields.values()), abs=0.005)
        assert set(own) == {re.sub("_[0-9a-f]{4,}$", "", name) for name in fields}
