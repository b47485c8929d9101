import json
import subprocess
import sys
import time
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RATE, RECORDINGS, detector, essence, free_endpoint, noise, of, run, scene

import rxpipe
from rxpipe.blocks.detectors import DETECTORS
from rxpipe.blocks.kernels.toolkit.pool import shared_pool
from rxpipe.blocks.samples import from_complex
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Break, Hints
from rxpipe.engine import pipeline, workers
from rxpipe.engine.window_job import WindowJob, filter_of, run_window_job


@pytest.fixture(scope="module")
def signal():
    x = scene(signal="fira,dw3000", period="500us", start="30us").render(0, 480_000)
    x[200_000:200_003] = np.nan
    return x


@settings(max_examples=40)
@given(
    name=st.sampled_from(list(DETECTORS)),
    chunk=st.integers(1500, 200_000),
    threads=st.integers(1, 4),
    hop=st.sampled_from([None, "2us", "25us"]),
)
def test_results_do_not_depend_on_chunks_or_threads(signal, name, chunk, threads, hop):
    options = {
        "detector": name,
        "windows": True,
        "hop": None if name in ("auto", "preamble") else hop,
    }
    whole = run(signal, RATE, threads=1, **options)
    assert essence(run(signal, RATE, threads=threads, chunk_samples=chunk, **options)) == essence(
        whole
    )
    summary = whole[-1]
    assert (
        summary.samples_received
        == len(signal)
        == summary.samples_analysed + summary.samples_skipped
    )


class Late(ArraySource):
    lost = 0

    def items(self, *arguments):
        yield Break("overflow", self.lost)
        yield from super().items(*arguments)


@settings(max_examples=10)
@given(name=st.sampled_from(list(DETECTORS)), lost=st.integers(2**48, 2**62))
def test_results_are_the_same_at_a_huge_sample_index(signal, name, lost):
    source = Late(signal, Hints(RATE))
    source.lost = lost
    late, early = (
        of("window", run(s, RATE, detector=name, windows=True)) for s in (source, signal)
    )
    assert [(w.start_sample - lost, w.statistic) for w in late] == [
        (w.start_sample, w.statistic) for w in early
    ]


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("name", ["prop1", None])
def test_bad_samples_cost_only_their_windows(name, bad):
    x = noise(200_000)
    clean = of("window", run(x, RATE, windows=True, detector=name))
    x[77_000:77_005] = bad
    messages = run(x, RATE, windows=True, detector=name)
    kept = [w for w in clean if w.end_sample <= 77_000 or w.start_sample >= 77_005]
    assert essence(of("window", messages), "seq") == essence(kept, "seq")
    assert [(g.start_sample, g.lost_samples) for g in of("gap", messages)] == [(77_000, 5)]
    assert messages[-1].samples_lost == 0


def test_nothing_but_nan_is_one_gap():
    messages = run(np.full(100_000, np.nan, np.complex64), RATE, chunk_samples=7000)
    assert [(g.start_sample, g.lost_samples) for g in of("gap", messages)] == [(0, 100_000)]
    assert (messages[-1].samples_skipped, messages[-1].windows) == (100_000, 0)


@pytest.mark.parametrize(
    ("name", "options"),
    [("demo", {}), ("no_uwb", {}), ("paper", {"detector": "prop2", "features": "omega1"})],
)
def test_the_bundled_recordings_match_their_truth(name, options):
    truth = json.loads((RECORDINGS / f"{name}.sigmf-meta").read_text())["annotations"]
    found = list(rxpipe.detect(RECORDINGS / name, **options))
    assert len(found) == len(truth)
    for detection, note in zip(found, truth, strict=True):
        assert abs(detection.start_sample - note["core:sample_start"]) < 10_000


@pytest.mark.parametrize("name", ["prop1", "prop2", None])
def test_the_real_frame_is_one_detection(data, name):
    (found,) = rxpipe.detect(data / "uwb/dw1000_frame.cf32", "998.4M", detector=name)
    assert abs(found.start_sample - 10_000) < 9984


def test_a_run_that_is_dropped_frees_its_port(signal):
    endpoint = free_endpoint()
    rxpipe.receive(signal, RATE, publish=endpoint).close()
    next(rxpipe.detect(signal, RATE, publish=endpoint))
    assert run(signal, RATE, publish=endpoint)[-1].detections == 2


def test_duration_stops_early(signal):
    assert run(signal, RATE, duration="100us")[-1].samples_received == 99_840


