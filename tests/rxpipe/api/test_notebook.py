"""`table`, `caf`, `simulate`, a CIR's scale, and lists of sources."""

import csv
import json
import tracemalloc
from unittest.mock import patch

import msgspec
import numpy as np
import pandas as pd
import pytest
from faulty_ranging import exchange, modelled_scene
from support import RECORDINGS, cli, noise

import rxpipe
from rxpipe.emitters import all_frames, tracker
from rxpipe.inspect import caf

FAULTS = RECORDINGS / "faults"


def by_the_formula(x, shifts, alphas, conjugate):
    n, padded = np.arange(len(x)), np.pad(x, len(x))
    later = [padded[len(x) + shift + n] for shift in shifts]
    products = x * (later if conjugate else np.conj(later))
    return products @ np.exp(-2j * np.pi * np.outer(n, alphas)) / len(x)


@pytest.mark.parametrize("conjugate", [False, True])
@pytest.mark.parametrize("cycles", [None, np.linspace(-4e8, 4e8, 70)])
def test_caf_is_the_papers_formula(cycles, conjugate, monkeypatch):
    monkeypatch.setattr(caf, "CHUNK_SAMPLES", 4096)
    monkeypatch.setattr(caf, "BLOCK_CYCLES", 32)
    x = noise(1201 if cycles is None else 20_001).astype(complex) * np.pi
    found = rxpipe.caf(x, 1e9, lags=[0, 2.2e-9, "-3ns"], cycles=cycles, conjugate=conjugate)
    assert found.lags == pytest.approx([0, 2e-9, -3e-9], abs=1e-18)
    if cycles is None:
        assert found.cycles == pytest.approx(np.arange(-600, 601) * 1e9 / 1201)
    wanted = by_the_formula(x, [0, 2, -3], found.cycles / 1e9, conjugate)
    assert np.abs(found.values - wanted).max() < 1e-10


def test_caf_of_the_papers_signal_has_the_lines_of_theory():
    options = {"signal": "bpm", "noise": "none", "multipath": "none", "format": "cf32"}
    made, lines = rxpipe.simulate(rate=2e9, duration="1ms", **options), rxpipe.theory.cyclic_lines()
    cycles = [each.cycle_hz for each in lines] + [100e6]
    found = np.abs(rxpipe.caf(made, lags=2e-9, cycles=cycles).values[0])
    wanted = [each.strength for each in lines] + [0]
    assert found / np.mean(np.abs(made.samples) ** 2) == pytest.approx(wanted, abs=0.006)
    assert max(wanted) > 0.05


def test_caf_of_part_of_a_recording():
    stored = np.fromfile(RECORDINGS / "paper.sigmf-data", np.int8) / 128
    x = stored.view(complex)[100_000:101_000]
    first, second = rxpipe.caf(
        [RECORDINGS / "paper"] * 2, lags="2ns", start="100us", duration="1us"
    )
    assert np.allclose(first.values, by_the_formula(x, [2], first.cycles / 1e9, False))
    assert np.array_equal(first.values, second.values)
    swapped = rxpipe.caf(x, 1e9, lags="2ns", swap_iq=True)
    assert np.allclose(swapped.values, by_the_formula(x.conj(), [2], first.cycles / 1e9, False))


def test_too_large_a_caf_is_refused_with_a_duration_that_fits(tmp_path):
    with (path := tmp_path / "long.cs16").open("wb") as file:
        file.truncate(4 * 10**9)
    tracemalloc.start()
    with pytest.raises(rxpipe.InputError, match=r"limit is 2 GB: ask for duration='10416us'"):
        rxpipe.caf(path, 1e9, lags=[0, 1e-9])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8 and caf.VALUE_BYTES * (2 + caf.FFT_COPIES) * 10_416_000 <= caf.MOST_BYTES


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (noise(100), {"lags": [0, 1, 2]}, "lags are in seconds"),
        (noise(100), {"lags": []}, "empty"),
        (noise(100), {"lags": 0, "start": "1ms"}, "hold no sample"),
        (np.full(9, np.nan, complex), {"lags": 0}, "NaN"),
        (noise(100), {"lags": 0, "pfa": 0.1}, "no use for 'pfa'"),
        ("sim:", {"lags": 0}, "save the stream"),
    ],
)
def test_caf_names_bad_input(source, options, words):
    with pytest.raises(rxpipe.InputError, match=words):
        rxpipe.caf(source, 1e9, **options)


