import csv
import errno
import json

import pytest
import sigmf
from containers import write_sigmf
from support import RATE, RECORDINGS, cli, of, run

import rxpipe

DEMO = (RECORDINGS / "demo.sigmf-data").read_bytes()


def notes(meta):
    sigmf.fromfile(str(meta), skip_checksum=True).validate()
    return json.loads(meta.read_text("utf-8"))["annotations"]


def test_annotating_keeps_what_was_there_and_adds_no_duplicates(tmp_path):
    mine = {"sample_start": 400_000, "sample_count": 5, "label": "Küche"}
    captures = [{"frequency": 6489.6e6}, {"sample_start": 330_000, "global_index": 10**7}]
    meta = write_sigmf(
        tmp_path / "x", DEMO, "ci8", captures=captures, annotations=[mine], author="kept"
    )
    found = list(rxpipe.detect(meta, annotate=True))
    first = meta.read_bytes()
    run(meta, annotate=True)
    run(meta, annotate=True, duration="300us")
    run(meta, annotate=True, duration=(found[0].start_sample + 50_000) / RATE)
    assert meta.read_bytes() == first and b'"kept"' in first
    assert [note["core:label"] for note in notes(meta)] == ["UWB", "UWB", "Küche", "UWB"]
    last = notes(meta)[-1]
    assert last["core:sample_start"] == found[-1].start_sample - (10**7 - 330_000)
    assert (last["core:freq_lower_edge"], last["core:freq_upper_edge"]) == (6240e6, 6739.2e6)


@pytest.mark.parametrize(
    "edit", [{"core:label": "tag"}, {"core:comment": "by the door"}, {"core:sample_start": 7}]
)
def test_an_edited_detection_is_the_users(edit, tmp_path):
    run(meta := write_sigmf(tmp_path / "x", DEMO, "ci8"), annotate=True)
    document = json.loads(meta.read_text())
    first, *others = document["annotations"]
    first.update(edit)
    meta.write_text(json.dumps(document, sort_keys=True).replace(".0,", ","))
    run(meta, annotate=True, identify=False)
    assert notes(meta)[0] == first
    assert [note["core:comment"][:4] for note in notes(meta)[1:]] == ["auto"] * len(others)


def test_a_second_run_corrects_the_metadata_that_the_first_made(tmp_path):
    (path := tmp_path / "x.bin").write_bytes(DEMO)
    run(path, "500M", format="cs16", freq="4G", annotate=True)
    run(path, RATE, format="cs8", freq="8G", annotate=True)
    start, *_, summary = run(path)
    assert (start.rate, start.center_freq, summary.detections) == (RATE, 8e9, 3)


@pytest.mark.parametrize("name", ["x.json", "x.txt", "X.SIGMF-META"])
def test_a_log_spoils_no_other_json(name, tmp_path):
    (path := tmp_path / name).write_text(text := '{"a": 1}' + "\n" * (name != "x.txt"))
    with pytest.raises(rxpipe.InputError, match="not a log"):
        run(RECORDINGS / "demo", log=path)
    assert path.read_text() == text


def test_a_capture_starts_with_the_lead_that_was_asked_for(tmp_path):
    run(RECORDINGS / "demo", capture=tmp_path, capture_lead="50us")
    (note,) = notes(max(tmp_path.glob("*.sigmf-meta")))
    assert 50e-6 <= note["core:sample_start"] / RATE < 56e-6


def test_a_raw_file_gets_metadata_beside_it(tmp_path):
    (path := tmp_path / "x.cs8").write_bytes(DEMO)
    run(path, RATE, annotate=True)
    assert (
        len(notes(tmp_path / "x.sigmf-meta")) == run(tmp_path / "x.sigmf-meta")[-1].detections == 3
    )
    (other := tmp_path / "x.sc8").write_bytes(DEMO)
    with pytest.raises(rxpipe.InputError, match="another file"):
        run(other, RATE, annotate=True)


@pytest.fixture
def full_disk(monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fail)


def test_a_failed_write_leaves_the_metadata_as_it_was(tmp_path, full_disk):
    meta = write_sigmf(tmp_path / "x", DEMO, "ci8")
    before = meta.read_bytes()
    with pytest.raises(OSError, match="No space"):
        run(meta, annotate=True)
    assert (meta.read_bytes(), len(list(tmp_path.iterdir()))) == (before, 2)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (RECORDINGS / "demo", {}),
        ("sim:signal=dw3000+fira+dw1000,period=3ms", {"duration": "3ms", "publish": "none"}),
    ],
)
def test_replaying_a_capture_finds_its_event_again(source, options, tmp_path):
    found = list(rxpipe.detect(source, capture=tmp_path, **options))
    captures = sorted(tmp_path.glob("*.sigmf-meta"))
    assert len(captures) == len(found) == 3
    for meta, original in zip(captures, found, strict=True):
        ((again,), (note,)) = rxpipe.detect(meta), notes(meta)
        assert again.start_sample == note["core:sample_start"] >= 20e-6 * RATE
        assert (again.frame.psdu, again.duration_s) == (original.frame.psdu, original.duration_s)


def test_the_quota_counts_earlier_runs(tmp_path, caplog):
    for _ in range(2):
        assert run(RECORDINGS / "demo", capture=tmp_path, capture_quota="900k")[-1].detections == 3
    assert len(list(tmp_path.glob("*.sigmf-data"))) == 2
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 900e3
    assert "quota of 900 kB" in caplog.text


def test_a_full_disk_stops_capture_but_not_detection(tmp_path, full_disk, caplog):
    assert run(RECORDINGS / "demo", capture=tmp_path)[-1].detections == 3
    assert not list(tmp_path.iterdir())
    assert caplog.text.count("No space left") == 1 and "3 event(s) were not captured" in caplog.text


def test_csv_keeps_text_as_text(tmp_path):
    (tmp_path / "x.csv").write_text("", "utf-8-sig")
    found = of(
        "detection", run(RECORDINGS / "demo", csv=tmp_path / "x.csv", sensor='=SUM(1,"2")\nx')
    )
    with (tmp_path / "x.csv").open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [(row["code_index"], float(row["log10_p"])) for row in rows] == [
        (str(d.signal.code_index), d.log10_p) for d in found
    ]
    assert rows[0]["sensor"] == '\'=SUM(1,"2")\nx'


def test_inspect(tmp_path):
    captures = [{}, {"sample_start": 330_000, "global_index": 400_000}]
    meta = write_sigmf(tmp_path / "$x^{", DEMO[:-4000] + b"\x7f" * 4000, "ci8", captures=captures)
    facts = json.loads(cli("inspect", meta, "--json", "--plot", tmp_path / "x.png").stdout)
    assert (facts["rate"], facts["samples"]) == (RATE, len(DEMO) // 2)
    assert facts["clipping"] == pytest.approx(4000 / len(DEMO), rel=0.02)
    assert facts["gaps"] == [
        {"start_sample": 330_000, "lost_samples": 70_000, "cause": "gap in recording"}
    ]
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")


def test_what_a_killed_capture_left_is_not_replayed_and_is_cleared(tmp_path):
    run(RECORDINGS / "demo", capture=tmp_path)
    max(tmp_path.glob("*.sigmf-meta")).rename(tmp_path / ".rxpipe-0123abcd.part")
    assert len(list(rxpipe.detect(tmp_path))) == 2
    run(RECORDINGS / "no_uwb", capture=tmp_path)
    assert (
        sorted(path.suffix for path in tmp_path.iterdir())
        == [".sigmf-data"] * 2 + [".sigmf-meta"] * 2
    )
