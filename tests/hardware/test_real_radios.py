"""Simulated radios that have the ranges and the quirks of real ones."""

import logging
import os
import re
import shlex
import shutil
import subprocess
import time
import uuid
from contextlib import closing

import numpy as np
import pytest
from support import ROOT, cli, lines, need, of, run

import rxpipe
from rxpipe.blocks.clock import parse_time
from rxpipe.blocks.samples import to_complex
from rxpipe.blocks.sources.base import Break, Hints
from rxpipe.hardware.radio import FrontEnd
from rxpipe.hardware.rate_check import RateCheck
from rxpipe.hardware.source import SoapySource
from rxpipe.settings.options import pairs
from rxpipe.settings.toml_file import settings_from

pytestmark = pytest.mark.usefixtures("driver")

POLL = "418807cade5741564521bf9c"
X410 = "x410,fpga=CG_400,master_clock_rate=500e6"
CENTERS = {2: 3993.6e6, 5: 6489.6e6, 9: 7987.2e6}


def like(model):
    """With a buffer so deep that a busy host cannot overflow it."""
    return f"soapy:driver=rxpipe_sim,serial={uuid.uuid4()},buffer=1000,period=4e-3,like={model}"


def listen(model, **options):
    return run(like(model), **{"duration": "7ms", "publish": "none", **options})


def frames(messages):
    return [found.frame.psdu for found in of("detection", messages)]


def test_a_usrp_takes_a_gain_though_its_gain_mode_throws(caplog):
    assert frames(listen(X410, channel=5, gain=40)) == [POLL] * 2
    assert "automatic gain" not in caplog.text
    assert frames(listen(X410, channel=5, gain="auto")) == [POLL] * 2
    assert "no automatic gain" in caplog.text


def test_wrong_tuning_finds_nothing():
    assert not frames(listen(X410, channel=6))


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("hackrf", {"channel": 9}, r"to 7\.25 GHz, not to 7\.9872 GHz"),
        ("hackrf", {"channel": "5,9"}, r"to 7\.25 GHz"),
        ("pluto", {"channel": 5}, "to 6 GHz"),
        ("x440", {"channel": 5}, "to 4 GHz"),
        ("x440", {"channel": 1, "rate": "1G"}, r"368\.64 MS/s, not 1 GS/s"),
        ("x410", {"channel": 5, "rate": "500M"}, r"245\.76 MS/s, not 500 MS/s"),
        ("x410,master_clock_rate=500e6", {}, "no such master clock"),
        ("bladerf", {"channel": 1, "bandwidth": "100M"}, "to 56 MHz"),
        ("hackrf", {"converter": "6G"}, "needs a --channel"),
    ],
)
def test_what_a_radio_cannot_do_is_refused_with_its_range(model, options, cause):
    with pytest.raises(rxpipe.InputError, match=cause):
        listen(model, **options)


def test_the_bandwidth_follows_the_rate_unless_given(caplog):
    caplog.set_level(logging.INFO)
    for bandwidth, reported in (None, "56 MHz"), ("28M", "28 MHz"):
        listen("bladerf", rate="61.44M", channel=1, bandwidth=bandwidth)
        assert f"bandwidth {reported}" in caplog.text


def test_a_time_source_sets_the_radios_clock_at_the_next_pulse(monkeypatch):
    """The host's clock is made useless once the radio is set up, so the date is the radio's."""
    messages = rxpipe.receive(
        like(X410), channel=5, time_source="gpsdo", duration="3ms", publish="none"
    )
    before, true_time = time.time_ns(), time.time_ns
    monkeypatch.setattr(time, "time_ns", lambda: 2 * 10**18)
    (found,) = of("detection", messages)
    assert before < parse_time(found.time) < true_time()


@pytest.mark.parametrize(
    ("quirk", "rate"), [("lose=0.07", r"18\.\d"), ("speed=1.05", r"2(1|0\.9)")]
)
def test_silent_loss_and_a_wrong_rate_get_a_warning_with_both_rates(quirk, rate, caplog):
    listen(f"pluto,{quirk}", rate="20M", channel=1, duration="3.5s")
    assert re.search(rf"arrive at {rate}[.\d]* MS/s, though the radio reports 20 MS/s", caplog.text)


@pytest.mark.parametrize(
    ("error", "seconds", "warns"), [(0.01, 5, False), (0.01, 12, True), (1e-4, 3000, False)]
)
def test_the_bound_tightens_as_the_run_goes_on(error, seconds, warns, caplog):
    check = RateCheck(1e6)
    for tenth in range(10 * seconds):
        check.add(round(1e5 * (1 - error)), tenth / 10 + 0.3 * (tenth % 20 == 19))
    assert ("arrive at" in caplog.text) == warns


