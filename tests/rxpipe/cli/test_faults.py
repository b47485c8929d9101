"""What a new user meets: odd files, full disks and slips of the hand."""

import errno
import os
import struct
import subprocess
import sys
import time

import numpy as np
import pytest
from containers import chunk, npy, wav
from support import RATE, RECORDINGS, cli, free_endpoint, free_port, lines, of, run, scene, start

import rxpipe
from rxpipe.blocks.detectors.window_filter import WindowCounts
from rxpipe.blocks.formats.readers import open_recording
from rxpipe.blocks.kernels.spectra import cyclic_profile, without_interferers
from rxpipe.blocks.samples import from_complex
from rxpipe.blocks.sources.base import Hints
from rxpipe.engine.accounting import Account
from rxpipe.inspect.figure import new_figure
from rxpipe.inspect.plot import RecordingPlot
from rxpipe.monitor.state import State
from rxpipe.settings.detect import Settings

X = scene().render(0, 300_000)
RAW = from_complex(X, np.dtype("i2")).tobytes()


def test_a_folder_says_what_it_leaves_out_and_an_empty_one_stops_nothing(tmp_path):
    for name in ("mixed", "empty"):
        (tmp_path / name).mkdir()
    (tmp_path / "mixed/a.wav").write_bytes(wav(chunk(b"data", RAW)))
    (tmp_path / "mixed/b.xyz").write_bytes(RAW)
    done = cli("detect", tmp_path / "empty", tmp_path / "mixed", "--json")
    assert (done.returncode, len(lines(done.stdout, "detection"))) == (2, 1)
    assert "no known type: b.xyz" in done.stderr and "holds no recording" in done.stderr


@pytest.mark.parametrize(
    ("name", "hertz"), [("a_6489600000Hz", 6489.6e6), ("a_7987200000Hz", None)]
)
def test_a_wrapped_wav_frequency_is_reconciled_with_the_name(name, hertz, tmp_path, caplog):
    auxi = chunk(b"auxi", struct.pack("<8H16xI", 2026, 5, 0, 3, 12, 0, 0, 0, 6_489_600_000 % 2**32))
    (path := tmp_path / f"{name}.wav").write_bytes(wav(auxi, chunk(b"data", RAW)))
    assert open_recording(path, Hints()).center_freq == (hertz or 6_489_600_000 % 2**32)
    assert ("disagree" in caplog.text) == (hertz is None)


@pytest.mark.parametrize("size", [0xFFFFFFFF, 0x7FFFF000])
def test_a_wav_with_a_placeholder_size_is_read_to_its_end(size, tmp_path):
    (path := tmp_path / "x.wav").write_bytes(head := wav(chunk(b"data", b"", size)))
    os.truncate(path, len(head) + 5_200_000_000)
    assert open_recording(path, Hints()).length == 1_300_000_000


@pytest.mark.parametrize("name", ["sc16", "short", "fc32", "float"])
def test_uhds_names_for_sample_types(name, tmp_path):
    (path := tmp_path / "usrp_samples.dat").write_bytes(RAW if name[0] == "s" else X.tobytes())
    assert run(path, RATE, format=name)[-1].frames_decoded == 1


def test_one_of_an_arrays_channels(tmp_path):
    (path := tmp_path / "x.npy").write_bytes(npy(np.stack([0 * X, X])))
    assert [run(path, RATE, rx_channel=n)[-1].detections for n in (0, 1)] == [0, 1]


@pytest.mark.parametrize("rate", [20e6, 245.76e6])
def test_a_strong_frame_that_lies_in_i_alone_is_not_taken_for_another_type(rate, tmp_path, caplog):
    x = scene(rate=rate, snr=20, noise_dbfs=-40, multipath="none", pulse="rrc").render(
        0, round(350e-6 * rate)
    )
    (path := tmp_path / "x.cs16").write_bytes(from_complex(x, np.dtype("i2")).tobytes())
    assert run(path, rate)[-1].detections == 1 and "look like" not in caplog.text


@pytest.mark.skipif(sys.platform != "linux", reason="the guard is Linux's")
@pytest.mark.parametrize(("size", "status", "cause"), [(1000, 1, "shrank"), (10**8, 0, "grew by")])
def test_a_file_that_changes_size_during_a_replay(size, status, cause, tmp_path):
    (path := tmp_path / "x.cs16").write_bytes(RAW * 8)
    child = start(
        "detect", path, "-s", "2M", "--detector=energy", "--window=1ms", "--realtime", "--json"
    )
    child.stdout.readline()
    os.truncate(path, size)
    out, errors = child.communicate(timeout=60)
    assert (child.returncode, lines(out)[-1]["type"]) == (status, "summary")
    assert f"x.cs16 {cause}" in errors


