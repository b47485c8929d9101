import gzip
import json
import os
import struct
import subprocess
import sys
import tarfile

import h5py
import numpy as np
import pytest
import scipy.io
from containers import (
    MAT73,
    complex_instruments,
    iq_xml,
    mat5,
    oscilloscopes,
    segmented,
    segmented_wv,
    vendors_layouts,
    write_sigmf,
)
from scipy.signal import resample_poly
from support import RATE, lines, scene

import rxpipe
from rxpipe.blocks.formats.readers import open_recording
from rxpipe.blocks.samples import SampleType, from_complex, to_float
from rxpipe.blocks.sources.base import Hints

REAL_PSDU = "618873f2f002000100004044"
PAIRS = from_complex(scene(signal="none").render(0, 256), np.dtype("i2"))
SMALL = complex_instruments(PAIRS) | oscilloscopes(PAIRS[:, 0], RATE) | vendors_layouts(PAIRS)
SMALL |= segmented(np.split(PAIRS[:, 0], 4), [0, 1e-3, 2e-3, 1], RATE)
SMALL["segments.wv"] = segmented_wv(np.split(PAIRS, [100]), [RATE, RATE])


def read(path, **hints):
    recording = open_recording(path, Hints(**hints))
    return recording, to_float(recording.view(0, recording.length))


def saved(folder, name, content):
    (folder / name).write_bytes(content)
    return folder / name


@pytest.mark.parametrize("name", SMALL)
def test_every_container_whatever_format_says(name, tmp_path):
    recording, got = read(saved(tmp_path, name, SMALL[name]), sample_type=SampleType.parse("cs16"))
    assert recording.rate == pytest.approx(RATE, rel=1e-6)
    is_real = name[-3:] in ("bin", "trc", "wfm") and name != "iq.wfm"
    np.testing.assert_allclose(got, to_float(PAIRS)[:, : 2 - is_real], atol=1e-8)


@pytest.mark.parametrize("name", ["column.mat", "x.wv", "x.iq.tar", "x.sdriq", "x.trc"])
def test_a_container_is_known_by_its_first_bytes(name, tmp_path):
    assert read(saved(tmp_path, "capture.cs16", SMALL[name]))[0].length == len(PAIRS)


@pytest.mark.parametrize(
    ("head", "cause"),
    [(b"\xd4\xc3\xb2\xa1", "Wireshark"), (b"TDSm", "npTDMS"), (b"\x89HDF\r\n\x1a\n", "Digital RF")],
)
def test_other_containers_are_refused_with_a_way_to_convert_them(head, cause, tmp_path):
    with pytest.raises(rxpipe.InputError, match=cause):
        rxpipe.detect(saved(tmp_path, "x.dat", head + bytes(999)), RATE, format="cs16")


def test_the_real_frame_decodes_from_every_format(data, tmp_path):
    frame = np.fromfile(data / "uwb/dw1000_frame.cf32", np.complex64) / np.float32(32768)
    pairs = from_complex(frame, np.dtype("i2"))
    for name, content in (complex_instruments(pairs) | vendors_layouts(pairs)).items():
        (found,) = rxpipe.detect(saved(tmp_path, name, content))
        assert found.frame.psdu == REAL_PSDU, name
    wide = resample_poly(frame, 15625, 624)
    real = (wide * np.exp(2j * np.pi * 7987.2 / 25_000 * np.arange(len(wide)))).real
    for name, content in oscilloscopes(np.rint(32767 * real).astype("i2"), 25e9).items():
        (found,) = rxpipe.detect(saved(tmp_path, name, content), channel=9)
        assert (found.frame.psdu, found.center_freq) == (REAL_PSDU, 7987.2e6), name


def independent(path):
    """The samples as another reader gives them, in its own units."""
    if path.suffix in (".tar", ".wv"):
        library = pytest.importorskip("RsWaveform")
        form = library.iqtar if path.suffix == ".tar" else library.wv
        return library.RsWaveform(load=form.Load, save=form.Save, file=str(path)).data[0]
    if path.stem == "iq_waveform":  # The instrument saved one acquisition in both forms.
        return scipy.io.loadmat(path.with_suffix(".mat"))["IQData"].ravel()
    if path.stem == "analog_waveform":
        return np.loadtxt(path.with_suffix(".csv"), delimiter=",", skiprows=14)[:, 1]
    if path.suffix == ".sdriq":
        return np.fromfile(path, "<i4", offset=32).reshape(-1, 2) @ [1, 1j]
    if path.suffix == ".tmp":
        return np.fromfile(path, "<c8", 200, offset=512)
    return pytest.importorskip("RigolWFM.wfm").Wfm.from_file(str(path)).channels[0].volts


