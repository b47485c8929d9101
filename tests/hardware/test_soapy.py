"""The soapy: source, through the real libSoapySDR and the simulated driver."""

import logging
import os
import signal
import time
import uuid

import pytest
import zmq
from support import cli, free_endpoint, lines, of, run, start, until

import rxpipe
from rxpipe.blocks.clock import parse_time
from rxpipe.engine import workers

pytestmark = pytest.mark.usefixtures("driver")

AT, LOST = 300_000, 123_456
"""Where the fault strikes, and what it loses. The burst is at 1,000,000."""


def radio(arguments="", **options):
    """With a buffer so deep that only the script can overflow it."""
    source = f"soapy:driver=rxpipe_sim,serial={uuid.uuid4()},buffer=1000,period=2e-3,{arguments}"
    return run(source, **{"rate": "1G", "duration": "1.9ms", "publish": "none", **options})


@pytest.mark.parametrize(
    ("arguments", "gap", "burst"),
    [
        (f"faults=short@{AT}", None, 1e6),
        (f"faults=zero@{AT}", None, 1e6),
        (f"faults=timeout@{AT}", None, 1e6),
        ("faults=timeout@0/overflow@0", None, 1e6),
        (f"faults=overflow@{AT}:{LOST}", (AT, LOST, "overflow"), 1e6),
        (f"faults=jump@{AT}:{LOST}", (AT, LOST, "time jump"), 1e6),
        (f"faults=jump@{AT}:-{LOST}", (AT, None, "time jump"), 1e6 + LOST),
        (f"faults=abrupt@{AT}:{LOST}", (AT + 1, LOST, "abrupt end"), 1e6),
        (f"faults=corrupt@{AT}:{LOST}", (AT, LOST, "corruption"), 1e6),
        (f"faults=overflow@{AT}:{LOST},time=boot", (AT, LOST, "overflow"), 1e6),
        (f"faults=overflow@{AT}:{LOST},time=none", (AT, None, "overflow"), 1e6 - LOST),
        (f"faults=throw@{AT}", (AT, None, "reopened"), 1e6 + AT),
        (f"faults=unplug@{AT}:400", (AT, None, "reopened"), 1e6 + AT),
        (f"faults=stall@{AT}", (AT, None, "reopened"), 1e6 + AT),
    ],
)
def test_fault(arguments, gap, burst):
    messages = radio(arguments, stall_timeout="0.3s" if "stall" in arguments else "30s")
    gaps = [(g.start_sample, g.lost_samples, g.cause) for g in of("gap", messages)]
    assert gaps == ([gap] if gap else [])
    (found,) = of("detection", messages)
    assert burst - 10_100 < found.start_sample < burst + 5000
    assert abs(parse_time(found.time) - time.time_ns()) < 30e9
    setup, summary = messages[0], messages[-1]
    stretches = [gap[0], 1_900_000 - gap[0]] if gap else [1_900_000]
    windows = [(n - setup.window_samples - 40) // setup.hop_samples + 1 for n in stretches]
    assert (summary.samples_received, summary.samples_lost) == (1_900_000, (gap and gap[1]) or 0)
    assert (summary.windows, summary.gaps) == (sum(windows), len(gaps))
    assert summary.samples_analysed + summary.samples_skipped == 1_900_000
    assert summary.samples_skipped < len(stretches) * setup.hop_samples


def test_times_count_the_lost_samples():
    first, second = of(
        "detection", radio(f"time=boot,faults=overflow@1500000:{LOST}", duration="3.5ms")
    )
    assert (
        parse_time(second.time) - parse_time(first.time) == second.start_sample - first.start_sample
    )
    assert second.start_sample - first.start_sample == pytest.approx(2e6, abs=6000)


def test_a_rounded_rate_is_read_back_and_used(caplog):
    messages = radio("rate_step=122.88e6")
    assert (messages[0].rate, messages[-1].samples_received, messages[-1].gaps) == (
        983.04e6,
        1_867_776,
        0,
    )
    assert [d.start_sample for d in of("detection", messages)] == [
        pytest.approx(983_040, abs=10_000)
    ]
    assert "983.04 MS/s, not 1 GS/s" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "rate"), [("format=CS8", "2.048G"), ("format=CF32,full_scale=3e38", "1.25G")]
)
def test_native_formats_and_nanosecond_stamps_at_high_rates(arguments, rate):
    messages = radio(arguments, rate=rate, stream_args="spp=1999")
    (found,) = of("detection", messages)
    assert (messages[-1].gaps, found.power_dbfs) == (0, pytest.approx(-19.7, abs=0.5))


