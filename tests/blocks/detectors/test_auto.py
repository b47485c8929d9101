"""The default detector, and the preamble test that it shares with `--detector preamble`."""

import numpy as np
import pytest
import third_party as real
from frames import in_noise
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import broad_scene, found_bursts
from support import RATE, assert_rate, detector, essence, noise, of, run, scene

import rxpipe
from rxpipe.blocks.detectors import saturation, screen
from rxpipe.blocks.kernels import comb, energy_screen
from rxpipe.blocks.kernels.limiter import limit
from rxpipe.blocks.kernels.line_removal import remove_lines
from rxpipe.blocks.kernels.toolkit.lanes import raw
from rxpipe.blocks.kernels.toolkit.long_fft import plan_long_fft
from rxpipe.blocks.kernels.toolkit.vector import LANES, vectors
from rxpipe.blocks.samples import NATIVE, from_complex, to_complex
from rxpipe.sim.frames import PRESETS
from rxpipe.sim.interference import Tone

TONES = np.array([0.0, 0.1234, -0.31, 0.2001])


def tones(count, power=10):
    return power**0.5 * np.exp(2j * np.pi * np.outer(np.arange(count), TONES)).sum(1)


def hits(name, x, rate=RATE):
    test = detector(name, rate)
    return int(np.sum(test.analyse(from_complex(x)).statistic > test.threshold))


@pytest.mark.parametrize("dtype", NATIVE)
def test_block_powers_match_a_least_squares_fit(dtype):
    samples, size = from_complex(0.05 * (noise(15_015) + tones(15_015)), dtype), 5005
    probes, out = np.zeros(1, comb.MATCH), np.empty((3, 3))
    probes["tone_count"], probes["tones"][0, :4] = 4, TONES
    work = vectors(9, energy_screen.EACH, 2), np.empty(8, complex)
    energy_screen.block_powers(
        raw(samples), size, size, probes, False, np.zeros(3, np.int64), *work, out
    )
    blocks = to_complex(samples).reshape(3, size).T.astype(complex)
    left = np.linalg.lstsq(np.exp(2j * np.pi * np.outer(np.arange(size), TONES)), blocks)[1] / size
    wanted = np.transpose([np.mean(abs(blocks) ** 2, axis=0), left])
    np.testing.assert_allclose(out[:, :2] / raw(samples).unit_power, wanted, rtol=2e-3)


def test_full_scale_samples_do_not_overflow_the_screen():
    x, out = raw(np.full((2048, 2), -32768, np.int16)), np.empty((2, 3))
    work, probes = (
        (vectors(9, energy_screen.EACH, 2), np.empty(8, complex)),
        np.zeros(1, comb.MATCH),
    )
    energy_screen.block_powers(x, 1024, 1024, probes, False, np.zeros(2, np.int64), *work, out)
    assert out[:, 0].tolist() == [2.0**31] * 2


@pytest.mark.parametrize("dtype", NATIVE)
def test_flat_runs_match_numpy(dtype):
    rails = np.linspace(0.05, 0.3, 200).repeat(128)[:, None]
    samples = from_complex(
        np.clip(0.1 * noise(25_600)[:, None].view("f4"), -rails, rails) @ [1, 1j], dtype
    )
    rows, got = samples.reshape(200, -1), np.empty(200, bool)
    flat = (rows == rows.max(1, keepdims=True)) | (rows == rows.min(1, keepdims=True))
    saturation._find_flat(*raw(samples)[:2], 128 * np.arange(200), got)
    assert got.tolist() == (flat.mean(1) > 0.05).tolist() and 20 < got.sum() < 180


def test_the_edges_of_strong_symbols_are_no_preamble():
    """An edge one symbol from the window's own makes a comb, far beyond the signal's band."""
    x = scene(signal="none", rate=200e6, wifi=45, wifi_width=20).render(0, 60_000)
    x, search = raw(from_complex(x)), detector("auto", 200e6)._search
    firsts = np.arange(0, 60_000 - search.size, 5)
    alone = search._log10_p(*search.search(x, firsts))
    combs = firsts[alone < -9]
    assert search._limited(x, combs).min() < -9 < search(x, combs).log10_p.min()


def test_dense_wifi_is_not_taken_for_spurs(caplog):
    for level in range(15, 36, 4):
        made = scene(signal="none", rate=200e6, wifi=level, wifi_width=20, seed=level)
        assert not list(rxpipe.detect(made.render(0, 480_000), 200e6))
    assert "spurs" not in caplog.text


def test_a_probe_lists_the_tones_and_the_noise_level():
    x = raw(from_complex(noise(16_384) + tones(16_384)))
    (found,) = detector("auto", RATE)._search(x, np.zeros(1, np.int64)).matches
    listed = (found["tones"][: found["tone_count"]] + 0.5) % 1 - 0.5
    assert sorted(listed) == pytest.approx(sorted((2 * TONES + 0.5) % 1 - 0.5), abs=2e-6)
    assert found["floor"] / x.unit_power == pytest.approx(1, rel=0.1)


