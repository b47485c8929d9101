"""Live behaviour that needs no radio: overload, slow readers, and the simulated scene."""

import os
from threading import Event

import numpy as np
import pytest
from support import (
    RATE,
    RECORDINGS,
    assert_rate,
    cli,
    detector,
    lines,
    noise,
    of,
    run,
    scene,
    until,
)

import rxpipe
from rxpipe.blocks.samples import SampleType, from_complex
from rxpipe.blocks.sinks.description import describe
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Arrived, Hints
from rxpipe.blocks.sources.stream import Stream
from rxpipe.engine import workers
from rxpipe.settings.detect import Settings


class Behind(ArraySource):
    live, fill = True, 0.4


def test_overload_skips_windows_evenly_and_keeps_every_frame(caplog):
    signal = scene(signal="fira", snr=6, period="400us").render(0, 4_000_000)
    messages = run(Behind(signal, Hints(RATE)), publish="none", windows=True, chunk_samples=300_000)
    steps = set(np.diff([window.start_sample for window in of("window", messages)]))
    summary = messages[-1]
    assert (steps, summary.detections) == ({8 * messages[0].hop_samples}, 10)
    assert summary.samples_analysed / summary.samples_received == pytest.approx(0.25, abs=0.01)
    assert summary.samples_analysed + summary.samples_skipped == len(signal)
    assert "cannot keep up" in caplog.text


@pytest.mark.parametrize("fill", [0.1, 0.35, 0.65, 0.75])
def test_overload_costs_weak_frames_first_and_the_bytes_of_strong_ones_last(fill, caplog):
    source = Behind(
        scene(signal="dw3000,fira", snr="6,-20.5", multipath="none", pulse="rrc").render(
            0, 20_000_000
        ),
        Hints(RATE),
    )
    source.fill = fill
    messages, shed = run(source, publish="none", threads=1), fill > 0.7
    found = of("detection", messages)
    skipped = [each for each in found if each.analysis == "skipped"]
    strong = sum(each.power_dbfs > -28 for each in found)
    assert (strong, messages[-1].frames_decoded) == (20, 20 * (not shed))
    assert_rate(len(found) - strong, 20, *((0.95, 1) if fill < 0.3 else (0, 0.1)))
    assert (messages[-1].samples_analysed < 0.2 * 20_000_000) == (fill > 0.3)
    assert messages[-1].samples_analysed + messages[-1].samples_skipped == 20_000_000
    assert all((d.analysis == "done") == bool(d.signal) for d in found)
    assert messages[-1].frames_skipped == len(skipped)
    assert bool(skipped) == ("no time to analyse" in caplog.text) == shed
    assert all("no time" in describe(each) for each in skipped)


def test_an_onset_does_not_wait_for_the_decode_jobs_before_it(monkeypatch):
    onsets, analyse = Event(), workers.run_decode_jobs

    def late(*arguments):
        assert onsets.wait(60)
        return analyse(*arguments)

    monkeypatch.setattr(workers, "run_decode_jobs", late)
    order = []
    for message in rxpipe.receive(RECORDINGS / "demo", threads=4, chunk_samples=50_000):
        if message.type in ("onset", "detection"):
            order.append((message.type, message.event))
        if len(order) == 3:
            onsets.set()
    assert order == [(kind, event) for kind in ("onset", "detection") for event in range(3)]


@pytest.mark.parametrize(("period", "frames", "most"), [("2ms", 20, (6, 8)), ("16ms", 3, (1, 1))])
def test_live_decode_jobs_start_together_unless_the_band_is_quiet(
    period, frames, most, monkeypatch
):
    source = Behind(scene(rate=20e6, snr=15, period=period).render(0, 800_000), Hints(20e6))
    source.fill, started, analyse = 0.0, [], workers.ThreadWorkers.decode
    monkeypatch.setattr(
        workers.ThreadWorkers, "decode", lambda *a: started.append(len(a[1])) or analyse(*a)
    )
    assert run(source, publish="none", chunk_samples=4_000)[-1].detections == frames
    assert most[0] <= max(started) <= most[1]