def test_settings_are_applied_and_read_back(caplog):
    caplog.set_level(logging.INFO)
    settings = {
        "antenna": "RX2",
        "bandwidth": "500M",
        "clock_source": "external",
        "time_source": "gpsdo",
    }
    assert (
        radio(channel=5, gain="LNA=40,VGA=3", rx_channel=1, **settings)[0].center_freq == 6489.6e6
    )
    assert (
        "clock external, time gpsdo, bandwidth 500 MHz, LNA 30 dB, VGA 3 dB, gain 33 dB, antenna "
        "RX2" in caplog.text
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"antenna": "TX"}, "RX1, RX2"),
        ({"gain": "AMP=3"}, "LNA, VGA"),
        ({"rx_channel": 2}, "it has 2"),
        ({"format": "cu8"}, "offers CS16"),
    ],
)
def test_impossible_settings_are_named(options, cause):
    with pytest.raises(rxpipe.InputError, match=cause):
        radio(**options)


def test_a_late_reader_makes_the_driver_overflow():
    messages = radio("buffer=0.002,speed=50,period=1e6", duration="0.1s")
    # At this speed the ring may fill too, and what it drops is skipped, not lost.
    overflows = [gap for gap in of("gap", messages) if gap.cause != "overload"]
    assert {gap.cause for gap in overflows} == {"overflow"}
    assert messages[-1].samples_lost == sum(gap.lost_samples for gap in overflows) > 0


def test_devices_and_a_missing_library():
    assert "soapy:driver=rxpipe_sim" in cli("devices", "driver=rxpipe_sim").stdout
    result = cli(
        "detect", "soapy:driver=rxpipe_sim", env=os.environ | {"RXPIPE_SOAPY_LIBRARY": "absent.so"}
    )
    assert (result.returncode, "apt install" in result.stderr) == (2, True)


def test_exit_on_stall_exits_1_after_the_summary():
    source = f"soapy:driver=rxpipe_sim,buffer=1000,faults=throw@{AT}"
    result = cli("detect", source, "--exit-on-stall", "--json", "--publish", "none")
    assert (result.returncode, "scripted throw" in result.stderr) == (1, True)
    assert lines(result.stdout)[-1]["samples_received"] == AT


def test_a_tile_does_not_wait_for_the_next_chunk_even_after_a_gap(monkeypatch):
    jobs, run_job = [], workers.run_window_job
    monkeypatch.setattr(workers, "run_window_job", lambda *a: jobs.append(a[3]) or run_job(*a))
    source = "soapy:driver=rxpipe_sim,buffer=1000,faults=overflow@9000000:12345"
    list(rxpipe.receive(source, 500e6, duration=0.04, publish="none"))
    waited = [job.arrived.stop - job.seen.stop for job in jobs if job.windows >= 768]
    assert len(waited) >= 3 and max(waited[:-1]) < 50_000  # Of a tile's 1,900,000 samples.


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_the_run_with_its_open_event_and_a_valid_log(number, tmp_path):
    source, log = (
        "soapy:driver=rxpipe_sim,period=1e-3,burst=1e-3,speed=0.02,buffer=1000",
        tmp_path / "log",
    )
    process = start("detect", source, "--json", "--publish", "none", "--log", log)
    until(lambda: log.exists() and "onset" in log.read_text())
    process.send_signal(number)
    out, errors = process.communicate(timeout=60)
    logged = lines(log.read_text())
    if number != signal.SIGKILL:
        assert (process.returncode, "rxpipe_sim closed" in errors, lines(out)) == (0, True, logged)
    kinds = [message["type"] for message in logged if message["type"] != "status"]
    assert kinds == ["start", "onset", *["detection", "summary"] * (number != signal.SIGKILL)]


def test_subscribers_that_stall_die_or_return_cost_nothing(monkeypatch):
    monkeypatch.setattr("rxpipe.blocks.sinks.publisher.QUEUE_MESSAGES", 10)
    monkeypatch.setattr("rxpipe.engine.outputs.PATIENCE_SECONDS", 0.1)
    endpoint, source = free_endpoint(), "soapy:driver=rxpipe_sim,speed=0.05,buffer=1000,period=2e-3"
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf = 1, 1024
        stalled.subscribe("")
        stalled.connect(endpoint)
        # Messages too large for the system's buffers, so a publisher that waited would hang.
        bulky = {"windows": True, "sensor": "x" * 5000}
        for message in rxpipe.receive(
            source, "1G", duration="16ms", publish=endpoint, wait_for=1, **bulky
        ):
            if message.type == "detection":
                rxpipe.subscribe(endpoint).close()
        taken = 0
        while stalled.poll(200):
            taken += bool(stalled.recv_multipart())
    assert 0 < taken < message.windows / 2
    assert (message.detections, message.samples_lost) == (8, 0)
    assert message.samples_skipped < 5000
