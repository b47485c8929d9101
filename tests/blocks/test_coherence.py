import numpy as np
import pytest
import third_party as real
from support import RATE, assert_rate, detector, noise, of, run, scene

import rxpipe
from rxpipe.blocks.kernels.fft import SIZES
from rxpipe.blocks.samples import from_complex
from rxpipe.evaluate.trials import Batch, Experiment, run_batch
from rxpipe.sim.frames import PRESETS, Frame


def twin(x, test, cycles):
    """One window's sum for each cycle in float64, with exact phases and every bin in use."""
    plan, blocks = test._plan, test.geometry.window_blocks
    size, starts = (
        len(plan.frames.taper),
        np.arange(0, test.geometry.window_samples, plan.frames.step),
    )
    spectra = np.fft.fftshift(
        np.fft.fft(x[starts[:, None] + np.arange(size)] * plan.frames.taper), axes=1
    )
    band = spectra[:, plan.low : plan.low + plan.bins]
    for cycle in cycles:
        d = round(cycle * size)
        z = band[:, :-d].conj() * band[:, d:] * np.exp(-2j * np.pi * cycle * starts)[:, None]
        s = z.reshape(blocks, -1, z.shape[1]).sum(1)
        share = abs(s.sum(0)) ** 2 / (abs(s) ** 2).sum(0) / blocks
        yield (blocks - 1) * sum(share**n / n for n in range(1, 6)).sum()


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("bin_width", [15.6e6, 15.1e6])
def test_the_kernel_matches_numpy(size, bin_width, monkeypatch):
    monkeypatch.setattr("rxpipe.blocks.detectors.coherence.TRIM_ABOVE", 1e-4)
    rate, cycles = size * bin_width, np.array([62.4e6, 15.6e6, 31.2e6])
    test = detector("coherence", rate, cycles=list(cycles), pfa=1e-30)
    hop = test.geometry.hop_samples
    x = noise(18 * hop + test.geometry.span_samples)
    got = test.analyse(from_complex(x)).strengths * test._means
    wanted = [
        list(twin(x[start:].astype(complex), test, cycles / rate))
        for start in range(0, 19 * hop, hop)
    ]
    np.testing.assert_allclose(got, wanted, rtol=1e-3)


@pytest.mark.parametrize("rate", [19.2e6, 61.44e6, 500e6, 998.4e6, 2.048e9])
def test_the_bank_keeps_its_false_alarm_rate(rate):
    test = detector("coherence", rate, pfa=0.02)
    x = scene(signal="none", rate=rate).render(0, 1500 * test.geometry.window_samples)
    values = test.analyse(from_complex(x), 2).statistic
    assert_rate(np.sum(values > test.threshold), len(values), 0.012, 0.022)


def test_the_null_law_holds_wherever_the_cycles_fall_between_bins():
    x = from_complex(noise(2**22))
    for rate in np.geomspace(8e6, 3e9, 40).tolist() + np.arange(260e6, 420e6, 10e6).tolist():
        test = detector("coherence", rate, pfa=0.01)
        scores = test.analyse(x[: 1000 * test.geometry.window_samples], 2)
        assert_rate(np.sum(scores.statistic > test.threshold), len(scores.statistic), 0, 0.01)
        error = scores.strengths.std(0) / np.sqrt(len(scores.strengths))
        assert np.all(scores.strengths.mean(0) < 1.01 + 4.5 * error), rate


@pytest.mark.parametrize(
    "trouble",
    [
        {"noise": "coloured"},
        {"ofdm": 30},
        {"ofdm": 0, "noise": "none"},
        {"tone": -8},
        {"tone": 50, "dc": 30},
        {"ofdm": 10, "iq_gain": 1, "iq_phase": 5},
        {"clicks": 23},
        {"clicks": 40},
        {"gain_steps": 20},
        {"bits": 8, "noise_dbfs": -45},
        {"noise_bursts": 20},
    ],
    ids=str,
)
def test_trouble_does_not_raise_the_false_alarm_rate(trouble):
    test = detector("coherence", pfa=0.01)
    pieces = [
        scene(signal="none", rate=1e9, seed=seed, **trouble).render(0, 2**20) for seed in range(8)
    ]
    values = np.concatenate([test.analyse(from_complex(piece), 2).statistic for piece in pieces])
    assert_rate(np.sum(values > test.threshold), len(values), 0, 0.01)


@pytest.mark.parametrize(
    ("snr", "interferer", "least"), [(-9.3, {}, 0.9), (-8, {"ofdm": 20}, 0.85)]
)
def test_sensitivity_in_the_papers_scene(snr, interferer, least):
    experiment = Experiment({"": {"detector": "coherence"}}, (snr,), interferer)
    assert_rate(np.sum(run_batch(Batch(experiment, {}, 0, range(200))) < -2), 200, least, 1)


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


