"""What real transmitters and real front ends do to a frame."""

import numpy as np
import pytest
import third_party as real
from frames import in_noise, place_of, rmarker_error
from scipy.signal import resample_poly
from support import RATE, cli, lines, of, run

import rxpipe
from rxpipe.blocks.samples import from_complex
from rxpipe.blocks.sinks.description import describe
from rxpipe.sim.frames import Frame
from rxpipe.sim.pulses import root_raised_cosine
from rxpipe.sim.transmitters import Link

CHANNEL_5 = 6489.6e6
FRAME = Frame(code=11, sync=64, bytes=20)


def cs16(signal):
    """With unit noise at -30 dBFS."""
    return from_complex(signal / 32, np.dtype(np.int16))


def assert_right(found, sent, seconds=1e-10):
    assert (found.frame.psdu, found.frame.fcs_ok) == (sent.psdu(0).hex(), True)
    assert found.signal.code_index == sent.frame.code
    assert abs(rmarker_error(found.start_sample, found.frame, sent)) < seconds


@pytest.mark.parametrize(
    ("part", "db"), [(slice(148_176, 169_680), -9), (slice(70_000, None), -6)], ids=["phr", "gain"]
)
def test_the_real_frame_with_a_step_in_its_level(data, part, db):
    samples = np.fromfile(data / "uwb/dw1000_frame.cf32", np.complex64)
    samples[part] *= 10 ** (db / 20)
    (found,) = rxpipe.detect(samples, RATE)
    assert found.frame.fcs_ok


def test_the_real_frame_ten_times_in_a_row(data):
    samples = np.tile(np.fromfile(data / "uwb/dw1000_frame.cf32", np.complex64), 10)
    assert [found.frame.fcs_ok for found in rxpipe.detect(samples, RATE)] == [True] * 10


@pytest.mark.parametrize("beside", [-20e6, 0.2e6, 0.7e6, 5e6])
@pytest.mark.parametrize(("in_file", "channel"), [(False, None), (True, None), (True, 5)])
def test_a_band_tuned_beside_its_channel_is_received_on_it(beside, in_file, channel, tmp_path):
    signal, sent = in_noise(FRAME, Link(RATE, carrier_offset=30e3 - beside), 1)
    source = cs16(signal)
    if in_file:
        source.tofile(path := tmp_path / "beside.cs16")
        source = path
    (found,) = rxpipe.detect(source, RATE, freq=CHANNEL_5 + beside, channel=channel)
    assert_right(found, sent)
    assert found.center_freq == CHANNEL_5
    assert found.signal.carrier_offset_hz == pytest.approx(30e3, abs=500)


def test_a_stream_tuned_beside_its_channel_is_received_on_it():
    signal, sent = in_noise(FRAME, Link(RATE, carrier_offset=5e6), 1)
    options = ["--format", "cs16", "-s", RATE, "-f", CHANNEL_5 - 5e6, "--json"]
    result = cli("detect", "-", *options, input=cs16(signal).tobytes(), text=False)
    (found,) = lines(result.stdout.decode(), "detection")
    assert (found["frame"]["psdu"], found["center_freq"]) == (sent.psdu(0).hex(), CHANNEL_5)


@pytest.mark.parametrize("rounded", [6.49e9, 6.5e9])
def test_a_frequency_that_is_only_rounded_moves_nothing(rounded):
    signal, sent = in_noise(FRAME, Link(RATE, carrier_offset=30e3), 1)
    (found,) = rxpipe.detect(signal, RATE, freq=rounded)
    assert_right(found, sent)
    assert found.center_freq == rounded


def test_an_array_gives_the_channel_that_is_asked_for():
    signal, sent = in_noise(FRAME, Link(2 * RATE, carrier_offset=-400e6), 2)
    start, *messages = rxpipe.receive(signal, 2 * RATE, freq=CHANNEL_5 + 400e6, channel=5)
    (found,) = of("detection", messages)
    assert (start.decimation, found.frame.psdu) == (2, sent.psdu(0).hex())


def assert_nothing_is_named(found):
    assert found
    for each in found:
        signal = each.signal or rxpipe.Signal()
        assert signal.code_index is signal.snr_db is signal.carrier_offset_hz is each.frame is None