def test_too_few_samples_give_a_warning(caplog):
    assert run(noise(500), RATE)[-1].samples_skipped == 500
    assert "nothing was analysed" in caplog.text


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (noise(100), {}, "sample rate"),
        (noise(0), {"rate": RATE}, "empty"),
        (np.zeros((3, 3)), {"rate": RATE}, "complex vector"),
        (noise(100), {"rate": RATE, "treads": 2}, "did you mean 'threads'"),
    ],
)
def test_bad_arguments_fail_at_the_call(array, options, cause):
    with pytest.raises(rxpipe.InputError, match=cause):
        rxpipe.detect(array, **options)


def test_subscribing_and_help_import_nothing_heavy():
    code = (
        "import sys, rxpipe, rxpipe.cli; rxpipe.subscribe('inproc://nobody').close();"
        "print({'numba', 'scipy', 'dask', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("chunk", [77_100, 78_000, 81_000, 3000])
def test_a_huge_sample_gives_one_gap_wherever_a_chunk_ends(chunk):
    x = noise(200_000)
    x[77_000] = 1e30
    gaps = of("gap", run(x, RATE, chunk_samples=chunk))
    assert [(gap.start_sample, gap.lost_samples) for gap in gaps] == [(77_000, 1)]


def test_a_job_past_position_2_to_the_48_scores_the_same(signal):
    class Far(ArraySource):
        def view(self, start, stop):
            return super().view(start - first, stop - first)

    test, scores = detector(None, RATE), []
    for first in (0, 2**48 + 7):
        job = WindowJob(0, 90, first, *[range(first, first + len(signal))] * 2)
        result = run_window_job(Far(signal, Hints(RATE)), test, filter_of(test, True), job)
        scores.append(result.windows["statistic"])
    np.testing.assert_array_equal(*scores)


@pytest.mark.parametrize("rate", [RATE, 20e6])
@pytest.mark.parametrize("name", ["auto", "coherence"])
def test_a_clipped_tone_gives_no_detection(rate, name, caplog):
    for drive, period in product([1.5, 10], [32, 64, 80]):
        tone = drive * np.exp(2j * np.pi * np.arange(200_000) / period) + 0.03 * noise(200_000)
        assert not run(from_complex(tone, np.dtype("i2")), rate, detector=name)[-1].detections
    assert ("clipped narrowband" if name == "coherence" else "are clipped") in caplog.text


@pytest.mark.parametrize("rate", [RATE, 20e6])
def test_a_clipped_frame_is_still_found(rate, caplog):
    x = scene(rate=rate, snr=50).render(0, round(600e-6 * rate))
    assert run(from_complex(x, np.dtype("i2")), rate)[-1].detections == 1
    assert "narrowband signal" not in caplog.text


def test_realtime_is_no_faster_than_the_samples():
    messages, began = rxpipe.receive(noise(2_000_000), "10M", realtime=True), time.monotonic()
    list(messages)
    assert time.monotonic() - began >= 0.2


@pytest.mark.parametrize("rate", [61.44e6, RATE])
def test_results_do_not_depend_on_the_run_before(rate):
    """Runs hand their work spaces on."""
    options = {"signal": "fira,dw3000", "rate": rate, "period": "500us"}
    x = scene(snr=0, start="30us", **options).render(0, round(1e-3 * rate))
    spoilt = scene(snr=40, tone=30, seed=1, **options).render(0, round(5e-3 * rate))
    spoilt[:: len(spoilt) // 7], spoilt[-9000::999] = np.nan, 1e30
    shared_pool.cache_clear()
    fresh = run(x, rate, threads=1, windows=True)
    assert of("detection", fresh) and of("detection", run(spoilt, rate, threads=1))
    assert essence(run(x, rate, threads=1, windows=True)) == essence(fresh)


@pytest.mark.parametrize(("chunks", "scale"), [(23, 1), (48, 2), (200, 3)])
def test_a_long_file_gets_longer_chunks_while_each_worker_has_enough(chunks, scale, monkeypatch):
    sizes, job = [], workers.run_window_job
    monkeypatch.setattr(pipeline, "FILE_CHUNK_SAMPLES", 10_000)
    monkeypatch.setattr(
        workers, "run_window_job", lambda *own: sizes.append(len(own[3].arrived)) or job(*own)
    )
    run(noise(chunks * 10_000), RATE, threads=2)
    assert max(sizes) == scale * 10_000
