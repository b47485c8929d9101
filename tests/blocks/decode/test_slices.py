"""Whole frames from a slice of the channel."""

import warnings

import numpy as np
import pytest
import sweep
from slices import CARRIER, dw1000_slice, frame_in, hear
from support import RECORDINGS, assert_rate, cli, noise, of, run, scene

import rxpipe
from rxpipe.blocks.decode.rate_check import fitting_rate
from rxpipe.blocks.phy.modes import HPRF_MODES, MODES, find_mode

USUAL, FAST = find_mode(62.4, 6.81), find_mode(62.4, 27.24)


def heard_in(mode, rate, snr, count, channel="cm1", data=None, tuning=124.8e6, **more):
    rng = np.random.default_rng([round(rate), count])
    frames = [frame_in(mode, rng, **more) for _ in range(count)]
    return hear(frames, rate, snr, 0, channel, data, tuning)


def simulated(**options):
    """The detections in a scene, which is made on channel 2."""
    made = scene(freq=CARRIER, **options)
    settings = made.settings
    samples = made.render(0, round(settings.duration * settings.rate))
    return list(rxpipe.detect(samples, settings.rate, freq=settings.tuned_freq))


@pytest.mark.parametrize("rate", [10e6, 20e6, 30.72e6, 61.44e6, 125e6, 200e6])
def test_the_real_frame_decodes_wherever_the_slice_lies(data, rate):
    offsets = []
    for tuning in -145e6, -124.8e6, -60e6, 90e6, 124.8e6:
        (found,) = rxpipe.detect(dw1000_slice(data, rate, tuning), rate, freq=6489.6e6 + tuning)
        assert (found.frame.psdu, found.frame.fcs_ok) == ("618873f2f002000100004044", True)
        assert (found.signal.code_index, found.signal.sts_packet) == (11, 0)
        rmarker = found.start_sample / rate + found.frame.rmarker_offset_s
        assert abs(rmarker - 248_177.3 / 998.4e6) < found.frame.rmarker_error_s
        offsets.append(found.signal.carrier_offset_hz)
    assert np.ptp(offsets) < 500


@pytest.mark.parametrize(
    ("mbps", "rate", "snr"),
    [(6.81, 10e6, 8), (6.81, 20e6, 2), (6.81, 61.44e6, -4), (6.81, 200e6, -9), (0.85, 20e6, -4)],
)
def test_sensitivity_in_measured_channels(data, mbps, rate, snr):
    heard = heard_in(find_mode(62.4, mbps), rate, snr, 200, "measured", data)
    assert_rate(sum(each.decoded for each in heard), len(heard), 0.96, 1)


@pytest.mark.parametrize("mode", [*MODES, *HPRF_MODES], ids=str)
def test_every_mode_gives_its_bytes_its_type_and_its_end(mode):
    rate = 61.44e6 if mode.mbps > 7 else 20e6
    heard = heard_in(mode, rate, 10, 6 if mode.mbps < 0.2 else 30, bytes=127)
    assert_rate(sum(each.decoded and each.is_whole for each in heard), len(heard), 0.99, 1)


@pytest.mark.parametrize(
    "fields",
    [{"sp": 1}, {"sp": 2}, {"sp": 3}, {"sp": 1, "phr": 6.81}, {"sp": 3, "sts": 128}],
    ids=str,
)
@pytest.mark.parametrize(("rate", "snr"), [(20e6, 10), (200e6, -5)])
def test_an_sts_is_found_by_its_power(rate, snr, fields):
    heard = heard_in(USUAL, rate, snr, 40, **fields)
    assert_rate(sum(each.decoded and each.is_whole for each in heard), len(heard), 0.99, 1)


def test_a_mode_that_is_too_fast_gives_its_header_and_length_and_no_wrong_bytes():
    heard = heard_in(FAST, 10e6, 15, 30, bytes=60)
    assert_rate(sum(each.is_whole for each in heard), len(heard), 0.97, 1)
    for each in heard:
        if each.is_whole:
            assert each.found.signal.payload_mbps == 27.24
            assert (each.found.frame.psdu, each.found.frame.fcs_ok) == (None, None)


def test_one_path_is_timed_to_2_ns():
    errors = [each.error for each in heard_in(USUAL, 20e6, 10, 100, "one path")]
    assert max(errors) < 2e-9


@pytest.mark.parametrize(("rate", "tuning"), [(20e6, 124.8e6), (200e6, 124.8e6), (998.4e6, 0)])
def test_rmarker_lies_within_its_stated_error_nine_times_in_ten(rate, tuning):
    channels = ("cm1", "cm2", "cm3", "cm5")
    heard = [
        e for name in channels for e in heard_in(USUAL, rate, 5, 75, name, None, tuning, bytes=5)
    ]
    within = sum(each.error <= each.found.frame.rmarker_error_s for each in heard)
    assert_rate(within, len(heard), 0.88, 0.93)


def test_a_clean_path_in_a_wide_band_states_a_small_error():
    for each in heard_in(USUAL, 998.4e6, 5, 10, "one path", tuning=0):
        assert each.error < each.found.frame.rmarker_error_s < 0.1e-9


def test_the_impulse_response_has_the_slices_own_step():
    first, *_ = rxpipe.detect(RECORDINGS / "hackrf", cir=True)
    cir = first.frame.cir
    assert 0.8 / 20e6 < cir.step_s < 1 / 20e6 and len(cir.real) * cir.step_s < 1.02e-6
    assert np.hypot(cir.real, cir.imag).argmax() == pytest.approx(cir.first_path, abs=1)


