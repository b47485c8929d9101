"""Logs as sources, rotating them, and the messages' schema."""

import gzip
import json
import lzma
import os
import shutil
import signal
import subprocess
import time
import zlib
from collections import Counter
from itertools import count, islice
from pathlib import Path

import jsonschema
import msgspec
import pytest
from faulty_ranging import exchange
from support import (
    RECORDINGS,
    ROOT,
    cli,
    essence,
    free_endpoint,
    lines,
    need,
    of,
    run,
    start,
    until,
)

import rxpipe
from rxpipe.blocks.clock import format_time, parse_time
from rxpipe.blocks.message_schema import message_schema
from rxpipe.blocks.messages import TYPES
from rxpipe.blocks.sinks.json_log import JsonLog
from rxpipe.blocks.sinks.rotation import dated

FAULTS = RECORDINGS / "faults"
BUSY = "sim:rate=20M,signal=twr:reply=300us,period=1.2ms,snr=15"


def outputs(folder, name):
    return {kind: folder / f"{name}.{kind}" for kind in ("log", "csv", "pcap")}


def flags(files):
    return [word for kind, path in files.items() for word in (f"--{kind}", path)]


@pytest.mark.parametrize("name", ["faults", "demo"])
def test_a_recording_and_its_log_give_the_same(name, tmp_path):
    first, second = outputs(tmp_path, "a"), outputs(tmp_path, "b")
    run(RECORDINGS / name, **first, pcap_all=True, cir=True)
    assert cli("detect", first["log"], *flags(second), "--pcap-all").returncode == 0
    for kind in first:
        assert first[kind].read_bytes() == second[kind].read_bytes()
    for wanted in (None, "message!=poll", "emitter=2"):
        direct, logged = (
            msgspec.json.encode(found).replace(found.emitters[0].run.encode(), b"")
            for each in (RECORDINGS / name, first["log"])
            if (found := rxpipe.report(each, filter=wanted))
        )
        assert direct == logged


@pytest.mark.parametrize(("name", "wanted"), [("faults", "src=4556"), ("exchange", "len!=15")])
def test_a_filter_gives_the_same_from_a_recording_and_from_its_log(name, wanted, tmp_path):
    run(RECORDINGS / name, log=(log := tmp_path / "a.jsonl"))
    assert essence(run(log, filter=wanted)) == essence(run(RECORDINGS / name, filter=wanted))


def test_rotated_logs_are_put_in_order_across_a_restart_and_a_quiet_period(tmp_path, caplog):
    start, *_, summary = run(RECORDINGS / "no_uwb")
    fields = msgspec.structs.asdict(start) | msgspec.structs.asdict(summary)

    def part(name, hour, numbers):
        status = rxpipe.Status(**fields | {"run": name, "seq": hour, "detections": numbers.start})
        date = {"run": name, "time": f"2026-03-01T{hour:02}:00:00Z"}
        return [status, *(msgspec.structs.replace(exchange()[n], **date) for n in numbers)]

    parts = [
        part("b", 0, range(3)),
        part("b", 1, range(3, 3)),
        part("b", 2, range(3, 6)) + part("a", 3, range(3)),
        part("a", 4, range(3, 6)),
    ]
    for name, own in zip(("w.3.xz", "w.2.gz", "w.1", "w"), parts, strict=True):
        pack = {"xz": lzma.compress, "gz": gzip.compress}.get(name[-2:], bytes)
        (tmp_path / name).write_bytes(pack(b"\n".join(each.to_json() for each in own)))
    assert run(sorted(tmp_path.iterdir())) == [each for own in parts for each in own]
    for name in ("._w.jsonl", "w.4.zst", "errors.log", "w.csv.1"):
        (tmp_path / name).write_text("something else")
    assert rxpipe.report(tmp_path).detections == 12
    assert "can be read: errors.log, w.4.zst\n" in caplog.text


def test_a_cut_gzip_gives_all_its_whole_lines(tmp_path):
    run(FAULTS, log=(log := tmp_path / "a.jsonl"))
    (cut := tmp_path / "cut.gz").write_bytes(gzip.compress(log.read_bytes())[:3000])
    assert len(run(cut)) == zlib.decompressobj(31).decompress(cut.read_bytes()).count(b"\n") > 20


@pytest.mark.parametrize("command", ["detect", "report"])
def test_a_log_on_an_idle_pipe_can_be_stopped(command, tmp_path):
    if not hasattr(os, "mkfifo"):
        pytest.skip("needs named pipes")
    os.mkfifo(pipe := tmp_path / "pipe")
    with start(command, pipe) as reader, pipe.open("wb"):
        reader.terminate()
        assert reader.wait(20) == 0


