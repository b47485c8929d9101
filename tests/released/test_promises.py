"""Programs written for a release keep working, and what it stored still opens.

Each folder here is named after a release's commit, and holds what that release wrote from the
project's own recordings. Never edit them.
"""

import csv
import json
import shutil
from pathlib import Path

import msgspec
import pytest
from interface import interface
from support import RECORDINGS, ROOT, cli, lines, of, run

import rxpipe
from rxpipe.blocks.messages import decode

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def stored_files(pattern):
    """Of a format that not every release had."""
    paths = [path for release in RELEASES for path in release.glob(pattern)]
    return pytest.mark.parametrize("stored", paths, ids=lambda path: path.parent.name)


def within(new, old):
    """`new`, less the fields that `old` lacks."""
    if isinstance(new, dict) and isinstance(old, dict):
        kept = {key: within(new[key], value) for key, value in old.items()}
        if kept.get("snr_db") is not None:  # Which taps show the noise depends on the candidate.
            kept["snr_db"] = pytest.approx(new["snr_db"], abs=0.5)
        return kept
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(within, new, old))
    # Processors round differently.
    return pytest.approx(new, rel=1e-3) if isinstance(new, float) else new


def assert_same(messages, log):
    stored = sorted(lines(log.read_text()), key=lambda row: (row["type"], row["seq"]))
    rows = [msgspec.to_builtins(message) for message in messages if message.type != "status"]
    for new, old in zip(sorted(rows, key=lambda r: (r["type"], r["seq"])), stored, strict=True):
        old = {key: value for key, value in old.items() if key not in ("run", "file", "elapsed_s")}
        assert within(new, old) == old


def test_no_flag_export_or_field_has_gone(release):
    today = interface()
    for name, parts in json.loads((release / "interface.json").read_text()).items():
        assert set(parts) <= set(today[name]), name
        if name.split(".")[-1].islower() and "." in name:  # Arguments may be given by position.
            assert today[name][: len(parts)] == parts


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("name", ["paper", "no_uwb"])
def test_the_recordings_give_the_same_messages(release, name, threads):
    messages = run(RECORDINGS / name, sensor="lab", detector="coherence", threads=threads)
    assert_same(messages, release / f"{name}.jsonl")


def test_the_settings_file_gives_the_same_run(release, monkeypatch):
    monkeypatch.chdir(ROOT)
    messages = run("recordings/paper", config=release / "settings.toml")
    assert_same(messages, release / "settings.jsonl")


def test_a_log_reads_whole_and_is_continued(release, tmp_path):
    stored = (release / "demo.jsonl").read_bytes()
    for line in stored.splitlines():
        assert within(msgspec.to_builtins(decode(line)), json.loads(line)) == json.loads(line)
    (log := tmp_path / "log.jsonl").write_bytes(stored)
    run(RECORDINGS / "paper", log=log)
    assert log.read_bytes().startswith(stored)
    assert len(lines(log.read_text(), "detection")) == 4


def test_a_csv_is_continued_in_its_own_columns(release, tmp_path):
    path = shutil.copy(release / "detections.csv", tmp_path)
    for each in (path, tmp_path / "new.csv"):
        run(RECORDINGS / "demo", csv=each)
    stored, continued, new = (
        list(csv.reader(Path(each).read_text().splitlines()))
        for each in (release / "detections.csv", path, tmp_path / "new.csv")
    )
    width = len(stored[0])
    assert continued[: len(stored)] == stored and new[0][:width] == stored[0]
    assert [row[1:] for row in continued[len(stored) :]] == [row[1:width] for row in new[1:]]


def test_annotations_are_replaced_and_not_doubled(release, tmp_path):
    shutil.copy(RECORDINGS / "paper.sigmf-data", tmp_path)
    meta = Path(shutil.copy(release / "annotated.sigmf-meta", tmp_path / "paper.sigmf-meta"))
    before = json.loads(meta.read_text())
    run(meta, annotate=True, pfa=1e-3, features="omega1")
    after = json.loads(meta.read_text())
    (old, truth), (new, kept) = before.pop("annotations"), after.pop("annotations")
    assert (after, kept) == (before, truth) and new["core:uuid"] != old["core:uuid"]


def test_a_capture_opens_whole(release):
    (meta,) = release.glob("capture/*.sigmf-meta")
    messages = run(meta)
    assert 2 * messages[-1].samples_received == meta.with_suffix(".sigmf-data").stat().st_size
    (found,) = of("detection", messages)
    assert isinstance(found, rxpipe.Detection) and found.signal.payload_mbps == 27.24


@stored_files("*.pcapng")
def test_a_pcapng_file_is_continued(stored, tmp_path):
    path = Path(shutil.copy(stored, tmp_path))
    found = of("detection", run(RECORDINGS / "exchange", pcap=path))
    assert path.read_bytes().startswith(stored.read_bytes()) and len(found) == 3
    assert all(path.read_bytes().count(bytes.fromhex(d.frame.psdu)) == 2 for d in found)


@stored_files("report.json")
def test_a_log_gives_the_same_report(stored):
    new = lines(cli("report", stored.with_name("exchange.jsonl"), "--json").stdout)
    assert within(new, old := lines(stored.read_text())) == old


@stored_files("measure.json")
def test_a_recording_gives_the_same_measurements(stored, monkeypatch):
    monkeypatch.chdir(ROOT)
    new = lines(cli("measure", "recordings/exchange", "--json").stdout)
    assert within(new, old := lines(stored.read_text())) == old
