import gzip
import json
from pathlib import Path

import msgspec
import pytest
from browser import open_browser
from ranging_scenes import modelled, random_scene
from support import RECORDINGS, cli, lines, need

import rxpipe

RELEASED = Path(__file__).parents[2] / "released/7efbd58/demo.jsonl"
TEXT = '<img src=x onerror="document.title=1">\x1b[2J'


@pytest.fixture
def log(tmp_path):
    found = modelled(random_scene(0, 3.0).sent)
    (path := tmp_path / "band.txt").write_bytes(b"".join(d.to_json() + b"\n" for d in found))
    return path


def test_a_recording_and_its_log_give_one_report(tmp_path):
    cli("detect", RECORDINGS / "exchange", "--log", path := tmp_path / "x.jsonl")
    of_samples, of_log, named = (
        [row | {"run": ""} for row in lines(cli("report", *inputs, "--json").stdout)]
        for inputs in ([RECORDINGS / "exchange"], [path], ["--log", path])
    )
    assert of_samples == of_log == named
    assert [(row["type"], row.get("address")) for row in of_log] == [
        ("emitter", "4556"),
        ("emitter", "4157"),
        ("session", None),
    ]
    # Each device's echoes shift its first path, which cancels on the way there and back.
    assert sum(r["own_clock_s"] for r in of_log[2]["replies"]) == pytest.approx(460e-6, abs=2e-10)


def test_a_released_log():
    found = rxpipe.report(RELEASED)
    assert [(e.code_index, e.frames) for e in found.emitters] == [(9, 1), (10, 1), (4, 1)]
    assert found.damaged_lines == 0 and "3 emitters" in cli("report", RELEASED).stdout


def test_a_schedule_in_the_released_fields_and_times(log):
    rows, wanted = lines(log.read_text()), rxpipe.report(log)
    for row in rows:
        row["end_sample"] -= row["start_sample"] % 5005
        row["start_sample"] -= row["start_sample"] % 5005
        row["signal"]["fields"] = [
            "preamble",
            "sts" if row["signal"].pop("sts_packet") else "payload",
        ]
        del row["frame"], row["analysis"], row["since_previous_s"]
    log.write_text("".join(json.dumps(row) + "\n" for row in rows))
    found = rxpipe.report(log)
    assert [e.frames for e in found.emitters] == [e.frames for e in wanted.emitters]
    assert [s.block_s for s in found.sessions] == pytest.approx(
        [s.block_s for s in wanted.sessions], rel=1e-4
    )


def test_damaged_lines_are_counted_and_skipped(log):
    good = log.read_bytes().splitlines(True)
    bad = [
        good[0][40:],
        b"\xff\x00\n",
        b"[" * 9999 + b"\n",
        b"x" * 3_000_000 + b"\n",
        b'{"type":"gap"}\n',
    ]
    log.write_bytes(
        b"".join([bad[0], *good[:9], *bad[1:], b'\n{"type":"new"}\n', *good[9:], good[0][:50]])
    )
    found = rxpipe.report(log)
    assert (found.damaged_lines, found.detections) == (6, len(good))
    assert "6 damaged log line" in cli("report", log).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_that_windows_saved(log, encoding):
    wanted = rxpipe.report(log)
    log.write_text(log.read_text(), encoding, newline="\r\n")
    assert rxpipe.report([log]) == wanted


def test_bad_input_is_named_and_no_other_file_is_overwritten(log, tmp_path):
    (junk := tmp_path / "junk.log").write_text("hello\n")
    for arguments, cause in (
        ([], "needs an INPUT"),
        ([junk], "is no log"),
        ([tmp_path / "none.jsonl"], "no such file"),
        ([log, "--csv", "-"], "needs a file name"),
        ([log, "--html", junk], "is not a report"),
        ([log, "--html", tmp_path], "is a folder"),
    ):
        result = cli("report", *arguments)
        assert result.returncode == 2 and cause in result.stderr
    assert junk.read_text() == "hello\n"


def test_the_page_stands_alone_fits_a_phone_and_keeps_text_as_text(log, tmp_path):
    need(browser := open_browser(), "chromium and chromedriver")
    found = list(modelled(random_scene(0, 3.0).sent))
    mac = rxpipe.Mac(type="data", src=TEXT, protocol=TEXT)
    changes = {"file": TEXT, "frame": rxpipe.Frame(rmarker_offset_s=0, mac=mac)}
    changes["signal"] = rxpipe.Signal(code_index=3, carrier_offset_hz=0)
    found[:2] = (msgspec.structs.replace(each, **changes) for each in found[:2])
    log.write_bytes(b"\n".join(each.to_json() for each in found))
    wanted = rxpipe.report(log)
    for _ in range(2):
        printed = cli("report", log, "--html", page := tmp_path / "new/report.html").stdout
    assert "\x1b" not in printed and "<img" in printed
    with browser:
        browser.get(page.as_uri())

        def count(selector):
            return len(browser.find_elements("css selector", selector))

        assert browser.title == "rxpipe report" and not count("img, script, link, [src]")
        assert browser.find_element("tag name", "body").text.count(TEXT[:30]) >= 2
        assert count(".timeline svg") == count(".airtime rect") == len(wanted.emitters) > 1
        assert count("body > table tbody tr") == len(wanted.emitters) + count(".round")
        assert count(".frames li") == 200
        for wanted_text in ("Sample rate", "998.4 MS/s", "Sensor", "First frame", "Legend"):
            assert wanted_text in browser.find_element("tag name", "body").text
        assert count(".round rect") == sum(len(s.round) for s in wanted.sessions) > 0
        for width in (1280, 390):
            browser.set_window_size(width, 800)
            assert browser.execute_script(
                "return document.documentElement.scrollWidth <= innerWidth"
            )


def test_a_bad_input_costs_only_itself(log, tmp_path):
    (packed := tmp_path / "old.jsonl.gz").write_bytes(gzip.compress(log.read_bytes()))
    result = cli("report", tmp_path / "none.cs16", packed, "--json")
    assert result.returncode == 2 and "none.cs16" in result.stderr
    assert len(lines(result.stdout, "emitter")) == len(rxpipe.report(log).emitters)


def test_the_bundled_recordings_give_no_warning(caplog):
    assert rxpipe.report(RECORDINGS / "demo").emitters and not caplog.records


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_a_failure_and_no_mistake(log):
    assert cli("report", log, "--html", "/dev/full").returncode == 1