def test_a_filtered_log_is_numbered_as_a_filtered_run_and_keeps_its_holes(tmp_path):
    def numbers(source):
        messages = run(source, filter="src=4157")
        return [each.seq for each in of("detection", messages)], messages[-1].detections

    run(FAULTS, log=(log := tmp_path / "a.jsonl"))
    assert numbers(log) == numbers(FAULTS) == (list(range(19)), 19)
    rows = log.read_text().splitlines(keepends=True)
    del rows[next(n for n, row in enumerate(rows) if '"response"' in row)]
    log.write_text("".join(rows) + "damaged\n")
    assert numbers(log) == (list(range(1, 19)), 19)
    done = cli("detect", "-", "--pfa", "1e-3", input=log.read_text())
    assert "1 damaged line" in done.stderr and "ignores --pfa" in done.stderr


def test_a_log_is_never_its_own_output_and_holds_no_samples(tmp_path):
    run(FAULTS, log=(log := tmp_path / "a.jsonl"))
    for refused, words in (
        (lambda: run(tmp_path, log=log), "both read and written"),
        (lambda: rxpipe.measure(log), "holds no samples"),
        (lambda: rxpipe.caf(log, lags=0), "holds no samples"),
    ):
        with pytest.raises(rxpipe.InputError, match=words):
            refused()
    with log.open() as file:
        assert "both read" in cli("detect", "-", "--log", log, stdin=file).stderr


def test_samples_are_still_read_under_a_logs_name(tmp_path):
    shutil.copy(RECORDINGS / "exchange.sigmf-data", path := tmp_path / "samples.log")
    assert len(list(rxpipe.detect(path, "998.4M", format="cs8"))) == 3


def test_names_have_the_time_at_which_the_period_began():
    now = parse_time("2026-03-01T14:25:07.3Z") / 1e9
    names = [dated(Path("w.jsonl"), period, now).name for period in (86400, 3600, 0.25)]
    assert names == [f"w-20260301T{each}Z.jsonl" for each in ("000000", "140000", "142507.250")]