def test_line_removal_and_the_limiter_match_numpy():
    size, first = 10_240, np.zeros(1, np.int64)
    clean, out = noise(size), np.empty((1, 8 * size), np.uint8)
    lined = raw(from_complex(clean + 0.3 * np.exp(2j * np.pi * np.arange(size) / 8)))
    work = vectors(size // LANES, 2), np.empty(size + 2, np.float32), out
    assert len(remove_lines(plan_long_fft(size), raw(from_complex(clean)), first, *work)) == 0
    assert len(remove_lines(plan_long_fft(size), lined, first, *work)) == 1
    got, wanted = np.fft.fft(out.view(np.complex64)[0] / lined.gain), np.fft.fft(clean)
    kept = abs(got) > 1e-2
    assert not kept[1279:1282].any() and kept.mean() > 0.97
    np.testing.assert_allclose(got[kept], wanted[kept], atol=1e-2)
    clean[77], rows = 1000j, np.empty((1, size), np.complex64)
    limit(x := raw(from_complex(clean)), first, rows)
    most = 3.5 * np.minimum(abs(clean), 3.5 * abs(clean).mean()).mean()
    np.testing.assert_allclose(
        rows[0] / x.gain, clean * np.minimum(1, most / abs(clean)), rtol=1e-4
    )


@pytest.mark.parametrize("rate", [8e6, 20e6, 61.44e6, 250e6, 491.52e6, 1e9])
def test_the_preamble_test_keeps_its_false_alarm_rate(rate):
    test = detector("preamble", rate)
    size, count = (
        test.geometry.window_samples,
        min(20_000, round(4e7 / test.geometry.window_samples)),
    )
    x = from_complex(scene(signal="none").render(0, count * size), np.dtype("i2"))
    values = test.analyse(x, test.geometry.window_blocks).statistic
    for pfa in (0.1, 0.01, 0.001):
        assert_rate(np.sum(values > -np.log10(pfa)), count, 0.3 * pfa, 1.25 * pfa)


@pytest.mark.parametrize("pfa", [0.1, 1e-3])
def test_the_default_stays_within_its_false_alarm_rate(pfa):
    summary = run(scene(signal="none").render(0, 20_000_000), RATE, pfa=pfa, identify=False)[-1]
    assert_rate(summary.windows_detected, summary.windows, 0, pfa)


@pytest.mark.parametrize(
    ("name", "snr", "options"),
    [
        ("auto", -18, {}),
        ("preamble", -23, {}),
        ("auto", -17, {"tone": 10, "dc": 10}),
        ("auto", -16, {"wifi": 20, "wifi_offset": "90M"}),
        ("auto", -9, {"rate": 20e6, "multipath": "none"}),
        ("auto", -13, {"rate": 61.44e6}),
    ],
    ids=str,
)
def test_sensitivity(name, snr, options):
    rate, found = options.get("rate", RATE), 0
    for seed in range(30):
        ppm, start = np.random.default_rng(seed).uniform([-20, 70e-6], [20, 120e-6])
        errors = {"carrier_offset": 8e3 * ppm, "clock_ppm": ppm}
        made = scene(signal="fira", snr=snr, seed=seed, start=start, **errors, **options)
        found += hits(name, made.render(0, round(300e-6 * rate)), rate) > 0
    assert_rate(found, 30, 0.9, 1)


def test_sensitivity_in_measured_channels_with_dc_and_three_spurs(data):
    found = 0
    for seed in range(30):
        x, _ = in_noise(PRESETS["fira"], real.measured_link(data, 12 * seed, -18, ppm=15), seed)
        for place in TONES:
            Tone(10, place).apply(x, 0)
        found += hits("auto", x) > 0
    assert_rate(found, 30, 0.9, 1)


def test_the_real_frame_is_one_decoded_detection_at_minus_17_db(data):
    runs = [list(rxpipe.detect(real.dw1000(data, RATE, -17, seed), RATE)) for seed in range(20)]
    assert_rate(
        sum([d.frame and d.frame.fcs_ok for d in found] == [True] for found in runs), 20, 0.9, 1
    )


@pytest.mark.parametrize("name", ["auto", "preamble"])
@pytest.mark.parametrize("signal", ["dw1000", "dw1000:spacing=64", "dw3000", "hprf"])
@pytest.mark.parametrize("ppm", [-40, 40])
def test_every_family_is_one_decoded_detection_at_40_ppm(name, signal, ppm):
    made = scene(signal=signal, snr=-13, carrier_offset=8e3 * ppm, clock_ppm=ppm)
    (found,) = rxpipe.detect(made.render(0, 900_000), RATE, detector=name)
    assert (found.detector, found.frame.fcs_ok) == (name, True)


def test_the_default_finds_what_coherence_finds():
    theirs = both = 0
    for seed in range(68):
        x, bursts = broad_scene(seed)
        wanted = found_bursts("coherence", x, bursts)
        theirs, both = theirs + len(wanted), both + len(wanted & found_bursts("auto", x, bursts))
    assert theirs > 60
    assert_rate(both, theirs, 0.99, 1)


@settings(max_examples=40)
@given(st.integers(0, 1000), st.integers(1500, 400_000), st.integers(1, 3))
def test_results_do_not_depend_on_chunks_or_threads(seed, chunk, threads):
    x, options = broad_scene(seed)[0], {"detector": "auto", "windows": True}
    whole = essence(run(x, RATE, threads=1, **options))
    assert essence(run(x, RATE, chunk_samples=chunk, threads=threads, **options)) == whole


def test_dc_and_spurs_neither_blind_the_screen_nor_hold_it_open(monkeypatch):
    verdicts, judge = [], screen.judge
    monkeypatch.setattr(
        screen, "judge", lambda *given: verdicts.append(judge(*given)) or verdicts[-1]
    )
    x = scene(signal="bpm:length=20us", snr=-3, noise_dbfs=0, start="900us", period=1).render(
        0, 2_000_000
    )
    assert hits("auto", x + tones(len(x))) > 0
    assert np.mean(verdicts[-1][0] == screen.QUIET) > 0.9


@pytest.mark.parametrize(
    ("rate", "mhz"), [(RATE, 20), (RATE, 160), (RATE, 320), (20e6, 20), (61.44e6, 20), (200e6, 20)]
)
def test_wifi_gives_no_detection(rate, mhz):
    for level in (0, 10, 20, 30, 35):
        made = scene(signal="none", rate=rate, wifi=level, wifi_width=mhz, seed=level)
        assert not hits("auto", made.render(0, round(1.2e-3 * rate)), rate)


@pytest.mark.parametrize("rate", [RATE, 200e6, 61.44e6, 20e6])
@pytest.mark.parametrize(
    "trouble", [{"clicks": 40}, {"clicks": 60}, {"radar": 35}, {"tone": 50}], ids=str
)
def test_clicks_radar_and_tones_give_no_detection(rate, trouble):
    x = scene(signal="none", rate=rate, **trouble).render(0, 3_000_000)
    assert (hits("auto", x, rate), hits("preamble", x, rate)) == (0, 0)


@pytest.mark.parametrize(
    ("rate", "trouble"),
    [
        (RATE, {"spurs": -15, "spur_spacing": "62.4M"}),
        (RATE, {"spurs": 10, "spur_spacing": "62.4M"}),
        (RATE, {"spurs": 0, "spur_spacing": "31.25M"}),
        (RATE, {"interleaving": 0}),
        (20e6, {"spurs": 0, "spur_spacing": "1M"}),
        (122.88e6, {"spurs": -10, "spur_spacing": "1M"}),
    ],
    ids=str,
)
def test_steady_spurs_get_a_warning_and_frames_on_them_come_one_by_one(rate, trouble, caplog):
    made = scene(signal="fira", snr=6, rate=rate, start="700us", period="2ms", **trouble)
    found = of("detection", run(made.render(0, round(4e-3 * rate)), rate))
    assert [d.start_sample / rate for d in found] == pytest.approx([700e-6, 2700e-6], abs=3e-6)
    assert caplog.text.count("steady spurs") == 1


def test_frames_and_ofdm_are_not_taken_for_spurs(caplog):
    run(scene(signal="dw3000,fira", snr=20, ofdm=20, dc=10).render(0, 4_000_000), RATE)
    assert "spurs" not in caplog.text


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({}, "auto"),
        ({"features": "hrp", "pfa": 1e-3}, "auto"),
        *(
            ({key: value}, "coherence")
            for key, value in [
                ("window", "10us"),
                ("hop", "10us"),
                ("windows", True),
                ("fft_step", 0.5),
                ("cycles", "62.4M"),
                ("features", "omega1"),
            ]
        ),
        ({"lags": "2ns"}, "prop1"),
    ],
    ids=str,
)
def test_an_option_of_another_detector_still_selects_it(options, name):
    assert run(noise(20_000), RATE, **options)[0].detector == name