@pytest.mark.parametrize("change", [{"gain": 1.3}, {"ofdm": 10}], ids=str)
def test_what_starts_with_a_frame_does_not_carry_its_event_on(change):
    x = scene(signal="fira", snr=0).render(0, 600_000)
    x[100_000:] *= change.get("gain", 1)
    x[100_000:] += scene(signal="none", noise="none", ofdm=change.get("ofdm")).render(0, 500_000)
    (found,) = rxpipe.detect(x, RATE)
    assert found.end_sample == pytest.approx(240_000, abs=12_000)


def test_every_code_is_told_from_the_others():
    for code in range(1, 33):
        x = scene(signal=f"fira:code={code}:sts=8", snr=0, seed=code, start="20us").render(
            0, 120_000
        )
        assert [found.signal.code_index for found in rxpipe.detect(x, RATE)] == [code]


def test_a_signal_without_a_preamble_gets_no_family():
    (found,) = rxpipe.detect(scene(signal="bpm", tone=20).render(0, 200_000), RATE)
    assert found.signal == rxpipe.Signal(fields=["payload"], payload_mbps=27.24)


@pytest.mark.parametrize("rate", [8e6, 20e6, 61.44e6, 122.88e6, 250e6])
@pytest.mark.parametrize("preset", ["dw1000", "fira", "hprf"])
def test_a_narrowband_radio_finds_the_preamble(preset, rate, caplog):
    caplog.set_level("INFO")
    x = scene(signal=preset, rate=rate, snr=6).render(0, round(500e-6 * rate))
    (found,) = rxpipe.detect(x, rate)
    signal = found.signal or rxpipe.Signal()
    assert signal.family == PRESETS[preset].family.name or (rate < 10e6 and not signal.family)
    assert signal.code_index in (None, PRESETS[preset].code)
    assert "narrowband" in caplog.text


def test_too_low_a_rate_is_refused():
    with pytest.raises(rxpipe.InputError, match=r"2\.4 MS/s is too low"):
        detector("coherence", 2.4e6)


def test_the_papers_options_choose_the_papers_detector():
    assert run(noise(20_000), RATE, cycles="62.4M", lags="2ns")[0].detector == "prop1"


def test_the_simulator_matches_an_independent_generator(data):
    """SYNC and SFD chip for chip. The data differ, so later bursts match up to their two bits."""
    theirs = np.fromfile(data / "uwb/toolbox_code10_frame.cf32", np.complex64).real
    (chips, signs), length = Frame(code=10, sync=16, bytes=8).pulses(np.random.default_rng(0))
    assert 2 * length == len(theirs)
    theirs, sync = np.pad(theirs, (0, 64)), chips < 24 * 508
    delay = max(range(32), key=lambda delay: theirs[2 * chips[sync] + delay] @ signs[sync])
    sent = np.rint(theirs[delay::2] / np.median(abs(theirs[2 * chips[sync] + delay])))
    ours = np.zeros(24 * 508)
    ours[chips[sync]] = signs[sync]
    np.testing.assert_array_equal(sent[: len(ours)], ours)
    data_chips, data_signs, start = chips[~sync], signs[~sync], 24 * 508
    for pulses, half in [(64, 256)] * 21 + [(8, 32)] * 111:
        places = start + (data_chips[:pulses] - start) % half
        assert (
            max(
                abs(np.sign(theirs[2 * (places + shift) + delay]) @ data_signs[:pulses])
                for shift in (0, half)
            )
            == pulses
        )
        data_chips, data_signs, start = data_chips[pulses:], data_signs[pulses:], start + 2 * half


def test_the_real_frame_is_identified(data):
    (found,) = rxpipe.detect(data / "uwb/dw1000_frame.cf32", RATE)
    assert [found.start_sample, found.end_sample] == pytest.approx(
        real.DW1000_FRAME, abs=15e-6 * RATE
    )
    assert (found.signal.code_index, found.signal.payload_mbps) == (11, 6.81)


@pytest.mark.parametrize(("rate", "snr"), [(RATE, -9), (61.44e6, 0), (19.2e6, 0)])
def test_the_real_frame_is_found_in_noise(data, rate, snr):
    assert all(any(rxpipe.detect(real.dw1000(data, rate, snr, seed), rate)) for seed in range(3))


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_are_one_event_in_measured_channels(data, preset):
    counts = [
        run(real.measured(data, PRESETS[preset], -5, 41 * seed), RATE)[-1].detections
        for seed in range(5)
    ]
    assert_rate(counts.count(1), 5, 0.99, 1)


@pytest.mark.parametrize(("rate", "inr"), [(20e6, None), (RATE, None), (RATE, 20)])
def test_real_wifi_gives_no_detection(data, rate, inr):
    assert not of("detection", run(real.wifi(data, rate, inr), rate))