def test_a_scan_finds_both_channels_and_no_retune_is_a_detection():
    messages = listen(X410 + ",speed=0.25", channel="5,9", dwell="12ms", duration="0.15s")
    found, summary, rate = of("detection", messages), messages[-1], 500e6
    assert {d.center_freq for d in found} == {CENTERS[5], CENTERS[9]}
    retunes = [gap for gap in of("gap", messages) if gap.cause == "retune"]
    for each in found:  # A frame that a retune cuts is still one of the frames.
        visit = sum(gap.start_sample <= each.start_sample for gap in retunes)
        assert each.center_freq == CENTERS[(5, 9)[visit % 2]]
        assert -1e-6 < (each.start_sample / rate - 2e-3 + 1e-6) % 4e-3 < 120e-6
        since = parse_time(each.time) - parse_time(found[0].time)
        assert since == pytest.approx(2 * (each.start_sample - found[0].start_sample), abs=2)
    assert summary.frames_decoded >= len(found) - 2 * len(retunes) and summary.frames_decoded > 3
    settling = sum(gap.lost_samples for gap in retunes)
    assert len(retunes) > 1 and summary.samples_skipped >= settling > 0
    assert summary.samples_received == summary.samples_analysed + summary.samples_skipped
    assert sorted(summary.channel_seconds) == ["5", "9"]
    assert sum(summary.channel_seconds.values()) == pytest.approx(
        (summary.samples_received - settling) / rate
    )


@pytest.mark.parametrize("oscillator", [4e9, 9e9])
def test_a_frame_through_a_converter_has_its_true_frequencies(oscillator, tmp_path):
    model = f"x440,master_clock_rate=1e9,converter={oscillator},offset=70e3"
    messages = listen(model, channel=5, converter=oscillator, duration="3ms", capture=tmp_path)
    (found,), (replayed,) = of("detection", messages), rxpipe.detect(next(tmp_path.glob("*-meta")))
    for each in (found, replayed):
        assert (each.frame.psdu, each.center_freq) == (POLL, 6489.6e6)
        assert each.signal.carrier_offset_hz == pytest.approx(70e3, abs=1e3)


@pytest.mark.parametrize(
    ("model", "options", "tuned"),
    [
        ("hackrf", {"rate": "20M", "channel": 5}, 6364.8e6),
        ("hackrf", {"rate": "10M", "channel": 2}, 3868.8e6),
        ("bladerf", {"rate": "61.44M", "channel": 2}, 3868.8e6),
        ("pluto", {"rate": "30.72M", "channel": 2}, 3868.8e6),
        ("x410,master_clock_rate=250e6", {"rate": "250M", "channel": 5}, 6365e6),
        ("hackrf,converter=6.8e9", {"rate": "20M", "channel": 5, "converter": 6.8e9}, 6364.8e6),
        ("hackrf,converter=6.8e9", {"rate": "20M", "channel": 9, "converter": 6.8e9}, 7862.4e6),
        # Below the centre it would have to tune to 15 MHz, which it does not reach.
        ("pluto,converter=6.35e9", {"rate": "20M", "channel": 5, "converter": 6.35e9}, 6614.4e6),
    ],
)
def test_a_narrow_radio_tunes_off_the_centre_and_decodes(model, options, tuned, tmp_path):
    messages = listen(f"{model},channels=2+5+9,offset=70e3,snr=15", capture=tmp_path, **options)
    start, found, center = messages[0], of("detection", messages), CENTERS[options["channel"]]
    assert frames(messages) == [POLL] * 2
    assert {(each.center_freq, each.tuned_freq) for each in (start, *found)} == {(center, tuned)}
    (replayed,) = rxpipe.detect(min(tmp_path.glob("*-meta")))
    for each in (found[0], replayed):
        assert (each.frame.psdu, each.tuned_freq) == (POLL, tuned)
        assert each.signal.carrier_offset_hz == pytest.approx(70e3, abs=500)


def test_a_frequency_that_is_given_is_kept():
    messages = listen("hackrf,channels=2", rate="20M", channel=2, freq=4100e6)
    assert frames(messages) == [POLL] * 2
    assert (messages[0].center_freq, messages[0].tuned_freq) == (4100e6, 4100e6)


def test_a_narrow_scan_decodes_on_both_sides_of_a_converter():
    options = {"rate": "20M", "channel": "5,9", "converter": 6.8e9, "dwell": "20ms"}
    messages = listen("hackrf,converter=6.8e9,snr=15", duration="0.2s", **options)
    decoded = [each for each in of("detection", messages) if each.frame and each.frame.psdu == POLL]
    tunings = {(each.center_freq, each.tuned_freq) for each in decoded}
    assert tunings == {(6489.6e6, 6364.8e6), (7987.2e6, 7862.4e6)}