@pytest.mark.parametrize(
    ("mode", "snr", "tuning", "hints"),
    [
        (find_mode(15.6, 6.81), 15, 0, 1),
        (find_mode(15.6, 6.81), 15, 124.8e6, 0),
        (USUAL, -3, 0, 0),  # Noise is the cause.
        (FAST, 15, 0, 0),  # It would fail anywhere.
    ],
)
def test_one_hint_where_the_centre_is_why_payloads_fail(mode, snr, tuning, hints, caplog):
    heard_in(mode, 20e6, snr, 5, tuning=tuning)
    assert caplog.text.count("near the channel's centre") == hints


def test_a_slice_whose_place_is_not_told_gets_no_code_and_a_hint(caplog):
    samples = np.fromfile(RECORDINGS / "hackrf.sigmf-data", np.int8).reshape(-1, 2)
    found = list(rxpipe.detect(samples, 20e6, freq=6420e6))
    assert len(found) == 9 and not any(each.frame or each.signal.code_index for each in found)
    assert caplog.text.count("give their own centre as --freq") == 1


def test_the_carrier_offset_is_the_true_one():
    found = simulated(rate="20M", carrier_offset="40k", tuning_error="26.4M")
    assert [each.signal.carrier_offset_hz for each in found] == [pytest.approx(40e3, abs=600)] * 2


def test_the_airtime_is_the_whole_frames(tmp_path):
    frames = "--signal", "dw3000:bytes=127:mbps=0.85", "--period", "20ms", "--duration", "40ms"
    assert cli("simulate", tmp_path / "long", "--rate", "20M", *frames).returncode == 0
    (emitter,) = rxpipe.report(tmp_path / "long.sigmf-meta").emitters
    assert emitter.airtime_share == pytest.approx(0.07, abs=0.001)


@pytest.mark.parametrize("rate", [8e6, 30.72e6])
def test_tones_make_no_warning_or_error_in_the_check_of_the_rate(rate):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for period in range(2, 60):
            lines = np.exp(2j * np.pi * np.outer(np.arange(6000), np.arange(1, 4)) / period).sum(1)
            samples = (lines + 0.1 * noise(6000)).astype(np.complex64).view("f4").reshape(-1, 2)
            assert fitting_rate(samples, rate, 0) is None


@pytest.mark.parametrize(
    "signal", ["twr:reply=500us", "fira-ranging:responders=2:slot=1ms:block=10ms"]
)
def test_a_session_gives_the_report_that_a_wide_band_does(signal, tmp_path):
    reports = []
    for rate, tuning in ("1G", "0"), ("20M", "-124.8M"):
        options = f"--rate={rate}", f"--tuning-error={tuning}", "--snr=12", "--duration=60ms"
        done = cli("simulate", tmp_path / rate, "--signal", signal, "--period=10ms", *options)
        assert done.returncode == 0, done.stderr
        reports.append(rxpipe.report(tmp_path / f"{rate}.sigmf-meta"))
    wide, narrow = reports

    def facts(records, *names):
        return [[getattr(each, name) for name in names] for each in records]

    names = "address", "channel", "code_index", "frames", "session", "doubt"
    assert facts(narrow.emitters, *names) == facts(wide.emitters, *names)
    for a, b in zip(narrow.emitters, wide.emitters, strict=True):
        assert a.carrier_offset_hz == pytest.approx(b.carrier_offset_hz, abs=200)
        assert a.airtime_share == pytest.approx(b.airtime_share, rel=0.01)
    ((a,), (b,)), names = (
        (narrow.sessions, wide.sessions),
        ("emitters", "rounds", "protocol", "doubt"),
    )
    assert facts([a], *names) == facts([b], *names)
    assert (a.block_s, a.slot_s) == pytest.approx((b.block_s, b.slot_s), rel=1e-4)
    assert facts(a.round, "emitter", "packet", "message") == facts(
        b.round, "emitter", "packet", "message"
    )
    assert facts(a.replies, "emitter", "to", "relation") == facts(
        b.replies, "emitter", "to", "relation"
    )
    for ours, theirs in zip(a.replies, b.replies, strict=True):
        assert abs(ours.reply_s - theirs.reply_s) < 2 * ours.error_s


def test_tables_and_reports_show_no_more_digits_than_the_error_bears():
    slice_, wide = (cli("report", RECORDINGS / name).stdout for name in ("hackrf", "exchange"))
    assert "after 399.98 us" in slice_ and "after 229.996 us" in wide
    assert " 399.98 us " in cli("detect", RECORDINGS / "hackrf").stdout


def test_a_slice_goes_through_filters_and_into_every_output(tmp_path):
    outputs = {"csv": tmp_path / "a.csv", "pcap": tmp_path / "a.pcapng"}
    found = of("detection", run(RECORDINGS / "hackrf", filter="channel=5 src=4157", **outputs))
    assert [each.frame.mac.message for each in found] == ["response"] * 3
    assert all(bytes.fromhex(each.frame.psdu) in outputs["pcap"].read_bytes() for each in found)
    head, row, *_ = outputs["csv"].read_text().splitlines()
    assert ",tuned_freq,rmarker_error_s" in head
    assert f",6364800000.0,{found[0].frame.rmarker_error_s}," in row


def test_the_sweep_gives_no_wrong_bytes_in_slices():
    conditions = sweep.Conditions(snr=(-5, 25), echoes=0.5, rates=sweep.SLICE_RATES)
    counts = sweep.tally([sweep.run(seed, conditions) for seed in range(30)])
    assert counts["wrong_bytes"] == counts["false_warnings"] == 0
    assert_rate(counts["decoded"], counts["frames"], 0.7, 1)
    assert_rate(counts["phantoms"], counts["frames"], 0, 1e-3)