@pytest.mark.parametrize("name", ["auto", "preamble"])
def test_options_that_it_cannot_honour_are_refused(name):
    with pytest.raises(rxpipe.InputError, match="chooses its own windows"):
        run(noise(20_000), RATE, detector=name, window="20us")


@pytest.mark.parametrize("stride", [4, 16, 38])
def test_under_overload_the_screen_still_finds_short_bursts(stride):
    test = detector("auto", RATE)
    x = from_complex(scene(signal="bpm:length=30us", snr=0, period="333us").render(0, 4_000_000))
    windows, scores = test.analyse_within(x, 0, range(test.geometry.windows_in(len(x))), stride)
    starts = windows[scores.statistic > test.threshold] * test.geometry.hop_samples
    assert len(np.unique(starts // 332_467)) == 12 and len(windows) < 0.6 * len(x) / 5005


def test_at_the_deepest_overload_every_frame_at_0_db_is_found():
    test = detector("auto", RATE)
    x = from_complex(scene(snr=0, period="333us").render(0, 4_000_000))
    windows, scores = test.analyse_within(x, 0, range(test.geometry.windows_in(len(x))), 50)
    starts = windows[scores.statistic > test.threshold] * test.geometry.hop_samples
    assert len(np.unique(starts // 332_467)) == 12
