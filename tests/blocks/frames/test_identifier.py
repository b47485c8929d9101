import pytest
import third_party as real
from support import RATE, assert_rate, scene

import rxpipe
from rxpipe.sim.frames import PRESETS


@pytest.mark.parametrize(
    ("signal", "family", "fields", "mbps"),
    [
        ("dw1000", "31x16", "payload", 6.81),
        ("dw1000-long", "127x4", "payload", 0.11),
        ("dw3000:mbps=0.85", "127x4", "payload", 0.85),
        ("dw3000:sp=2:mbps=27.24:bytes=100", "127x4", "payload sts", 27.24),
        ("dw1000:spacing=64:sync=16:mbps=0.85", "31x64", "payload", 0.85),
        ("fira", "127x4", "sts", None),
        ("hprf", "91x4", "sts payload", 6.81),
    ],
)
@pytest.mark.parametrize("rate", [998.4e6, 1.25e9])
def test_a_frame_is_one_event_and_is_identified(signal, family, fields, mbps, rate):
    made = scene(
        signal=signal, rate=rate, snr=2, carrier_offset="-210k", clock_ppm=-26, tone=10, period="1s"
    )
    ((transmitter, _),) = made.transmitters
    start, end = 100e-6 * rate, 100e-6 * rate + transmitter.burst_samples
    (found,) = rxpipe.detect(made.render(0, round(end + start)), rate)
    assert [found.start_sample, found.end_sample] == pytest.approx([start, end], abs=12e-6 * rate)
    got = found.signal
    assert (got.family, got.code_index) == (family, PRESETS[signal.split(":")[0]].code)
    assert (got.fields, got.payload_mbps) == (["preamble", *fields.split()], mbps)
    assert (got.snr_db, got.carrier_offset_hz) == (
        pytest.approx(2, abs=2.5),
        pytest.approx(-210e3, abs=8e3),
    )


@pytest.mark.parametrize("layout", [0, 1, 2])
def test_a_slow_payload_is_not_taken_for_a_fast_one(layout):
    fields = {0: ["payload"], 1: ["sts", "payload"], 2: ["payload", "sts"]}[layout]
    right = 0
    for seed in range(12):
        made = scene(signal=f"dw3000:mbps=0.85:sp={layout}", snr=10, seed=seed, period="1s")
        (found,) = rxpipe.detect(made.render(0, 700_000), RATE)
        right += (found.signal.fields[1:], found.signal.payload_mbps) == (fields, 0.85)
    assert_rate(right, 12, 0.999, 1)


def test_every_code_is_told_from_the_others():
    for code in range(1, 33):
        x = scene(signal=f"fira:code={code}:sts=8", snr=0, seed=code, start="20us").render(
            0, 120_000
        )
        assert [found.signal.code_index for found in rxpipe.detect(x, RATE)] == [code]


def test_a_signal_without_a_preamble_gets_no_family():
    (found,) = rxpipe.detect(scene(signal="bpm", tone=20).render(0, 200_000), RATE)
    assert found.signal == rxpipe.Signal(fields=["payload"], payload_mbps=27.24)


def test_the_real_frame_is_identified(data):
    (found,) = rxpipe.detect(data / "uwb/dw1000_frame.cf32", RATE)
    assert [found.start_sample, found.end_sample] == pytest.approx(
        real.DW1000_FRAME, abs=15e-6 * RATE
    )
    assert (found.signal.code_index, found.signal.payload_mbps) == (11, 6.81)