@pytest.mark.parametrize(("asked", "overflows"), [(None, False), ("buffers=32,buflen=4096", True)])
def test_a_bladerf_is_asked_to_hold_more_than_its_own_2_ms(asked, overflows):
    """It runs a hundred times too slowly here, so that 2 ms of samples last 0.2 s."""
    source = f"soapy:driver=rxpipe_sim,serial={uuid.uuid4()},like=bladerf,speed=0.01"
    front_end = FrontEnd(stream_args=asked and pairs(asked))
    radio = SoapySource(source.removeprefix("soapy:"), Hints(61.44e6, 3993.6e6), front_end)
    with closing(radio):
        radio.start()
        out = np.empty((2000, 2), np.int16)
        radio.read(out)
        time.sleep(0.4)
        news = [item for _ in range(3) for item in radio.read(out)]
    assert any(isinstance(item, Break) for item in news) == overflows


def test_a_hackrf_has_its_bits_its_dc_and_its_filter():
    radio = SoapySource(
        "driver=rxpipe_sim,like=hackrf,buffer=1000", Hints(20e6, 2e9), FrontEnd(bandwidth=10e6)
    )
    with closing(radio):
        radio.start()
        radio.read(out := np.empty((2**16, 2), np.int8))
        radio.read(out)
    samples = to_complex(out)
    assert abs(samples.mean()) ** 2 / samples.var() == pytest.approx(0.5, rel=0.1)
    levels = (abs(np.fft.fft(samples - samples.mean())) ** 2).reshape(16, -1).mean(1)
    assert levels[7:9].max() < 0.03 * levels[0]


def simulated(source, converter):
    """The simulated radio that matches a real one's arguments."""
    given = dict(pair.split("=") for pair in source.removeprefix("soapy:").split(","))
    model = given.pop("product", given.pop("driver"))
    more = [f"{key}={value}" for key, value in given.items()]
    return ",".join([like(model), *more, f"converter={converter or 0}", "channels=1+2+5+9"])


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/profiles/*.toml")), ids=lambda path: path.stem
)
def test_every_profile_finds_its_frames(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (source,), settings = settings_from(path, {})
    messages = run(
        simulated(source, settings.converter), config=path, duration="7ms", publish="none"
    )
    assert frames(messages) == [POLL] * 2


def test_every_radio_command_in_the_docs_finds_its_frames():
    """The guides' are run by their own test."""
    pages = [ROOT / "hardware/driver/README.md", *ROOT.glob("docs/*.md")]
    text = "".join(path.read_text() for path in pages)
    commands = [
        shlex.split(line, comments=True)
        for line in re.findall(r"^rxpipe detect (soapy:.*)", text, re.M)
    ]
    assert len(commands) >= 3
    for source, *flags in commands:
        converter = (
            flags[flags.index("--converter") + 1].replace("G", "e9")
            if "--converter" in flags
            else 0
        )
        source = (
            source + ",buffer=1000,period=4e-3"
            if "rxpipe_sim" in source
            else simulated(source, converter)
        )
        done = cli("detect", source, *flags, "--duration=7ms", "--json", "--publish=none")
        assert (done.returncode, len(lines(done.stdout, "detection"))) == (0, 2), done.stderr


def test_devices_says_what_each_radio_would_see():
    hackrf, usrp = (
        cli("devices", f"driver=rxpipe_sim,like={model}").stdout for model in ("hackrf", X410)
    )
    assert "channels 0, 1, 2, 3, 4, 5, 6, 7, 8: it would see frames" in hackrf
    assert "channel 9, which phones use: only with --converter" in hackrf
    assert "8, 9, 11: it would see everything" in usrp


def test_the_systemd_unit_is_valid_and_gives_a_usrp_its_home():
    need(shutil.which("systemd-analyze"), "systemd-analyze")
    path = ROOT / "examples/rxpipe.service"
    done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    assert (done.returncode, "rxpipe.service" in done.stderr) == (0, False), done.stderr
    unit = path.read_text()
    assert "SupplementaryGroups=plugdev" in unit and "Wants=network-online.target" in unit
    homeless = {key: value for key, value in os.environ.items() if key != "HOME"}
    home = dict([re.search(r"^Environment=(HOME)=(.*)", unit, re.M).groups()])
    without, given = (
        cli("devices", "driver=rxpipe_sim,like=x410", env=homeless | more).stdout
        for more in ({}, home)
    )
    assert "$HOME" in without and "it would see" in given


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("bladerf", {"clock_source": "external"}, "choose from internal, ref_in"),
        ("bladerf", {"time_source": "gpsdo"}, "choose from none"),
        ("x410,free_running=1", {"clock_source": "external"}, "kept its clock source"),
    ],
)
def test_a_reference_that_the_radio_would_not_lock_to_is_refused(model, options, cause):
    with pytest.raises(rxpipe.InputError, match=cause):
        rxpipe.detect(like(model), **options)


def test_the_x420s_own_rate_and_gain(caplog):
    start = run(like("x420,fpga=CG_1000"), channel=9, gain=60, duration="1ms", publish="none")[0]
    assert start.rate == 1250e6 and "48 dB, not 60" in caplog.text