def test_backslashes_in_toml_are_named(tmp_path):
    (path := tmp_path / "x.toml").write_text(r'source = "C:\Users\me\x.cs16"')
    with pytest.raises(rxpipe.InputError, match="Backslashes"):
        run(X, RATE, config=path)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize(
    ("flag", "lost"), [("--csv", "3 record"), ("--pcap", "2 record"), ("--log", "record")]
)
def test_a_full_disk_ends_in_exit_1(flag, lost):
    done = cli("detect", RECORDINGS / "demo", flag, "/dev/full")
    assert done.returncode == 1 and f"{lost}(s) were not written to /dev/full" in done.stderr


def test_annotating_on_a_full_disk_names_the_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fail)
    (path := tmp_path / "x.cs16").write_bytes(RAW)
    with pytest.raises(OSError, match=r"x\.sigmf-meta: No space"):
        run(path, RATE, annotate=True)


def test_a_folders_own_captures_are_not_replayed(tmp_path):
    (tmp_path / "x.cs16").write_bytes(RAW)
    counts = [
        len(of("detection", run(tmp_path, RATE, capture=tmp_path / "caps"))) for _ in range(3)
    ]
    assert counts == [1, 1, 1]


def test_the_first_part_of_a_long_event_on_a_pipe_is_captured(tmp_path):
    burst = from_complex(scene(signal="bpm", snr=8).render(0, 1_000_000)).tobytes()
    options = "-s", "998.4M", "--format=cf32", "--no-identify", "--detector=coherence"
    done = cli("detect", "-", *options, "--capture", tmp_path, input=burst * 30, text=False)
    (data,) = tmp_path.glob("*-data")
    assert done.returncode == 0 and data.read_bytes() == (burst * 9)[: 8 * 2**23]


def test_an_option_is_no_file_name_and_a_radios_option_gets_a_warning(caplog):
    with pytest.raises(rxpipe.InputError, match="--json is an option"):
        run(X, RATE, csv="--json")
    run(X, RATE, gain=40)
    assert "--gain is for a radio" in caplog.text


def test_an_accented_sensor_in_an_ascii_locale(tmp_path):
    (path := tmp_path / "x.toml").write_text('sensor = "Küche"', "utf-8")
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = cli(
        "detect", RECORDINGS / "paper", "--config", path, "--json", env=env, encoding="utf-8"
    )
    assert {row["sensor"] for row in lines(done.stdout)} == {"Küche"}


def test_the_api_takes_what_the_docs_say():
    code = "import rxpipe; print(rxpipe.theory.multiplications('prop1', [2, 2]))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "321192\n"
    rxpipe.subscribe(free_port()).close()
    assert len(list(rxpipe.detect(RECORDINGS))) == 74


def test_the_cyclic_profile_shows_uwb_beside_an_interferer():
    x = scene(signal="bpm", snr=0, ofdm=20, ofdm_offset="90M").render(0, 2**18)
    assert 1 + np.argmax(cyclic_profile(without_interferers(x), 0, 9984)[1:2600]) == 624


def test_the_monitor_filters_by_whole_numbers_and_keeps_time_order():
    state = State(["here"], 5)
    (found,) = rxpipe.detect(X, RATE)
    for second, code in (3, 1), (1, 10), (2, 1):
        each = rxpipe.Detection(**{name: getattr(found, name) for name in found.__struct_fields__})
        each.time, each.signal = f"2026-01-01T00:00:0{second}Z", rxpipe.Signal(code_index=code)
        each.seq = second
        state._take("here", each)
    assert [[row.time[-2] for row in state.rows(text)] for text in ("", "code 1")] == [
        [*"321"],
        [*"32"],
    ]


def test_listen_says_when_its_receiver_is_killed():
    listener = start("listen", endpoint := free_endpoint(), "--json")
    receiver = start("detect", "sim:rate=20M", "--publish", endpoint, "--wait-for=1")
    listener.stdout.readline()
    receiver.kill()
    receiver.communicate()
    killed = time.monotonic()
    assert any("silent" in line for line in listener.stderr) and time.monotonic() - killed < 30
    listener.kill()
    listener.communicate()


def test_metadata_of_too_many_objects_is_refused(tmp_path):
    (tmp_path / "x.sigmf-data").write_bytes(RAW)
    (path := tmp_path / "x.sigmf-meta").write_text('{"annotations": [' + "{}," * 10**6 + "{}]}")
    with pytest.raises(rxpipe.InputError, match="limit of 500,000 objects"):
        open_recording(path, Hints())


def test_a_small_skip_is_not_rounded_up_to_all_analysed(caplog):
    account = Account(RATE)
    account.add_samples(100_001, 2, None)
    account.add_windows(WindowCounts(0, -1, -1, 1, 1, 100_001, 0, False, False), 0)
    account.warn_of_shedding(final=True)
    assert "99.9% of samples analysed" in caplog.text


def test_a_strong_frame_does_not_saturate_the_spectrogram(tmp_path):
    scene(signal="fira", snr=45).render(0, 400_000).tofile(path := tmp_path / "x.cf32")
    plot = RecordingPlot(open_recording(path, Hints(RATE)), Settings.parse({}))
    plot._spectrogram(axes := new_figure(4, 3).subplots(), [])
    (image,) = axes.images
    assert np.mean(image.get_array() > image.get_clim()[1]) < 0.01