def test_caf_spans_no_gap(tmp_path):
    noise(2000).tofile(tmp_path / "a.sigmf-data")
    captures = [{"core:sample_start": n, "core:global_index": 5 * n} for n in (0, 1000)]
    meta = {"global": {"core:datatype": "cf32_le", "core:sample_rate": 1e9}, "captures": captures}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    with pytest.raises(rxpipe.InputError, match="gap at 1 us"):
        rxpipe.caf(tmp_path / "a", lags=0)
    assert rxpipe.caf(tmp_path / "a", lags=0, start="1us").values.shape == (1, 1000)


def test_simulate_gives_what_the_command_writes(tmp_path):
    made = rxpipe.simulate(signal="twr", duration="2ms", freq="6489.6M", seed=3)
    flags = "--signal", "twr", "--duration", "2ms", "--freq", "6489.6M", "--seed", 3
    assert cli("simulate", tmp_path / "a", *flags).returncode == 0
    stored = np.fromfile(tmp_path / "a.sigmf-data", np.int16) / 2**15
    assert np.array_equal(made.samples, stored.view(complex))
    assert (made.rate, made.center_freq) == (998.4e6, 6489.6e6)
    found = list(rxpipe.detect(made))
    assert [each.frame.psdu for each in found] == [each["psdu"] for each in made.truth] != []
    assert {each.center_freq for each in found} == {6489.6e6}
    with pytest.raises(rxpipe.InputError, match="limit is 2 GB"):
        rxpipe.simulate(duration=5)


@pytest.mark.parametrize("rate", [998.4e6, 20e6])
def test_a_cirs_scale_follows_the_gain_and_the_phase(rate):
    made = rxpipe.simulate(rate=rate, snr=15, duration="0.5ms", multipath="none", noise_dbfs=-40)
    whole_numbers = np.rint(made.samples.view(np.float32) * 2**15).astype(np.int16).reshape(-1, 2)
    plain, weaker, stored = (
        complex(*next(rxpipe.detect(each, rate, cir=True)).frame.cir.scale)
        for each in (made.samples, made.samples * np.complex64(0.3j), whole_numbers)
    )
    assert weaker / plain == pytest.approx(0.3j, abs=0.01)
    assert stored == pytest.approx(plain, rel=0.01)
    if rate > 1e8:  # It is a pulse's height, less what the receiver's filter takes.
        sync = made.samples[: int(made.truth[0]["rmarker_sample"]) - 100]
        assert 0.8 < abs(plain) / np.abs(sync).max() < 1


def test_the_table_has_numeric_columns_and_those_of_the_csv(tmp_path):
    frames = pd.DataFrame(rxpipe.table(FAULTS))
    assert cli("report", FAULTS, "--csv", tmp_path / "a.csv").returncode == 0
    stored = pd.read_csv(tmp_path / "a.csv")
    assert list(frames) == list(stored) and len(frames) == 58
    numbers = frames.select_dtypes("number")
    assert {"snr_db", "emitter", "session", "round", "rmarker_s", "fcs_ok"} <= set(numbers)
    assert np.allclose(numbers, stored[list(numbers)].astype(float), 1e-12, 0, equal_nan=True)
    assert list("0x" + frames.psdu) == list(stored.psdu)
    assert frames.groupby("emitter").src.unique().map(list).to_dict() == {1: ["4556"], 2: ["4157"]}
    times = frames.pivot(index="round", columns="message", values="rmarker_s")
    replies = (times.response - times.poll) * 1e6
    assert list(replies[replies > 410].index) == [7, 17] and np.isnan(replies[12])


