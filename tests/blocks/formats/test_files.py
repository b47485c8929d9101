import json
import logging
import os
import struct
from itertools import product

import numpy as np
import pytest
from containers import chunk, gr_header, npy, sigmf_meta, tar, wav, write_sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample
from support import RATE, cli, lines, of, run, scene

import rxpipe
from rxpipe.blocks.formats.file_names import Named, settings_in
from rxpipe.blocks.formats.raw import EXTENSIONS
from rxpipe.blocks.formats.readers import open_recording
from rxpipe.blocks.samples import SampleType, from_complex, to_complex
from rxpipe.blocks.sources.base import Hints

SIGNAL = scene(signal="fira:sync=32:sts=16", snr=6, start="40us", noise_dbfs=-22).render(0, 140_000)
PAIRS = from_complex(SIGNAL, np.dtype("<i2"))
RAW = PAIRS.tobytes()


def found(source, **options):
    """Each detection's code, and its ends in microseconds."""
    messages = run(source, **options)
    scale = 1e6 / messages[0].rate
    return [
        (d.signal.code_index, round(d.start_sample * scale), round(d.end_sample * scale))
        for d in of("detection", messages)
    ]


@pytest.fixture(scope="module")
def wanted():
    (one,) = found(SIGNAL, rate=RATE)
    return [one]


def widened(factor, shift):
    wide = resample(SIGNAL, factor * len(SIGNAL))
    return wide * np.exp(2j * np.pi * shift / (factor * RATE) * np.arange(len(wide)))


def stored(kind):
    """The signal as this type. A real-valued one is at twice the rate, around a quarter of it."""
    if kind.is_complex:
        return from_complex(SIGNAL, kind.scalar).tobytes(), RATE
    return from_complex(widened(2, RATE / 2), kind.scalar)[:, 0].tobytes(), 2 * RATE


WIDE_TYPES = product("cr", ["f32", "f64", "i32", "i16", "u32", "u16"], ["_le", "_be"])


@pytest.mark.parametrize("datatype", ["ci8", "cu8", "ri8", "ru8", *map("".join, WIDE_TYPES)])
def test_every_sigmf_datatype(datatype, tmp_path, wanted, caplog):
    data, rate = stored(SampleType.parse(datatype))
    assert found(write_sigmf(tmp_path / "x", data, datatype, rate)) == wanted
    assert "does not look like" not in caplog.text


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_every_raw_extension(extension, tmp_path, wanted):
    data, rate = stored(SampleType.parse(EXTENSIONS[extension]))
    (path := tmp_path / f"x{extension.upper()}").write_bytes(data)
    assert found(path, rate=rate) == wanted