def test_decode_jobs_go_before_window_jobs(monkeypatch):
    order, begun, go = [], Event(), Event()
    monkeypatch.setattr(workers, "run_decode_jobs", lambda *_: order.append("decode"))
    monkeypatch.setattr(workers, "run_window_job", lambda *given: given[3]())
    source = Behind(noise(100), Hints(RATE))
    pool = workers.ThreadWorkers(source, detector("auto"), None, Settings(threads=1), Event())
    pool.score(lambda: begun.set() or go.wait(60))
    assert begun.wait(60)
    tasks = pool.score(lambda: order.append("window")), pool.decode([])
    go.set()
    for task in tasks:
        task.result()
    pool.close()
    assert order == ["decode", "window"]


class Flood(Stream):
    """Its ring is never released."""

    name, live, rate, sample_type = "flood", True, RATE, SampleType.parse("cf32")

    def read(self, out):
        out[:] = from_complex(noise(len(out)))
        return [Arrived(len(out))]

    def release(self, position):
        pass

    def items(self, chunk_samples, span_samples, stop):
        self.left = 4  # Reads, once the ring is full.
        return super().items(chunk_samples, span_samples, self)

    def is_set(self):
        self.left -= self.fill == 1
        return self.left < 0


def test_samples_that_find_the_ring_full_are_counted(monkeypatch):
    monkeypatch.setattr("rxpipe.blocks.sources.stream.LIVE_RING_BYTES", 8 * 600_000)
    messages = run(Flood(), detector="coherence", publish="none", chunk_samples=100_000)
    assert [(g.start_sample, g.lost_samples, g.cause) for g in of("gap", messages)] == [
        (600_000, 400_000, "overload")
    ]
    summary = messages[-1]
    assert (
        summary.samples_received == 1_000_000 == summary.samples_analysed + summary.samples_skipped
    )
    assert summary.samples_lost == 0


def test_a_slow_reader_of_a_live_run_misses_messages_and_is_told(monkeypatch, caplog):
    monkeypatch.setattr("rxpipe.blocks.sinks.mailbox.CAPACITY", 5)
    source = ArraySource(noise(500_000), Hints(RATE))
    source.live = True
    messages = rxpipe.receive(source, publish="none", windows=True)
    next(messages)
    until(lambda: "missed" in caplog.text)
    *kept, summary = messages
    assert len(kept) <= 5 < 90 < summary.windows


def test_the_simulated_scene_plays_live():
    messages = run(
        "sim:signal=fira+dw1000,snr=8,period=2ms,start=200us", duration="4ms", publish="none"
    )
    assert [d.start_sample / RATE for d in of("detection", messages)] == pytest.approx(
        [2e-4, 1.13e-3, 2.2e-3, 3.13e-3], abs=3e-5
    )


def test_the_log_is_appended_to_and_never_spoils_another_file(tmp_path):
    (log := tmp_path / "log.jsonl").write_text('{"type":"mine"}')
    for _ in range(2):
        run(RECORDINGS / "demo", log=log)
    assert (len(lines(log.read_text(), "detection")), len(lines(log.read_text(), "mine"))) == (6, 1)
    (notes := tmp_path / "notes.txt").write_text("precious")
    with pytest.raises(rxpipe.InputError, match="not a log"):
        run(RECORDINGS / "demo", log=notes)
    assert notes.read_text() == "precious"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_stops_the_log_but_not_the_run(caplog):
    assert run(RECORDINGS / "demo", log="/dev/full")[-1].detections == 3
    assert caplog.text.count("No space left") == 1


def test_bench():
    assert "x 1 GS/s" in cli("bench", "--detector", "energy", "--format", "cs8").stdout