@pytest.mark.parametrize(
    ("name", "length", "rate"),
    [
        ("iq_waveform.mat", 3625, 1_249_994.55),
        ("iq_waveform.wfm", 3625, 1_249_994.55),
        ("iq_waveform.csv", 3625, 1_249_994.55),
        ("rigol_dho824.bin", 10_000, 2.5e6),
        ("analog_waveform.csv", 50_000, 25e9),
        ("analog_waveform.wfm", 50_000, 25e9),
        ("dummy_huge.iq.tar", 100_015, 1e4),
        ("huge_dummy.wv", 100_030, 1e8),
        ("agilent_4.bin", 1953, 976_562.5),
        ("issue_1.trc", 100_002, 1e7),
        ("300samples.sdriq", 300, 6e6),
        ("pulse_cx.tmp", 200, 1.0),
    ],
)
def test_files_that_instruments_saved(name, length, rate, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # RsWaveform unpacks into the working folder.
    recording, got = read(path := saved(tmp_path, name, (data / "instruments" / name).read_bytes()))
    assert (recording.length, recording.rate) == (length, pytest.approx(rate, rel=1e-5))
    theirs = independent(path if path.suffix == ".tar" else data / "instruments" / name)
    ours = np.transpose([got @ [1, 1j][: got.shape[1]], np.ones(length)])
    np.testing.assert_allclose(
        ours @ np.linalg.lstsq(ours, theirs)[0], theirs, atol=1e-3 * abs(theirs).max()
    )


@pytest.mark.parametrize("name", SMALL)
def test_damage_gives_the_right_samples_or_says_so(name, tmp_path, caplog):
    """Cut short, it gives a first part. With one byte changed, it gives no traceback."""
    whole, rng = SMALL[name], np.random.default_rng(0)
    truth = read(saved(tmp_path, name, whole))[1]
    for trial in range(80):
        at = int(rng.integers(len(whole) if trial % 4 < 2 else min(900, len(whole))))
        damaged = whole[:at] if trial % 2 else whole[:at] + rng.bytes(1) + whole[at + 1 :]
        (folder := tmp_path / str(trial)).mkdir()
        try:
            got = read(saved(folder, name, damaged))[1]
        except rxpipe.InputError as error:
            assert name in str(error)
            continue
        if trial % 2:  # Text may be cut within its last number.
            np.testing.assert_array_equal(got[:-1], truth[: len(got) - 1])


def under_a_cap(*arguments):
    """The exit status, the errors, the output and the peak megabytes of a command."""
    code = (
        "import atexit, re, resource, sys, rxpipe.cli;"
        "resource.setrlimit(resource.RLIMIT_DATA, [2**31] * 2);"
        "status = lambda: open('/proc/self/status').read();"
        "atexit.register(lambda: print(re.search(r'VmHWM:\\s*(\\d+)', status())[1]));"
        "rxpipe.cli.main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, "detect", *arguments, "--json"],
        capture_output=True,
        text=True,
        timeout=120,
    )
    *out, peak = done.stdout.splitlines()
    return done.returncode, done.stderr, lines("\n".join(out)), int(peak) / 1024


def sparse73(path, count, **storage):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("iq", (1, count), [("real", "f4"), ("imag", "f4")], **storage)
        file["Fs"] = [[RATE]]
        file["iq"][0, -1] = (0, 0)
    with path.open("r+b") as file:
        file.write(MAT73)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on data")
def test_small_files_that_claim_a_huge_size_are_refused(tmp_path):
    sparse73(tmp_path / "a.mat", 2**40, chunks=(1, 1000))
    saved(
        tmp_path,
        "b.mat",
        SMALL["column.mat"][:160] + struct.pack("<I", 2**31) + SMALL["column.mat"][164:],
    )
    saved(tmp_path, "c.cs16.gz", gzip.compress(bytes(2**24)) * 500)
    saved(tmp_path, "d.iq.tar", SMALL["x.iq.tar"].replace(b"<Samples>256<", b"<Samples>9e99"))
    saved(tmp_path, "e.sigmf-meta", b'{"global":{},"annotations":[' + b"{}," * 20_000_000 + b"{}]}")
    os.truncate(tmp_path / "c.cs16.gz", 1_000_000)
    status, errors, _, peak = under_a_cap(tmp_path, "-s", "1G")
    assert (status, "5 of 5 recordings failed" in errors, errors.count("limit")) == (2, True, 3), (
        errors
    )
    assert peak < 600


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on data")
def test_two_gigabytes_run_in_little_memory(tmp_path):
    sparse73(tmp_path / "x.mat", 2**28)
    xml, text = tarfile.TarInfo("x.xml"), iq_xml(2**29, RATE)
    (data := tarfile.TarInfo("x.int16")).size, xml.size = 2**31, len(text)
    saved(tmp_path, "x.iq.tar", xml.tobuf() + text.ljust(512, b"\0") + data.tobuf())
    os.truncate(tmp_path / "x.iq.tar", 2**31 + 10_240)
    # So that compiling takes no memory there.
    list(rxpipe.detect(PAIRS.repeat(999, 0), RATE, detector="energy"))
    status, _, rows, peak = under_a_cap(tmp_path, "--detector=energy")
    received = [row["samples_received"] for row in rows if row["type"] == "summary"]
    assert (status, received) == (0, [2**29, 2**28]) and peak < 600, peak


TABLE = "Model,MSO64 \xb5\nSample Interval,4e-11\n\nTIME,CH1,CH2\n" + "".join(
    f"{4e-11 * n:.8e},{n / 8},{-n / 4}\n" for n in range(300)
)


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("cp1252"),
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").replace("\n", ";\r\n").encode(),
        TABLE.replace(",", " ").replace(".", ",").replace("\n", "\r").encode(),
        TABLE.replace("\n", "\n,,\n\n").encode(),
        ('"' + TABLE.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1]).encode(),
        TABLE.replace("Sample Interval", "Label").encode(),
    ],
    ids=range(8),
)
def test_csv_as_people_save_it(content, tmp_path):
    recording, got = read(saved(tmp_path, "x.csv", content), rx_channel=1)
    assert (recording.rate, got[:, 0].tolist()) == (
        pytest.approx(25e9),
        [-n / 4 for n in range(300)],
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [("1.00000000e-08,oops,1\n", "line 255 is not 3 numbers"), ("", "jumps at line 255")],
)
def test_a_fault_in_a_csv_is_named_by_its_line(line, cause, tmp_path):
    rows = TABLE.splitlines(keepends=True)
    with pytest.raises(rxpipe.InputError, match=cause):
        read(saved(tmp_path, "x.csv", "".join([*rows[:254], line, *rows[255:]]).encode()))