def forms(raw):
    """Files that all hold these cs16 samples, by name. The first of each is the one to open."""
    pairs, cut = np.frombuffer(raw, "<i2").reshape(-1, 2), len(raw) // 8 * 4
    signal, meta = to_complex(pairs), sigmf_meta("ci16_le").encode()
    padded = [{"header_bytes": 5}, {"sample_start": cut // 4, "header_bytes": 3}]
    heads = gr_header(cut, 0), gr_header(len(raw) - cut, cut // 4)
    return {
        "wav": {"x.wav": wav(chunk(b"LIST", b"odd"), chunk(b"data", raw), chunk(b"note", b"end"))},
        "wav in chunks": {"x.WAV": wav(chunk(b"data", raw[:cut]), chunk(b"data", raw[cut:]))},
        "wav of 24 bits": {
            "x.wav": wav(
                chunk(b"data", np.pad(pairs.view("u1").reshape(-1, 2), [(0, 0), (1, 0)]).tobytes()),
                bits=24,
            )
        },
        "wav of floats": {"x.wav": wav(chunk(b"data", signal.tobytes()), bits=32, coding=3)},
        "rf64": {
            "x.wav": wav(
                chunk(b"ds64", struct.pack("<QQQI", 0, len(raw), 0, 0)),
                chunk(b"data", raw, 2**32 - 1),
                magic=b"RF64",
            )
        },
        "npy": {"x_998.4Msps.npy": npy(signal.astype(">c16"))},
        "npy by columns": {"x_998.4Msps.npy": npy(np.asfortranarray(pairs))},
        "gqrx": {"gqrx_20250131_120000_6489600000_998400000_fc.raw": signal.tobytes()},
        "meta inline": {"x.dat": heads[0] + raw[:cut] + heads[1] + raw[cut:]},
        "meta detached": {"x.dat.hdr": b"".join(heads), "x.dat": raw},
        "sigmf": {"x.sigmf-meta": meta, "x.sigmf-data": raw},
        "sigmf in capitals": {"Messung Ä 测.SIGMF-DATA": raw, "Messung Ä 测.SIGMF-META": meta},
        "sigmf with headers": {
            "x.sigmf-meta": sigmf_meta(
                "ci16_le", captures=padded, trailing_bytes=7, dataset="y.bin"
            ).encode(),
            "y.bin": b"HHHHH" + raw[:cut] + b"hhh" + raw[cut:] + b"TTTTTTT",
        },
        "archive": {
            "x.sigmf": tar(
                {"x/x.sigmf-data": raw, "x/._x.sigmf-meta": b"?", "x/x.sigmf-meta": meta}
            )
        },
    }


def lay_out(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder / next(iter(files))


def samples_of(path):
    recording = open_recording(path, Hints())
    return to_complex(recording.view(0, recording.length))


@pytest.mark.parametrize("form", forms(RAW[:16]))
def test_every_container(form, tmp_path, wanted, caplog):
    path = lay_out(tmp_path, forms(RAW)[form])
    np.testing.assert_array_equal(samples_of(path), to_complex(PAIRS))
    assert found(path, chunk_samples=50_000) == wanted
    assert not caplog.records


SMALL = forms(RAW[:256])


@settings(max_examples=1200)
@given(
    form=st.sampled_from(list(SMALL)),
    place=st.integers(0, 3000),
    byte=st.none() | st.integers(0, 255),
    file=st.integers(0, 1),
)
def test_damage_gives_the_right_samples_or_says_so(
    form, place, byte, file, tmp_path_factory, caplog
):
    """Each container is cut short at some byte, or has one byte changed."""
    files, truth = dict(SMALL[form]), to_complex(PAIRS[:64])
    name = list(files)[file % len(files)]
    damaged, place = bytearray(files[name]), place % len(files[name])
    damaged[place:] = b"" if byte is None else bytes([byte]) + damaged[place + 1 :]
    (folder := tmp_path_factory.getbasetemp() / form).mkdir(exist_ok=True)
    caplog.clear()
    try:
        recording = open_recording(lay_out(folder, files | {name: damaged}), Hints())
    except rxpipe.InputError as error:
        assert folder.name in str(error)
        return
    if recording.sample_type != open_recording(lay_out(folder, files), Hints()).sample_type:
        return  # The change made another valid type, as from "i16" to "u16". No reader could know.
    got = samples_of(lay_out(folder, files | {name: damaged}))
    if byte is None:
        np.testing.assert_array_equal(got, truth[: len(got)])
    # Where metadata gives the sizes of headers, one digit moves the samples.
    elif not caplog.records and (form, name) != ("sigmf with headers", "x.sigmf-meta"):
        assert len(got) == 64 and np.sum(got != truth) <= 1


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("998400000.0", '"998400000"').encode(),
        lambda text: text.replace("998400000.0", '"9.984e8"').encode(),
    ],
)
def test_metadata_as_people_save_it(encode, tmp_path):
    meta = write_sigmf(tmp_path / "x.v1", RAW[:400], "ci16_le", description="Küche")
    meta.write_bytes(encode(meta.read_text("utf-8")))
    for name in ("x.v1", "x.v1.sigmf-meta", "x.v1.sigmf-data"):
        recording = open_recording(tmp_path / name, Hints())
        assert (recording.rate, recording.length) == (RATE, 100)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.sigmf-meta", "[" * 100_000, "nested deeper"),
        ("x.sigmf-meta", sigmf_meta("ci8", extra=json.loads("[" * 70 + "]" * 70)), "nested deeper"),
        ("x.sigmf-meta", sigmf_meta("ci8", description="ü").encode("cp1252"), "save it as UTF-8"),
        ("x.sigmf-meta", sigmf_meta("ci8", "1,000"), "sample_rate is '1,000'"),
        ("x.sigmf-meta", sigmf_meta("ci8", None), "sample rate of"),
        ("x.sigmf-meta", sigmf_meta("ci8", dataset="../x.sigmf-data"), "outside"),
        ("x.sigmf-meta", sigmf_meta("ci8", dataset="link"), "outside"),
        ("x.sigmf", tar({"../x.sigmf-meta": b"{}"}), "outside"),
        (
            "x.sigmf",
            tar({"x.sigmf-meta": sigmf_meta("ci8").encode(), "x.sigmf-data": "../secret"}),
            "links",
        ),
        ("x.npy", npy(np.array([{}])), "no samples"),
        ("x.cs16.gz", b"x", "damaged or misnamed"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_bad_files_are_refused_by_name(name, content, cause, tmp_path):
    (folder := tmp_path / "in").mkdir()
    (tmp_path / "secret").write_bytes(bytes(64))
    (folder / "link").symlink_to(tmp_path / "secret")
    path = lay_out(
        folder,
        {
            name: content.encode() if isinstance(content, str) else content,
            "x.sigmf-data": bytes(64),
        },
    )
    with pytest.raises(rxpipe.InputError, match=cause):
        open_recording(path, Hints())


def test_huge_metadata_is_refused(tmp_path):
    os.truncate(meta := write_sigmf(tmp_path / "x", bytes(8), "ci8"), 10**10)
    with pytest.raises(rxpipe.InputError, match="limit of 64 MiB"):
        open_recording(meta, Hints())


def test_captures_give_gaps_retunes_and_times(tmp_path):
    n = len(SIGNAL)
    captures = [
        {"frequency": 6489.6e6, "datetime": "2025-01-31T12:00:00Z"},
        {"sample_start": n, "global_index": n + 998_400},
        {"sample_start": 2 * n, "frequency": 7987.2e6},
        {"sample_start": 3 * n, "datetime": "2025-01-31T13:00:00Z"},
    ]
    messages = run(write_sigmf(tmp_path / "x", RAW * 4, "ci16_le", captures=captures))
    gaps = [(g.start_sample, g.lost_samples, g.cause) for g in of("gap", messages)]
    assert gaps == [
        (n, 998_400, "gap in recording"),
        (2 * n + 998_400, 0, "retune"),
        (3 * n + 998_400, None, "time jump"),
    ]
    events = of("detection", messages)
    assert [d.center_freq for d in events] == [6489.6e6] * 2 + [7987.2e6] * 2
    assert [d.time[11:24] for d in events] == [
        "12:00:00.0000",
        "12:00:00.0011",
        "12:00:00.0013",
        "13:00:00.0000",
    ]


def test_one_of_several_channels(tmp_path, wanted):
    meta = write_sigmf(
        tmp_path / "x", np.hstack([PAIRS[::-1] * 0, PAIRS]).tobytes(), "ci16_le", num_channels=2
    )
    assert (found(meta), found(meta, rx_channel=1)) == ([], wanted)


def test_options_win_over_metadata(tmp_path, wanted, caplog):
    caplog.set_level(logging.INFO)
    meta = write_sigmf(tmp_path / "x", RAW, "cf32_le", 1e6)
    assert found(meta, rate=RATE, format="cs16") == wanted
    assert "from its" not in caplog.text


@pytest.mark.parametrize(
    ("factor", "center", "real"),
    [(3, 7.3e9, False), (1, 6.6e9, False), (4, 0, True), (16, 0, True)],
)
def test_a_channel_is_taken_out_of_a_wide_capture(factor, center, real, tmp_path, wanted):
    wide = from_complex(widened(factor, 6489.6e6 - center))
    data, datatype = (wide[:, 0].copy(), "rf32_le") if real else (wide, "cf32_le")
    meta = write_sigmf(
        tmp_path / "x", data.tobytes(), datatype, factor * RATE, [{"frequency": center}]
    )
    ((code, *edges),) = found(meta, channel=5, chunk_samples=33_333)
    assert (code, edges) == (10, pytest.approx(wanted[0][1:], abs=6))
    if not real:
        with pytest.raises(rxpipe.InputError, match="does not hold the channel"):
            run(meta, channel=1)


@pytest.mark.parametrize(
    ("true", "stated"),
    [
        ("cs16", "cf32"),
        ("cf32", "cs16"),
        ("cs16", "cs8"),
        ("cs8", "cs16"),
        ("cs8", "cu8"),
        ("cu8", "cs8"),
        ("ci16_be", "cs16"),
    ],
)
def test_the_wrong_type_gets_a_warning(true, stated, tmp_path, caplog):
    (path := tmp_path / "x.bin").write_bytes(stored(SampleType.parse(true))[0])
    open_recording(path, Hints(RATE, None, SampleType.parse(stated)))
    assert "does not look like" in caplog.text


def test_a_file_cut_mid_sample_or_never_closed_is_read_with_a_warning(tmp_path, caplog):
    assert len(samples_of(lay_out(tmp_path, {"x_1Gsps.cs16": RAW[:403]}))) == 100
    assert len(samples_of(lay_out(tmp_path, {"x.wav": wav(chunk(b"data", RAW[:400], 0))}))) == 100
    assert "middle of a sample" in caplog.text and "not closed" in caplog.text


def test_a_wav_past_four_gigabytes(tmp_path):
    path = lay_out(tmp_path, {"x.wav": wav(chunk(b"data", RAW[:400]))})
    os.truncate(path, path.stat().st_size + 2**32)
    assert open_recording(path, Hints()).length == 100 + 2**30


@pytest.mark.parametrize(
    ("stem", "named"),
    [
        ("g001_433.92M_250k", Named(250e3, 433.92e6)),
        ("rtlsdr_868.950M_1M6_x", Named(1.6e6, 868.95e6)),
        ("baseband_6489600000Hz_12-00-00_31-01-2025", Named(None, 6489.6e6)),
        ("SDRSharp_20250131_120000Z_6489600kHz_IQ", Named(None, 6489.6e6)),
        ("test_100k", Named()),
        ("capture_998.4M", Named()),
    ],
)
def test_settings_in_names(stem, named):
    assert settings_in(stem) == named


def test_a_folder_with_a_bad_file_and_an_archive_of_two(tmp_path):
    write_sigmf(tmp_path / "a", RAW, "ci16_le")
    meta = sigmf_meta("ci16_le").encode()
    two = {"p.sigmf-meta": meta, "q.sigmf-data": RAW * 2, "q.sigmf-meta": meta, "p.sigmf-data": RAW}
    lay_out(tmp_path, {"b.wav": b"junk", "c.sigmf": tar(two), "notes.txt": b"hello"})
    result = cli("detect", tmp_path, "--json")
    counts = {
        os.path.relpath(m["file"], tmp_path): m["detections"]
        for m in lines(result.stdout, "summary")
    }
    assert counts == {"a.sigmf-meta": 1, "c.sigmf/p": 1, "c.sigmf/q": 2}
    assert (result.returncode, "b.wav is not a WAV" in result.stderr) == (2, True)


def test_files_made_by_others_read_to_their_known_values(data):
    ramp, hints = np.arange(256) * (1 - 1j), Hints(1e6)

    def read(path):
        recording = open_recording(path, hints if path.suffix in (".npy", ".cf32") else Hints())
        return recording, to_complex(recording.view(0, recording.length))

    for path in [*data.glob("formats/*.wav"), *data.glob("formats/*.npy")]:
        np.testing.assert_allclose(
            read(path)[1], ramp / 512, atol=0.012 if "u8" in path.name else 4e-5, err_msg=path.name
        )
    for path in [
        *data.glob("gnuradio/meta_inline*"),
        *data.glob("gnuradio/meta_detached*"),
        data / "gnuradio/file_sink.cf32",
    ]:
        recording, values = read(path)
        np.testing.assert_array_equal(values * (32768 if "sc16" in path.name else 1), ramp)
        gaps = [(c.position, c.gap.lost, c.mark.center_freq) for c in recording.captures if c.gap]
        assert gaps == [(150, 1000, 916e6)] * ("meta" in path.name)
    recording, _ = read(data / "formats/bpsk_01")
    assert (recording.rate, recording.length) == (1.024e6, 32_768)
    recording, _ = read(data / "formats/rtlsdr_868.625M_2M4_issue48.cu8")
    assert (recording.rate, recording.length, *recording.view(0, 1)[0]) == (
        2.4e6,
        102_400,
        120,
        124,
    )
