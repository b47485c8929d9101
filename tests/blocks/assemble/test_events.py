"""From hits to numbered events and their detections, and what a gap or the hold does to those."""

import json
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import COMMAND, RATE, lines, of, run, scene

from rxpipe.blocks.assemble.assembler import Assembler
from rxpipe.blocks.assemble.clusters import Cluster, Clusterer
from rxpipe.blocks.detectors.records import BURST, NO_CANDIDATES
from rxpipe.blocks.samples import from_complex


def assemble(hits, piece, second=10**9):
    """Windows of 10 samples every 5, with a hold of 30, in clusters of up to 40 samples."""
    clusterer, assembler, news = Clusterer(20_000), Assembler(second, 0.0), []
    for first in range(0, len(hits), piece):
        starts = 5 * (first + np.flatnonzero(hits[first : first + piece]))
        bursts = np.array([(start, start + 10, 1.0, 1.0) for start in starts], BURST)
        news += clusterer.add(NO_CANDIDATES, bursts, 5 * (first + piece), 30)
    news += clusterer.close(10**9, 30)
    clusters = [each for each in news if isinstance(each, Cluster)]
    assert all(each.end - each.start <= 50 for each in clusters)
    return len(news) - len(clusters), [
        (cluster.event, finding.start, finding.end)
        for cluster in clusters
        for finding in assembler.add(cluster, [], "off")
    ]


def test_hits_within_the_hold_are_one_event():
    hits = np.isin(np.arange(40), [2, 10, 19])
    assert assemble(hits, 40) == (2, [(0, 10, 60), (1, 95, 105)])


def test_a_signal_that_goes_on_is_reported_in_parts_that_meet():
    parts = [(0, 0, 100), (0, 100, 200), (0, 200, 255)]
    assert assemble(np.ones(50, bool), 7, second=100) == (1, parts)


@given(st.lists(st.sampled_from([0, 0, 0, 0, 1]), max_size=200), st.integers(1, 50))
def test_events_do_not_depend_on_the_pieces(hits, piece):
    assert assemble(np.array(hits), piece, 120) == assemble(np.array(hits), 1000, 120)


def with_gaps(folder, pieces, spacing):
    """A SigMF recording whose pieces were taken so many samples apart."""
    starts = np.cumsum([0, *map(len, pieces[:-1])]).tolist()
    captures = [
        {"core:sample_start": start, "core:global_index": n * spacing}
        for n, start in enumerate(starts)
    ]
    head = {"core:datatype": "cf32_le", "core:sample_rate": RATE, "core:version": "1.0.0"}
    np.concatenate(pieces).tofile(folder / "x.sigmf-data")
    (folder / "x.sigmf-meta").write_text(json.dumps({"global": head, "captures": captures}))
    return folder / "x.sigmf-meta"


def test_each_segment_of_a_triggered_capture_gives_its_frame(tmp_path):
    """Each ends within its SYNC, so the next SYNC lies 10 us further on in the file."""
    pieces = [scene(snr=10, start="10us", seed=n).render(0, 60_000) for n in range(20)]
    found = of("detection", run(with_gaps(tmp_path, pieces, 998_400)))
    assert [each.start_sample // 998_400 for each in found] == list(range(20))


@pytest.mark.parametrize("seed", range(12))
def test_a_file_cut_by_gaps_gives_what_its_pieces_give_apart(seed, tmp_path):
    rng = np.random.default_rng(seed)
    signals = {"signal": "fira,dw3000,bpm:length=60us,hprf", "snr": "8,-12,0,20", "gap": "25us"}
    x = scene(period="700us", seed=seed, **signals).render(0, 2_000_000)
    cuts = np.sort(rng.choice(np.arange(1, 100) * 20_000, 12, False)) + rng.integers(5000, size=12)
    pieces = np.split(x, cuts)

    def summary(found, origin=0):
        edges = found.start_sample + origin, found.end_sample + origin
        return *edges, found.statistic, found.signal, found.frame

    apart = [
        summary(found, n * len(x))
        for n, piece in enumerate(pieces)
        for found in of("detection", run(piece, RATE))
    ]
    together = list(map(summary, of("detection", run(with_gaps(tmp_path, pieces, len(x))))))
    assert together == apart and len(apart) > 10


def test_a_short_hold_does_not_cut_a_burst_whose_windows_are_not_all_tested():
    x = scene(signal="bpm:length=300us", snr=3).render(0, 600_000)
    (found,) = of("detection", run(x, RATE, hold="4us"))
    assert found.duration_s == pytest.approx(300e-6, abs=15e-6)


def test_a_long_hold_on_standard_input_loses_no_frame():
    period = from_complex(scene(signal="dw3000").render(0, 4_000_000), np.dtype("i2")).tobytes()
    options = "detect", "-", "-s", str(RATE), "--format", "cs16", "--hold", "100ms", "--json"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, *options], **pipes) as process:
        out = process.communicate(period * 40)[0]
    (summary,) = lines(out, "summary")
    assert (summary["detections"], summary["frames_decoded"]) == (160, 160)


def test_a_long_hold_loses_no_frame_live():
    source = "sim:signal=dw3000,snr=12,period=10ms,rate=20M,tuning_error=-124.8M"
    messages = run(source, duration="600ms", hold="200ms", publish="none")
    assert (len(of("onset", messages)), messages[-1].frames_decoded) == (1, 60)