def test_several_arrays_need_a_variable(tmp_path):
    path = saved(tmp_path, "x.mat", mat5(a=np.ones(9), b=np.arange(9.0), Fs=1e9, InputCenter=8e9))
    with pytest.raises(rxpipe.InputError, match=r"--variable .* It has a, b"):
        read(path)
    recording, got = read(path, variable="b,a")
    assert (recording.center_freq, got.tolist()) == (8e9, [[n, 1] for n in range(9)])


def test_a_collection_replays_its_recordings(tmp_path):
    for name in "ab":
        write_sigmf(tmp_path / name, scene().render(0, 300_000).tobytes(), "cf32_le")
    streams = {"collection": {"core:streams": [{"name": "b", "hash": ""}, ["a", ""]]}}
    found = rxpipe.detect(saved(tmp_path, "x.sigmf-collection", json.dumps(streams).encode()))
    assert [os.path.basename(each.file) for each in found] == ["b.sigmf-meta", "a.sigmf-meta"]


@pytest.mark.parametrize("name", vendors_layouts(PAIRS))
def test_all_that_a_file_says_of_frequency_and_time_is_used(name, tmp_path):
    recording, _ = read(saved(tmp_path, name, SMALL[name]))
    assert recording.center_freq == 6489.6e6
    assert recording.captures[0].mark.time_ns == (None if ".csv" in name else 17 * 10**17)


def test_what_is_unsupported_or_empty_is_not_called_damaged(tmp_path):
    nameless = mat5(f=np.arange(99, dtype="u1")).replace(b"\1\0\1\0f\0\0\0", b"\1" + bytes(7))
    for name, content, cause in (
        ("rigol.wfm", b"\xa5\xa5" + bytes(999), "unsupported"),
        ("old.trc", b"WAVEDESC".ljust(16, b"\0") + b"LECROY_1_0" + bytes(999), "unsupported"),
        ("handle.mat", nameless, "no samples"),
    ):
        with pytest.raises(rxpipe.InputError, match=cause):
            read(saved(tmp_path, name, content))
