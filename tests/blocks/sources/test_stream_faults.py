"""GNU Radio's quirks, mirrored samples, and the bound on what waits in a ZMQ socket."""

import struct
import subprocess
import sys
import time

import numpy as np
import pytest
import zmq
from containers import write_sigmf
from support import RATE, free_endpoint, lines, noise, of, run, scene

import rxpipe
from rxpipe.blocks.formats.readers import open_recording
from rxpipe.blocks.samples import SampleType, from_complex
from rxpipe.blocks.sources import pmt
from rxpipe.blocks.sources.base import Break, Hints, Mark
from rxpipe.blocks.sources.zmq_wire import MAGIC, Decoder, Framing


def message(offset, size=8, **tags):
    entries = (
        struct.pack("<Q", offset) + b"".join(map(pmt.dumps, (*tag, False))) for tag in tags.items()
    )
    return MAGIC + struct.pack("<QQ", offset, len(tags)) + b"".join(entries) + bytes(4 * size)


def news(rate, *messages):
    decoder = Decoder(SampleType.parse("cs16"), rate, Framing(item_size=4))
    pieces = [piece for each in messages for piece in decoder.feed([memoryview(each)])]
    return [piece for piece in pieces if isinstance(piece, Break | Mark)]


@pytest.mark.parametrize(
    ("name", "dated"), [("meta_uptime", False), ("meta_other_tag", None), ("meta_3.8", None)]
)
def test_gnu_radios_meta_files_read_whole_and_without_a_gap(data, name, dated):
    recording = open_recording(data / f"gnuradio/{name}.dat", Hints())
    assert recording.view(0, recording.length) @ [512, 512j] == pytest.approx(
        np.arange(256) * (1 - 1j)
    )
    assert not any(capture.gap for capture in recording.captures)
    assert dated is None or recording.captures[0].mark.time_ns is None


def test_time_since_power_up_is_no_date_in_a_file_and_live_the_hosts_clock_stands_in(tmp_path):
    captures = [{"datetime": "1970-01-01T00:00:02.25Z"}]
    meta = write_sigmf(
        tmp_path / "x", scene().render(0, 400_000).tobytes(), "cf32_le", captures=captures
    )
    assert [found.time for found in rxpipe.detect(meta)] == [None]
    marks = news(RATE, message(0, rx_time=(2, 0.25)), message(8, rx_time=(1, 0.0)))
    times = [mark.time_ns for mark in marks if isinstance(mark, Mark) and mark.time_ns]
    assert times == pytest.approx([time.time_ns()] * 2, abs=60e9)


def test_the_given_rate_sizes_a_loss_though_a_decimator_left_the_tag_doubled():
    first = message(0, 300_000, rx_time=(1_700_000_000, 0.0), rx_rate=2 * RATE)
    second = message(300_000, rx_time=(1_700_000_000, (300_000 + 998_400) / RATE))
    (gap,) = (each for each in news(RATE, first, second) if isinstance(each, Break))
    assert gap.lost == pytest.approx(998_400, abs=1)


@pytest.mark.parametrize("wide", [False, True])
def test_swap_iq_undoes_a_mirror(wide, tmp_path):
    rate, offset = (2048e6, 499.2e6) if wide else (RATE, 0)
    x = scene(rate=rate, carrier_offset=offset + 60e3).render(0, round(400e-6 * rate))
    (path := tmp_path / "x.cs16").write_bytes(from_complex(x, np.dtype("i2"))[:, ::-1].tobytes())
    options = {"freq": 6988.8e6 - offset, "channel": 6}
    (found,) = rxpipe.detect(path, rate, swap_iq=True, **options)
    assert found.frame.fcs_ok and found.signal.carrier_offset_hz == pytest.approx(60e3, abs=1e3)
    assert len(of("detection", run(path, rate, **options))) == (not wide)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on data")
@pytest.mark.parametrize("samples", [100_000, 2_500_000, 15_000_000])
def test_large_messages_wait_within_a_bound_and_then_there_is_a_gap(samples, tmp_path):
    """The reader is held up, as while kernels compile, under a cap that an endless queue breaks."""
    code = (
        "import resource, sys, time, rxpipe.cli;"
        "from rxpipe.blocks.sources.zmq_stream import ZmqSource as Z;"
        "read, waits = Z.read, [0, 2.5];"
        "Z.read = lambda *a: time.sleep(waits.pop(0) if waits else 0) or read(*a);"
        "resource.setrlimit(resource.RLIMIT_DATA, [1500 * 2**20] * 2); rxpipe.cli.main()"
    )
    options = ["--format=cs16", "--detector=energy", "--no-identify", "--json", "--publish=none"]
    endpoint, body = free_endpoint(), from_complex(0.03 * noise(samples), np.dtype("i2")).tobytes()
    command = [
        sys.executable,
        "-c",
        code,
        "detect",
        f"zmq-sub:{endpoint}",
        *options,
        # More than the messages that may wait, so that the gap lies within it.
        f"--duration={(2**24 + 19 * samples) / RATE}",
    ]
    with zmq.Context() as context, context.socket(zmq.PUB) as sender:
        sender.sndhwm, sender.linger, offset = 2, 0, 0
        sender.bind(endpoint)
        with (tmp_path / "out").open("w") as out:
            child, deadline = subprocess.Popen(command, stdout=out), time.monotonic() + 120
        try:
            while child.poll() is None and time.monotonic() < deadline:
                sender.send_multipart([message(offset, 0, rx_rate=RATE), body], copy=False)
                offset += samples
                time.sleep(samples / 4e8)
        finally:
            child.kill()
    rows = lines((tmp_path / "out").read_text())
    lost = [row for row in rows if row["type"] == "gap" and row["cause"] == "messages lost"]
    assert child.returncode == 0 and lost
    assert lost[0]["start_sample"] * 4 < 2**24 + 14 * len(body)