@pytest.mark.parametrize("symbol_rates", [-17, -2, 1, 5, 11])
def test_with_its_centre_unknown_it_names_no_code(symbol_rates):
    offset = symbol_rates * FRAME.family.symbol_rate + 80e3  # Its lines lie as if on the centre.
    signal, _ = in_noise(FRAME, Link(RATE, 10, carrier_offset=offset), 0)
    assert_nothing_is_named(list(rxpipe.detect(signal, RATE)))


def test_the_real_frame_off_its_centre_gets_a_hint(data, caplog):
    samples = np.fromfile(data / "uwb/dw1000_frame.cf32", np.complex64)
    samples *= np.exp(2j * np.pi * 5e6 / RATE * np.arange(len(samples)))
    assert_nothing_is_named(list(rxpipe.detect(samples, RATE)))
    assert caplog.text.count("fits no code") == 1


@pytest.mark.parametrize("rate", [RATE, 1.25e9, 2 * RATE])
@pytest.mark.parametrize("width", [1081.6e6, 1354.97e6])
def test_wide_pulses_are_timed_at_any_phase_of_the_samples(rate, width):
    link = Link(rate, 10, lambda hertz: root_raised_cosine(hertz * 499.2e6 / width))
    for seed in range(8):
        signal, sent = in_noise(FRAME, link, seed)
        (found,) = rxpipe.detect(signal, rate)
        assert_right(found, sent)


@pytest.mark.parametrize("beside", [0, 5e6])
@pytest.mark.parametrize(("snr", "clipped"), [(15, False), (30, True), (40, True)])
def test_clipping_is_told_for_each_frame_and_warned_of_once(snr, clipped, beside, caplog):
    signal, sent = in_noise(FRAME, Link(RATE, 10 ** (snr / 10), carrier_offset=3e4 - beside), 3)
    found = list(rxpipe.detect(cs16(np.tile(signal, 2)), RATE, freq=CHANNEL_5 + beside, channel=5))
    assert [(each.clipped, each.frame.psdu) for each in found] == [
        (clipped, sent.psdu(0).hex())
    ] * 2
    assert ("clipped" in describe(found[0])) == clipped
    assert caplog.text.count("lower the gain") == clipped


def test_a_frame_that_lies_in_i_alone_is_of_the_right_type(tmp_path, caplog):
    signal, sent = in_noise(FRAME, Link(RATE, 1e4, root_raised_cosine), 4)
    cs16(signal[: round(place_of(sent)[1])]).tofile(path := tmp_path / "real.cs16")
    assert of("detection", run(path, RATE))
    assert "does not look like" not in caplog.text


@pytest.mark.parametrize("symbols", [5, 7, 10, 16])
def test_a_capture_that_starts_late_in_sync_gives_the_true_offset_or_none(symbols):
    signal, sent = in_noise(FRAME, Link(RATE, 10**1.5, carrier_offset=32e3), 5)
    start = round(place_of(sent)[0]) + (FRAME.sync - symbols) * 1016 + 300
    (found,) = rxpipe.detect(signal[start:], RATE)
    if symbols > 10 or found.signal.carrier_offset_hz is not None:
        assert found.signal.carrier_offset_hz == pytest.approx(32e3, abs=2e3)
        assert found.frame.psdu == sent.psdu(0).hex()


@pytest.mark.parametrize("fcs", [True, False])
def test_the_longest_frame_is_one_detection_with_all_its_bytes(fcs):
    psdu = None if fcs else np.random.default_rng(6).bytes(4095)
    frame = Frame(code=25, sync=64, sfd="4z", sp=2 * fcs, segments=4, bytes=4095, psdu=psdu)
    signal, sent = in_noise(frame, Link(RATE, 100, carrier_offset=50e3), 6)
    (found,) = rxpipe.detect(signal, RATE)
    assert (found.frame.psdu, found.frame.fcs_ok) == (sent.psdu(0).hex(), fcs)


def test_a_rate_that_is_far_too_high_is_told_and_names_no_code(data, caplog):
    signal = np.fromfile(data / "uwb/dw1000_frame.cf32", np.complex64)
    found = list(rxpipe.detect(resample_poly(signal, 3, 8).astype(np.complex64), RATE))
    assert_nothing_is_named(found)
    assert "the preamble fits 374.4 MS/s" in caplog.text


def test_good_recordings_get_no_warning(data, caplog):
    for path, entry, _ in real.modes(data):
        assert list(rxpipe.detect(path, entry["rate"]))
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
