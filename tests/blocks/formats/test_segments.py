"""Segmented memory, and captures that hold several UWB channels."""

from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest
from containers import mat5, segmented, segmented_wv
from support import RATE, cli, lines, of, run, scene

import rxpipe
from rxpipe.blocks.formats.readers import open_recording
from rxpipe.blocks.samples import from_complex
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.tuner import Tuner
from rxpipe.engine import channel_choice
from rxpipe.engine.dask_workers import DaskWorkers
from rxpipe.engine.window_job import WindowJob
from rxpipe.engine.wiring import open_source
from rxpipe.settings.detect import Settings

CARRIER, SCOPE_RATE = 6489.6e6, 5e9


def undersampled(start, count, delay=0.0):
    """An exchange on channel 5, as real samples. They are taken a fraction of a sample late."""
    made = scene(
        signal="twr", rate=SCOPE_RATE, snr=5, multipath="none", start=1e-4 - delay / SCOPE_RATE
    )
    turns = CARRIER / SCOPE_RATE * (start + delay + np.arange(count))
    return np.rint(32767 * (made.render(start, count) * np.exp(2j * np.pi * turns)).real).astype(
        "i2"
    )


@pytest.fixture(scope="module")
def exchange():
    """Unbroken, and as segments. The first frame begins at the very edge of its segment."""
    starts, delays = np.array([500_000, 1_950_003, 3_450_001]), [0.0, 0.45, 0.8]
    parts = [undersampled(int(n), 1_100_003, late) for n, late in zip(starts, delays, strict=True)]
    whole = rxpipe.report(
        undersampled(0, 4_600_000)[:, None] * [1, 0], SCOPE_RATE, freq=5e9, channel=5
    )
    return whole.sessions[0], segmented(
        parts, (starts + delays - starts[0]) / SCOPE_RATE, SCOPE_RATE
    )


@pytest.mark.parametrize("name", ["segments.bin", "segments.trc", "segments.wfm"])
def test_segments_give_the_reply_times_of_the_unbroken_capture(name, exchange, tmp_path):
    whole, files = exchange
    (path := tmp_path / name).write_bytes(files[name])
    messages = run(path, channel=5)
    wanted = pytest.approx([reply.reply_s for reply in whole.replies], abs=1e-10)
    assert len(whole.replies) == 2
    assert [reply.reply_s for reply in rxpipe.report(messages).sessions[0].replies] == wanted
    assert [each.since_previous_s for each in of("detection", messages)[1:]] == wanted
    assert [each.clock_ppm for each in rxpipe.measure(path, channel=5)] == pytest.approx(
        [0, 8, 0], abs=0.5
    )


def test_keysight_segments_without_times_or_cut_short(exchange, tmp_path, caplog):
    content, path = bytearray(exchange[1]["segments.bin"]), tmp_path / "x.bin"
    size = (len(content) - 12) // 6
    path.write_bytes(content[: 12 + 2 * size])
    assert len(open_recording(path, Hints()).captures) == 2 and "cut short" in caplog.text
    for at in range(12, len(content), size):
        content[at + 40 : at + 48] = content[at + 128 : at + 136] = bytes(8)
    path.write_bytes(content)
    assert len(open_recording(path, Hints()).captures) == 3


def test_a_real_sequence_has_its_times_and_the_samples_that_another_reader_gives(data):
    found = open_recording(path := data / "instruments/pulse_sequence.trc", Hints())
    starts = np.cumsum([0, *(502 + each.gap.lost for each in found.captures[1:3])]) / found.rate
    assert starts == pytest.approx([0, 7.46e-3, 17.3e-3], abs=2e-5)
    theirs = pytest.importorskip("RigolWFM.wfm").Wfm.from_file(str(path)).channels[0].volts
    assert np.corrcoef(found.view(0, found.length)[:, 0], theirs)[0, 1] > 0.999999


def test_frames_that_a_small_file_only_claims_are_refused_unread(tmp_path, monkeypatch):
    content = bytearray(segmented([np.ones(9, "i2")] * 2, [0, 1e-3], SCOPE_RATE)["segments.wfm"])
    content[72:76] = (99_000).to_bytes(4, "little")
    (path := tmp_path / "x.wfm").write_bytes(content)
    monkeypatch.delattr("rxpipe.blocks.formats.tektronix.stated_samples")
    with pytest.raises(rxpipe.InputError, match="damaged"):
        open_recording(path, Hints())


