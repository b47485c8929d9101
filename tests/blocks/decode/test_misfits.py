"""Inputs whose best hypothesis is wrong. What does not fit is null, and its cause is named once."""

from dataclasses import replace

import numpy as np
import pytest
from frames import in_noise, place_of, rmarker_error
from support import RATE, noise, of, run, scene

import rxpipe
from rxpipe.blocks.kernels.toolkit.lanes import raw
from rxpipe.blocks.kernels.zero_runs import find_zero_runs
from rxpipe.blocks.samples import NATIVE, from_complex
from rxpipe.sim.frames import Frame
from rxpipe.sim.pulses import SHAPES, root_raised_cosine
from rxpipe.sim.transmitters import FrameTransmitter, Link, next_channel_link

FRAME, CARRIER = Frame(code=10, sync=64, sfd="4z", bytes=20), 6489.6e6
SIGNAL = "fira:sp=0:bytes=20"


def found_in(seconds=3e-3, **options):
    made = scene(**{"signal": SIGNAL, "carrier_offset": 32.4e3, "multipath": "none"} | options)
    return run(made.render(0, round(seconds * RATE)), RATE, freq=CARRIER)


def warned(caplog, words):
    return [words in record.getMessage() for record in caplog.records] == [True]


@pytest.mark.parametrize("level", [0, 20])
def test_a_frame_of_the_next_channel_gets_no_figures(level, caplog):
    found = of("detection", found_in(signal="none", next_channel=level))
    assert len(found) == 3 and not any(each.frame for each in found)
    assert not any(each.signal.code_index or each.signal.snr_db for each in found if each.signal)
    assert warned(caplog, "next channel")


@pytest.mark.parametrize("shape", ["butterworth", "rrc", "ch4", "ch7"])
def test_wide_pulses_are_marked_since_their_channel_is_unsure(shape):
    link = Link(RATE, 10, SHAPES[shape])
    (found,) = rxpipe.detect(in_noise(FRAME, link, 0)[0], RATE)
    assert found.frame.fcs_ok and found.signal.exceeds_channel == shape.startswith("ch")
    (leaked,) = rxpipe.detect(in_noise(FRAME, next_channel_link(link), 0)[0], RATE)
    assert not leaked.frame or "wider than the channel" in str(leaked.signal)


def test_a_real_frame_does_not_exceed_its_channel(data):
    (found,) = rxpipe.detect(np.fromfile(data / "uwb/dw1000_frame.cf32", "c8"), RATE)
    assert found.frame.fcs_ok and not found.signal.exceeds_channel


def test_an_sts_is_found_after_the_gain_has_stepped_down():
    signal, sent = in_noise(replace(FRAME, sp=2), Link(RATE, 30), 0)
    signal[round(place_of(sent)[0] + sent.rmarker_samples) :] *= 0.5
    assert [each.signal.sts_packet for each in rxpipe.detect(signal, RATE)] == [2]


def test_a_frame_whose_power_goes_on_is_not_called_sp3():
    signal, sent = in_noise(replace(FRAME, sp=3), Link(RATE, 3), 0)
    assert [each.signal.sts_packet for each in rxpipe.detect(signal, RATE)] == [3]
    signal[round(place_of(sent)[1]) :][:10_000] *= 2
    assert [each.signal.sts_packet for each in rxpipe.detect(signal, RATE) if each.frame] == [None]


@pytest.mark.parametrize(("length", "said"), [(72, 72), (57, None)])
def test_a_sync_of_a_length_that_no_device_sends_was_cut(length, said):
    signal, _ = in_noise(replace(FRAME, sync=length), Link(RATE, 10), 0)
    assert [each.signal.sync_symbols for each in rxpipe.detect(signal, RATE)] == [said]


@pytest.mark.parametrize(("skew", "snr"), [(0.2e-9, 25), (1 / RATE, 15)])
def test_an_image_is_no_second_frame(skew, snr, caplog):
    found = of("detection", found_in(iq_skew=skew, snr=snr, noise_dbfs=-50))
    assert [each.signal.carrier_offset_hz for each in found] == pytest.approx([32.4e3] * 3, abs=1e3)
    assert warned(caplog, "mirror image")