def test_a_tables_types_do_not_depend_on_what_it_holds():
    dated = [
        msgspec.structs.replace(each, time="2026-03-01T14:00:00.000000123Z") for each in exchange()
    ]
    tables = [rxpipe.table(each) for each in (RECORDINGS / "no_uwb", RECORDINGS / "paper", dated)]
    assert [len(each["run"]) for each in tables] == [0, 1, 36]
    assert len({tuple(column.dtype for column in each.values()) for each in tables}) == 1
    assert np.isnan(tables[1]["emitter"][0]) and tables[1]["src"][0] is None
    assert tables[2]["time"][0] == np.datetime64("2026-03-01T14:00:00.000000123")


@pytest.mark.parametrize("seed", range(3))
def test_a_long_table_agrees_with_its_report(seed):
    messages = modelled_scene(seed, True)[0]
    with (
        patch.object(tracker, "PASS_FRAMES", 100),
        patch.object(all_frames, "PASS_FRAMES", 100),
        patch.object(tracker.EmitterTracker._pass, "__defaults__", (60,)),
    ):
        frames, found = pd.DataFrame(rxpipe.table(messages)), rxpipe.report(messages)
    assert frames.emitter.value_counts().to_dict() == {e.emitter: e.frames for e in found.emitters}
    starts = frames.groupby(["session", "round"]).rmarker_s.min()
    assert len(starts) == sum(each.rounds for each in found.sessions) >= 40
    for each in found.rounds:
        assert starts[each.session, each.number] == pytest.approx(each.at_s, abs=1e-9)


def test_filters_on_emitter_and_session_use_the_numbers_of_all_frames(tmp_path):
    assert set(rxpipe.table(FAULTS, filter="emitter=2 len>5")["src"]) == {"4157"}
    assert len(rxpipe.table(FAULTS, filter="session=1 message=final")["run"]) == 19
    assert len(rxpipe.table(FAULTS, filter="session=2")["run"]) == 0
    done = cli("report", FAULTS, "--filter", "emitter=2", "--csv", tmp_path / "a.csv")
    assert "1 emitter and 1 ranging session in 19 detections" in done.stdout
    with (tmp_path / "a.csv").open(newline="") as file:
        assert {(row["emitter"], row["src"]) for row in csv.DictReader(file)} == {("2", "0x4157")}
    for refusing in (lambda **o: rxpipe.detect(FAULTS, **o), rxpipe.subscribe):
        with pytest.raises(rxpipe.InputError, match="report --csv"):
            refusing(filter="emitter=1")


def test_report_replaces_only_its_own_csv(tmp_path):
    log, table = RECORDINGS.parent / "tests/released/7efbd58/demo.jsonl", tmp_path / "a.csv"
    assert cli("detect", log, "--csv", table).returncode == 0
    before, done = table.read_bytes(), cli("report", log, "--csv", table)
    assert done.returncode == 2 and "choose another" in done.stderr and table.read_bytes() == before
    for _ in range(2):
        assert cli("report", log, "--csv", tmp_path / "b.csv").returncode == 0
    assert (tmp_path / "b.csv").read_bytes().count(b"\n") == before.count(b"\n")


def test_every_function_takes_a_list_of_sources():
    made = rxpipe.simulate(duration="0.3ms")
    sources = [RECORDINGS / "exchange", made.samples, made]
    assert len(list(rxpipe.detect(sources, made.rate))) == 5
    assert [each.number for each in rxpipe.measure(sources, made.rate)] == [1, 2, 3, 1, 1]
    assert len(set(rxpipe.table(sources, made.rate)["run"])) == 3
    assert len(list(rxpipe.detect(RECORDINGS.glob("exchange.*")))) == 3
    assert rxpipe.report(sorted(RECORDINGS.glob("exchange.*"))).detections == 3
    with pytest.raises(rxpipe.InputError, match="only SOURCE"):
        rxpipe.receive([made, "sim:"])
    with pytest.raises(rxpipe.InputError, match="empty"):
        rxpipe.receive([])


def test_a_list_of_numbers_is_still_samples():
    made = rxpipe.simulate(duration="0.3ms")
    for samples in (made.samples.tolist(), list(made.samples.view(np.float32).reshape(-1, 2))):
        assert len(list(rxpipe.detect(samples, made.rate))) == 1
        assert len(rxpipe.table(samples, made.rate)["run"]) == 1