def test_ten_thousand_segments(tmp_path):
    parts = list(np.random.default_rng(0).integers(-999, 999, (10_000, 100), np.int16))
    for name, content in segmented(parts, 1e-3 * np.arange(10_000), SCOPE_RATE).items():
        (path := tmp_path / name).write_bytes(content)
        found = Tuner(open_recording(path, Hints()), CARRIER)
        assert (len(found.captures), found.length) == (10_000, 200_000)
        lost = sum(each.gap.lost for each in found.captures[1:])
        assert lost + found.length == pytest.approx(9.999e9, rel=1e-6)


def test_a_generators_segments_have_no_times_and_may_have_two_rates(tmp_path):
    pairs = from_complex(scene().render(0, 400_000), np.dtype("i2"))
    (path := tmp_path / "x.wv").write_bytes(segmented_wv([pairs, pairs], [RATE, RATE]))
    messages = run(path)
    assert [gap.lost_samples for gap in of("gap", messages)] == [None]
    assert [each.since_previous_s for each in of("detection", messages)] == [None, None]
    path.write_bytes(segmented_wv([pairs[:999], pairs], [2 * RATE, RATE]))
    with pytest.raises(rxpipe.InputError, match="different rates"):
        run(path)
    assert next(rxpipe.detect(path, variable="2")).frame.fcs_ok


def test_beside_real_samples_a_frequency_is_the_carrier(tmp_path):
    content = mat5(x=undersampled(0, 1_600_000).astype("f4"), Fs=SCOPE_RATE, Fc=CARRIER)
    (path := tmp_path / "x.mat").write_bytes(content)
    for options in {}, {"channel": 5}:
        assert next(rxpipe.detect(path, **options)).frame.fcs_ok


@pytest.mark.parametrize(
    ("carriers", "apart"), [([CARRIER], 0), ([CARRIER, 7987.2e6], 7e-5), ([CARRIER, 7987.2e6], 0)]
)
def test_a_wide_capture_is_tried_on_each_channel(carriers, apart, tmp_path):
    count, rate, signal = 4_000_000, 20e9, 0
    for n, carrier in enumerate(carriers):
        made = scene(signal="fira:sp=0", rate=rate, snr=-3, start=1e-5 + apart * n, seed=n)
        signal += (
            made.render(0, count) * np.exp(2j * np.pi * carrier / rate * np.arange(count))
        ).real
    signal.astype(np.float32).tofile(path := tmp_path / "x.f32")
    assert [(each.center_freq, each.frame.fcs_ok) for each in rxpipe.detect(path, rate)] == [
        (carrier, True) for carrier in carriers
    ]
    result = cli("detect", path, "-s", rate, "--json")
    assert "each tried" in result.stderr and len(lines(result.stdout, "detection")) == len(carriers)
    if apart:
        result = cli("measure", path, "-s", rate, "--json", "--frame", 2)
        assert [(each["number"], each["channel"]) for each in lines(result.stdout)] == [(2, 9)]


def test_the_search_of_a_wide_capture_is_bounded_and_can_be_stopped(monkeypatch, caplog, tmp_path):
    np.zeros(20_000_000, np.int8).tofile(x := tmp_path / "x.s8")
    viewed, view = [], Tuner.view
    monkeypatch.setattr(Tuner, "view", lambda *a: viewed.append(a[2] / a[0].rate) or view(*a))

    def searched_seconds(stop, **options):
        viewed.clear()
        open_source(x, Settings.parse({"rate": 25e9, **options}), stop)
        return max(viewed, default=0)

    assert searched_seconds(Event(), duration="100us") == pytest.approx(100e-6, rel=0.01)
    assert "only the first" not in caplog.text
    monkeypatch.setattr(channel_choice, "SCAN_SAMPLES", 5_000_000)
    assert searched_seconds(Event()) == pytest.approx(200e-6, rel=0.01)
    assert "only the first 200 us decide" in caplog.text
    (stop := Event()).set()
    assert searched_seconds(stop) == 0


def test_a_cluster_worker_does_not_search_the_channels_again(tmp_path, caplog):
    caplog.set_level("INFO")
    np.zeros(1_000_000, np.int8).tofile(path := tmp_path / "x.s8")
    submitted = SimpleNamespace(size=1, submit=lambda function, *given: function(*given))
    settings = Settings.parse({"rate": 25e9})
    source = open_source(path, settings, Event())
    workers = DaskWorkers(submitted, str(path), source, settings)
    assert workers.score(WindowJob(0, 1, 0, range(20_000), range(20_000))).counts.analysed == 1
    assert caplog.text.count("each tried") == 1
