"""Drivers that depart from SoapySDR's usual ways, as the simulated radio acts each of them."""

import time
import uuid
from contextlib import closing

import numpy as np
import pytest
from support import of, run

import rxpipe
from rxpipe.blocks.sources.base import Arrived, Hints
from rxpipe.hardware import quirks
from rxpipe.hardware.radio import FrontEnd
from rxpipe.hardware.source import SoapySource

pytestmark = pytest.mark.usefixtures("driver")

X410 = "x410,fpga=CG_400,master_clock_rate=500e6"


def like(model):
    return f"driver=rxpipe_sim,serial={uuid.uuid4()},buffer=1000,period=4e-3,snr=15,like={model}"


def listen(model, **options):
    usual = {"rate": "30.72M", "channel": 5, "duration": "40ms", "publish": "none"}
    return run("soapy:" + like(model), **usual | options)


def read_all(model, sizes):
    source = SoapySource(like(model), Hints(30.72e6, 6489.6e6), FrontEnd())
    parts = []
    with closing(source):
        source.start()
        for size in sizes:
            out = np.empty((size, 2), source.sample_type.scalar)
            while len(out):
                count = sum(item.count for item in source.read(out) if isinstance(item, Arrived))
                parts.append(out[:count].copy())
                out = out[count:]
    return np.concatenate(parts)


@pytest.mark.parametrize("model", ["sidekiq", "harogic", "signalhound", "aaronia"])
def test_every_frame_is_decoded_with_no_gap(model):
    summary = listen(model)[-1]
    assert (summary.frames_decoded, summary.gaps) == (10, 0)


def test_reads_of_any_size_give_the_same_samples_from_whole_packets():
    sizes = [1, 1017, 1018, 1019, 5, 40_000, 3, 2036]
    np.testing.assert_array_equal(read_all("sidekiq", sizes), read_all("sidekiq", [sum(sizes)]))


def test_a_harogic_is_read_as_the_floats_that_it_writes():
    with pytest.raises(rxpipe.InputError, match="it offers CF32"):
        listen("harogic", format="cs16")


def test_a_signal_hound_really_moves_in_a_scan():
    messages = listen("signalhound,channels=9", channel="5,9", dwell="20ms", duration="200ms")
    centres = [found.center_freq for found in of("detection", messages)]
    assert set(centres) == {7987.2e6} and len(centres) >= 5


def test_rough_stamps_are_noticed_once_and_a_reported_loss_is_still_a_gap(caplog):
    messages = listen("aaronia,faults=overflow@600000:5000")
    assert [(gap.cause, gap.lost_samples) for gap in of("gap", messages)] == [("overflow", None)]
    assert caplog.text.count("only rough") == 1


def test_losses_in_a_row_are_not_taken_for_rough_stamps(caplog):
    messages = listen("sidekiq,faults=jump@100000:500/jump@102000:700")
    assert [gap.lost_samples for gap in of("gap", messages)] == [500, 700]
    assert "only rough" not in caplog.text


def test_the_cost_of_each_packet_is_charged_to_the_reader():
    began = time.thread_time()
    read_all("sidekiq,packet_us=2000", [50 * 1018])
    assert time.thread_time() - began > 0.5 * 50 * 2e-3


@pytest.mark.parametrize(
    ("allowed", "more", "warns"),
    [(212_992, "", True), (250_000_000, "", False), (212_992, ",use_dpdk=1", False)],
)
def test_a_usrp_gets_a_warning_of_a_small_socket_buffer(
    allowed, more, warns, tmp_path, monkeypatch, caplog
):
    (tmp_path / "rmem_max").write_text(f"{allowed}\n")
    monkeypatch.setattr(quirks, "RMEM_MAX", tmp_path / "rmem_max")
    assert listen(X410 + more, rate="500M", duration="4ms")[-1].frames_decoded == 1
    assert ("net.core.rmem_max=250000000" in caplog.text) == warns


def test_a_driver_is_known_by_either_of_its_names():
    assert quirks.quirks_of("addr=1, driver=uhd", "x4xx").socket_bytes
    assert quirks.quirks_of("serial=7", "Signal Hound SM Series").retunes_on_setup
    assert quirks.quirks_of("driver=SignalHoundBB60", "Signal Hound BB60") == quirks.Quirks()