def test_q_that_is_a_copy_of_i(caplog):
    signal, _ = in_noise(FRAME, Link(RATE, 30, carrier_offset=32.4e3), 0)
    found = rxpipe.detect(signal.real * (1 + 1j), RATE)
    assert all(each.signal.carrier_offset_hz is None for each in found if each.signal)
    assert "Q is a copy of I" in caplog.text


def test_an_unknown_sfd_gets_no_name_and_no_time(caplog):
    found = of("detection", found_in(signal=SIGNAL + ":sfd=-0+-0-++--0+-0+-", snr=10))
    assert [(d.signal.code_index, d.signal.sfd, d.frame) for d in found] == [(10, None, None)] * 3
    assert warned(caplog, "SFD")


@pytest.mark.parametrize("late", range(0, 40, 5))
def test_a_frame_far_under_a_real_one_is_timed_within_its_stated_error(data, late):
    real = np.fromfile(data / "uwb/dw1000_frame.cf32", "c8")
    signal = noise(400_000, late)
    signal[: len(real)] += 10**1.25 * real / real[20_000:140_000].std()
    link = Link(RATE, 2.5, root_raised_cosine, carrier_offset=2e3)
    (weak := FrameTransmitter(FRAME, link, 1, (27 + late) * 1e-6 * RATE)).apply(signal, 0)
    (found,) = (each for each in rxpipe.detect(signal, RATE) if each.signal.code_index == 10)
    error = rmarker_error(found.start_sample, found.frame, weak)
    assert abs(error) < max(0.5e-9, found.frame.rmarker_error_s)


def test_three_that_send_at_once_keep_their_code(caplog):
    signal = noise(300_000)
    for n, ppm in enumerate((6, -7, 1)):
        link = Link(RATE, 10 ** (1.5 - n / 10), carrier_offset=1e-6 * ppm * CARRIER, clock_ppm=ppm)
        FrameTransmitter(FRAME, link, 0, 77_000 + 128 * n).apply(signal, 0)
    assert {each.signal.code_index for each in rxpipe.detect(signal, RATE)} == {10}
    assert "--freq" not in caplog.text


@pytest.mark.parametrize(("fault", "gaps"), [({"lose": 364}, []), ({"zero": 8192}, [8192])])
def test_a_loss_within_the_sync_leaves_one_frame(fault, gaps):
    messages = found_in(0.5e-3, signal="dw3000", snr=10, loss_at=190e-6, **fault)
    (found,) = of("detection", messages)
    assert found.frame.fcs_ok and found.signal.sync_symbols is None
    assert found.start_sample == pytest.approx(100e-6 * RATE, abs=2000)
    assert [gap.lost_samples for gap in of("gap", messages)] == gaps


@pytest.mark.parametrize("dtype", NATIVE)
def test_zero_runs_against_numpy(dtype):
    x, out = from_complex(0.2 * noise(40_000), dtype), np.zeros((4, 2), np.int64)
    x[:2000] = x[5000:5900] = x[9000:11_000] = x[20_001:29_000] = 0
    edges = np.flatnonzero(np.diff(np.r_[0, ~x.any(axis=1), 0])).reshape(-1, 2)
    wanted = [[a, b] for a, b in edges.tolist() if b - a >= 1920 and a]
    assert out[: find_zero_runs(raw(x), out)].tolist() == wanted and len(wanted) == 2


@pytest.mark.parametrize("multipath", ["none", "cm1"])
def test_the_silence_of_a_signal_with_no_noise_is_no_gap(multipath):
    assert not of("gap", found_in(noise="none", signal="dw3000,fira", multipath=multipath))


def test_the_next_sync_is_no_sts():
    found = of("detection", found_in(1e-3, signal="dw3000", period=180e-6, snr=20, multipath="cm1"))
    assert [(each.signal.sts_packet, round(1e6 * each.duration_s)) for each in found] == [
        (0, 178)
    ] * 5


def test_a_long_frame_is_one_detection():
    frame = replace(FRAME, code=25, bytes=4095, sp=2, segments=4, sts=256)
    signal, sent = in_noise(frame, Link(RATE, 100), 0)
    (found,) = rxpipe.detect(signal, RATE)
    assert found.end_sample == pytest.approx(place_of(sent)[1], abs=2000)
