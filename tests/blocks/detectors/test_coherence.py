import numpy as np
import pytest
import third_party as real
from compiled import call_at
from support import RATE, assert_rate, detector, noise, of, run, scene

import rxpipe
from rxpipe.blocks.kernels.coherence import score_batch
from rxpipe.blocks.kernels.toolkit.fft import SIZES
from rxpipe.blocks.kernels.toolkit.reference import by_reference
from rxpipe.blocks.kernels.toolkit.vector import LANES
from rxpipe.blocks.samples import from_complex
from rxpipe.evaluate.trials import Batch, Experiment, run_batch
from rxpipe.sim.frames import PRESETS


def twin(x, test, cycles):
    """One window's sum for each cycle in float64, with exact phases and every bin in use."""
    plan, blocks = test._plan, test.geometry.window_blocks
    size, starts = (
        len(plan.segments.taper),
        np.arange(0, test.geometry.window_samples, plan.segments.step),
    )
    spectra = np.fft.fftshift(
        np.fft.fft(x[starts[:, None] + np.arange(size)] * plan.segments.taper), axes=1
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
    got = test.analyse(from_complex(x)).strengths * test.means
    wanted = [
        list(twin(x[start:].astype(complex), test, cycles / rate))
        for start in range(0, 19 * hop, hop)
    ]
    np.testing.assert_allclose(got, wanted, rtol=1e-3)


@pytest.mark.parametrize("rate", [500e6, RATE])
def test_a_batch_of_any_size_scores_as_the_sliding_kernel_does(rate):
    test = detector("coherence", rate)
    hop, batch = test.geometry.hop_samples, by_reference(test.kernel.new_batch())
    x = scene(signal="bpm:length=100us", rate=rate, snr=0, start="50us").render(0, 50 * hop)
    x[5 * hop + 100] = np.nan  # It must not stay behind in the batch.
    wanted, rng = test.analyse(from_complex(x)).statistic, np.random.default_rng(0)
    for count in range(LANES, 0, -1):
        chosen = np.r_[rng.choice(len(wanted), count - 1), 5 if count % 2 == 0 else 20]
        batch.starts[:count] = chosen * hop
        call_at(score_batch, (batch,), from_complex(x), 0, count)
        np.testing.assert_allclose(batch.statistic[:count], wanted[chosen], rtol=1e-3, atol=1e-3)
    assert np.isnan(wanted[5]) and wanted[20] > test.threshold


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


@pytest.mark.parametrize("change", [{"gain": 1.3}, {"ofdm": 10}], ids=str)
def test_what_starts_with_a_frame_does_not_carry_its_event_on(change):
    x = scene(signal="fira", snr=0).render(0, 600_000)
    x[100_000:] *= change.get("gain", 1)
    x[100_000:] += scene(signal="none", noise="none", ofdm=change.get("ofdm")).render(0, 500_000)
    (found,) = rxpipe.detect(x, RATE)
    assert found.end_sample == pytest.approx(240_000, abs=12_000)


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