def read(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def assert_whole(folder, printed):
    """Every message once, in files that each stand alone."""
    logs, tables, captures = (sorted(folder.glob(f"w*.{kind}*")) for kind in ("log", "csv", "pcap"))
    found = [read(path).decode().splitlines() for path in logs]
    start, *rest = printed.splitlines()
    assert len(logs) >= 5 and {each[0] for each in found} == {start}
    assert Counter(line for each in found for line in each[1:]) == Counter(rest)
    assert [each.to_json().decode() for each in of("detection", run(logs))] == [
        line for line in rest if line.startswith('{"type":"detection"')
    ]
    frames = lines(printed, "detection")
    rows = [read(path).decode().splitlines() for path in tables]
    assert len(tables) >= 5 and all(each[0].startswith("run,sensor") for each in rows)
    starts = [int(row.split(",")[4]) for each in rows for row in each[1:]]
    assert sorted(starts) == sorted(each["start_sample"] for each in frames) and len(starts) > 500
    need(shutil.which("tshark"), "tshark")
    packets = sum(subprocess.check_output(["tshark", "-r", each]).count(b"\n") for each in captures)
    assert len(captures) >= 5
    assert packets == sum(bool((each["frame"] or {}).get("psdu")) for each in frames)


def test_rotating_by_time_loses_and_repeats_nothing(tmp_path):
    options = "--publish", "none", "--json", "--duration", "2.5s", "--rotate", "0.5s"
    done = cli("detect", BUSY, *flags(outputs(tmp_path, "w")), *options)
    assert done.returncode == 0, done.stderr
    assert_whole(tmp_path, done.stdout)


def test_logrotate_loses_and_repeats_nothing(tmp_path):
    need(logrotate := shutil.which("logrotate", path=f"{os.defpath}:/usr/sbin"), "logrotate")
    files, printed = outputs(tmp_path, "w"), tmp_path / "printed"
    rules = *files.values(), "{", "rotate 99", "nocreate", "compress", "delaycompress", "}\n"
    (tmp_path / "rules").write_text("\n".join(map(str, rules)))
    options = "--publish", "none", "--json"
    with (
        printed.open("w") as out,
        start("detect", BUSY, *flags(files), *options, stdout=out) as own,
    ):
        try:
            for _ in range(5):
                until(lambda: all(p.exists() and p.stat().st_size > 30_000 for p in files.values()))
                command = [logrotate, "-f", "-s", tmp_path / "state", tmp_path / "rules"]
                subprocess.run(command, check=True)
            until(lambda: files["log"].exists())
        finally:
            own.send_signal(signal.SIGINT)
    assert own.returncode == 0
    assert_whole(tmp_path, printed.read_text())


@pytest.fixture
def growing(tmp_path):
    """A log, and a function that adds a line to it."""
    sink, numbers = JsonLog(tmp_path / "a.jsonl", lambda: True), count()
    sink.send(run(RECORDINGS / "no_uwb")[0])

    def add():
        sink.send(rxpipe.Gap(run="a", seq=next(numbers), start_sample=0, lost_samples=1, cause=""))

    add()
    until(lambda: b"gap" in sink.path.read_bytes())
    time.sleep(0.01)
    yield sink, add
    sink.close(1)


def test_an_emptied_log_begins_with_its_start_again(growing):
    sink, add = growing
    add()
    until(lambda: sink.path.read_bytes().count(b"gap") == 2)
    time.sleep(0.01)
    sink.path.write_bytes(b"")
    add()
    until(lambda: b"gap" in sink.path.read_bytes())
    assert [each["type"] for each in lines(sink.path.read_text())] == ["start", "gap"]


def test_a_log_whose_place_is_taken_goes_on_where_it_is(growing, caplog):
    sink, add = growing
    moved = sink.path.rename(sink.path.with_name("moved"))
    sink.path.write_text("someone else's")
    add()
    until(lambda: moved.read_bytes().count(b"gap") == 2)
    assert sink.path.read_text() == "someone else's" and "going on" in caplog.text
    moved.unlink()
    add()
    until(lambda: sink.lost == 1)


def test_a_period_that_ends_before_the_start_leaves_no_file(tmp_path):
    first, sink = run(RECORDINGS / "no_uwb")[0], JsonLog(tmp_path / "a.jsonl", lambda: True, 0.01)
    time.sleep(0.03)
    sink.send(first)
    sink.close(1)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [first.to_json() + b"\n"]


def test_rotate_needs_a_file():
    with pytest.raises(rxpipe.InputError, match="add --log"):
        run(FAULTS, rotate="1d")


def test_a_late_log_has_clock_times_and_hours(tmp_path):
    """It begins 50 hours into its run, and its devices send in three of five hours."""
    zero, frames, numbers = parse_time("2026-03-01T00:30:00Z"), exchange(), count(1000)
    with (log := tmp_path / "a.jsonl").open("wb") as file:
        for hour, rounds in ((50, 12), (51, 6), (54, 3)):
            for each in frames[: 3 * rounds]:
                edges = [
                    n + round(hour * 3600 * 998.4e6) for n in (each.start_sample, each.end_sample)
                ]
                place = {"start_sample": edges[0], "end_sample": edges[1], "seq": next(numbers)}
                date = format_time(zero + round(edges[0] / 0.9984))
                file.write(msgspec.structs.replace(each, time=date, **place).to_json() + b"\n")
    hours = {"2026-03-03T02": 12, "2026-03-03T03": 6, "2026-03-03T06": 3}
    assert rxpipe.report(log).emitters[1].frames_by_hour == hours
    done = cli("report", log, "--html", page := tmp_path / "a.html")
    assert "4:00:01 h" in done.stdout and "03-03 02:30:00  03-03 06:30:01" in done.stdout
    text = page.read_text("utf-8")
    assert "<span>03-03 02:30:00 UTC</span>" in text and "<span>03-03 07:00 UTC</span>" in text
    assert 'x="20.00%" width="18.00%" height="50%" y="50%"><title>03-03 03:00 UTC: 6 frames' in text
    cli("report", FAULTS, "--html", page)
    assert "by the hour" not in page.read_text("utf-8")


def test_the_stored_schema_is_that_of_the_types():
    stored = json.loads((ROOT / "docs/messages.schema.json").read_text())
    assert stored == message_schema(), "run `make schema`"


def test_real_messages_of_every_type_fit_the_schema():
    jsonschema.Draft202012Validator.check_schema(schema := message_schema())
    check = jsonschema.Draft202012Validator(schema)
    silent = rxpipe.simulate(noise="none", duration="0.4ms", format="cf32")
    silent.samples[-30_000] = float("nan")
    messages = run([RECORDINGS / "demo", RECORDINGS / "hackrf", silent], cir=True)
    messages += run(RECORDINGS / "paper", features="omega1", windows=True)
    with rxpipe.subscribe(endpoint := free_endpoint(), ["spectrum", "status"], 5) as heard:
        run("sim:rate=20M", publish=endpoint, wait_for=1, duration="1.2s")
        messages += islice(filter(lambda each: each.type != "missed", heard), 12)
    rows = [json.loads(each.to_json()) for each in messages]
    assert {each["type"] for each in rows} == set(TYPES)
    rows += [
        row for log in ROOT.glob("tests/released/*/demo.jsonl") for row in lines(log.read_text())
    ]
    for row in rows:
        check.validate(row)
    found = next(row for row in rows if row["type"] == "detection")
    assert not check.is_valid(found | {"start_sample": -1})
    assert not check.is_valid(found | {"frame": {"psdu": "00"}})
