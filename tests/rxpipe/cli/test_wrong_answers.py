"""Logs, captures and files that are easily misread, and errors that must be clear."""

import json
import os
import shutil

import numpy as np
import pytest
from faulty_ranging import exchange
from support import RATE, RECORDINGS, cli, run

import rxpipe


def test_the_last_part_of_a_log_has_its_own_airtime():
    whole = exchange(400)
    shares = [rxpipe.report(part).emitters[0].airtime_share for part in (whole, whole[-120:])]
    assert shares[1] == pytest.approx(shares[0], rel=0.05)


def test_a_folder_of_captures_reports_as_the_run_that_wrote_them(tmp_path):
    wrote = rxpipe.report(run(RECORDINGS / "faults", capture=tmp_path))
    found = rxpipe.report(tmp_path)
    assert [(e.address, e.frames) for e in found.emitters] == [("4556", 39), ("4157", 19)]
    (session,), (first,) = found.sessions, wrote.sessions
    assert [(f.kind, f.count) for f in session.findings] == [("late", 2), ("missing", 1)]
    assert session.replies[0].reply_s == pytest.approx(first.replies[0].reply_s, abs=1e-8)


@pytest.mark.parametrize("name", ["a.bin", "a.Wfm.bin"])
def test_an_r_and_s_binary_export_is_refused_by_name(name, tmp_path):
    (tmp_path / "a.bin").write_text("<?xml version='1.0'?>" + "<Database/>" * 900)
    (tmp_path / "a.Wfm.bin").write_bytes(bytes(4000))
    with pytest.raises(rxpipe.InputError, match="R&S scope"):
        run(tmp_path / name, RATE)


def test_an_r_and_s_table_with_no_times_holds_real_channels(tmp_path):
    np.savetxt(
        path := tmp_path / "a.Wfm.csv",
        np.random.default_rng(0).normal(size=(500, 2)),
        delimiter=",",
    )
    done = cli("inspect", path, "-s", "20G", "--json")
    assert json.loads(done.stdout)["datatype"] == "rf32_le" and "I and Q" not in done.stderr


def test_a_dataset_counts_even_if_it_is_marked_as_metadata_only(tmp_path):
    meta = json.loads((RECORDINGS / "demo.sigmf-meta").read_text())
    meta["global"] |= {"core:metadata_only": True, "core:dataset": "x.dat"}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(meta))
    shutil.copy(RECORDINGS / "demo.sigmf-data", tmp_path / "x.dat")
    assert len(list(rxpipe.detect(tmp_path / "x.sigmf-meta"))) == 3


@pytest.mark.parametrize(("remark", "first"), [(",fine", "0"), ("", "n/a")])
def test_a_table_with_remarks_or_a_missing_time(remark, first, tmp_path):
    rows = [f"{n * 1e-9 if n else first},{n % 7},{n % 5}{remark}" for n in range(500)]
    (path := tmp_path / "x.csv").write_text(
        "\n".join(["time,I,Q" + ",remark" * bool(remark), *rows])
    )
    facts = json.loads(cli("inspect", path, "--json").stdout)
    assert (facts["datatype"], facts["samples"], round(facts["rate"])) == ("cf32_le", 500, 1e9)


def test_a_plot_of_a_file_whose_name_is_no_utf_8(tmp_path):
    path = shutil.copy(RECORDINGS / "paper.sigmf-data", tmp_path / os.fsdecode(b"\xff.cs8"))
    done = cli("inspect", path, "-s", "1G", "--plot", tmp_path / "x.png", errors="replace")
    assert done.returncode == 0 and (tmp_path / "x.png").stat().st_size


def test_more_threads_than_the_memory_limit_allows():
    resource = pytest.importorskip("resource")

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2_500_000_000,) * 2)

    run(RECORDINGS / "demo")  # So that it need not compile under the limit.
    done = cli("detect", RECORDINGS / "demo", "--threads", 256, preexec_fn=limit)
    assert done.returncode == 1 and "lower --threads" in done.stderr
    assert "Traceback" not in done.stderr
