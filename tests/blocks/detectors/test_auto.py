"""The default detector, and the preamble test that it shares with `--detector preamble`."""

import numpy as np
import pytest
import third_party as real
from frames import in_noise
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import broad_scene, found_bursts
from support import RATE, TONES, assert_rate, detector, essence, noise, of, run, scene, tones

import rxpipe
from rxpipe.blocks.detectors.auto.detector import Auto
from rxpipe.blocks.detectors.auto.screen import rules
from rxpipe.blocks.detectors.base import FULL_EFFORT, LEAST_EFFORT, Spec
from rxpipe.blocks.samples import from_complex, to_complex
from rxpipe.sim.frames import PRESETS
from rxpipe.sim.interference import Tone
from rxpipe.sim.neighbours import Wifi

DRAWS, FEWEST_FOUND = 100, 82
"""A Pd of 0.9 gives fewer in one set of 200. A Pd of 0.7, about 1 dB worse, gives so many as
seldom."""


def hits(name, x, rate=RATE):
    test = detector(name, rate)
    return int(np.sum(test.analyse(from_complex(x)).statistic > test.threshold))


def test_dense_wifi_is_not_taken_for_spurs(caplog):
    for level in range(15, 36, 4):
        made = scene(signal="none", rate=200e6, wifi=level, wifi_width=20, seed=level)
        assert not list(rxpipe.detect(made.render(0, 480_000), 200e6))
    assert "spurs" not in caplog.text


@pytest.fixture(scope="module")
def white():
    return from_complex(scene(signal="none").render(0, 40_100_000), np.dtype("i2"))


@pytest.mark.parametrize("rate", [8e6, 20e6, 61.44e6, 250e6, 491.52e6, 1e9])
def test_the_preamble_test_keeps_its_false_alarm_rate(rate, white):
    test = detector("preamble", rate)
    size, count = (
        test.geometry.window_samples,
        min(20_000, round(4e7 / test.geometry.window_samples)),
    )
    values = test.analyse(white[: count * size], test.geometry.window_blocks).statistic
    for pfa in (0.1, 0.01, 0.001):
        assert_rate(np.sum(values > -np.log10(pfa)), count, 0.3 * pfa, 1.25 * pfa)


@pytest.mark.parametrize("pfa", [0.1, 1e-3])
def test_the_default_stays_within_its_false_alarm_rate(pfa):
    summary = run(scene(signal="none").render(0, 20_000_000), RATE, pfa=pfa, identify=False)[-1]
    # In noise the screen asks for a test in under one window in a hundred.
    assert_rate(summary.windows_detected, summary.windows, 0, min(pfa / 4, 0.01))


@pytest.mark.parametrize(
    ("name", "snr", "options"),
    [
        ("auto", -21, {}),
        ("auto", -17.5, {"rate": 500e6}),
        ("preamble", -23, {}),
        ("auto", -20, {"tone": 10, "dc": 10}),
        ("auto", -16, {"wifi": 20, "wifi_offset": "90M"}),
        ("auto", -9, {"rate": 20e6, "multipath": "none"}),
        ("auto", -13, {"rate": 61.44e6}),
    ],
    ids=str,
)
def test_sensitivity(name, snr, options):
    rate, found = options.get("rate", RATE), 0
    for seed in range(DRAWS):
        ppm, start = np.random.default_rng(seed).uniform([-20, 70e-6], [20, 120e-6])
        errors = {"carrier_offset": 8e3 * ppm, "clock_ppm": ppm}
        made = scene(signal="fira", snr=snr, seed=seed, start=start, **errors, **options)
        found += hits(name, made.render(0, round(300e-6 * rate)), rate) > 0
    assert found >= FEWEST_FOUND


def test_sensitivity_in_measured_channels_with_dc_and_three_spurs(data):
    found = 0
    for seed in range(DRAWS):
        x, _ = in_noise(PRESETS["fira"], real.measured_link(data, 3 * seed, -20.5, ppm=15), seed)
        for place in TONES:
            Tone(10, place).apply(x, 0)
        found += hits("auto", x) > 0
    assert found >= FEWEST_FOUND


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


@pytest.mark.parametrize("rate", [RATE, 491.52e6, 200e6, 20e6])
@pytest.mark.parametrize("power", [0, 0.005, 0.1, 10])
def test_noise_dc_and_spurs_neither_blind_the_screen_nor_hold_it_open(rate, power):
    """A window that had a costly test shows strengths, or a statistic."""
    count, test = min(8_000_000, round(0.04 * rate)), detector("auto", rate)
    most = 0.04 if rate > 260e6 else 0.12  # A narrow band's tests are cheap, so it opens more.
    scores = test.analyse(from_complex(noise(count) + tones(count, power)))
    assert 0 < np.mean((scores.strengths != 1).any(1) | (scores.statistic != 0)) < most


def last_stages(test):
    """As its latest tile left them."""
    return test._stages._free[-1]


def counted_tests(test):
    """How many windows had only a probe, and how many the long test."""
    tests = last_stages(test).preambles
    return tuple(np.sum(tests.tested_samples == each.size) for each in (tests.probe, tests.long))


@pytest.mark.parametrize("dc", [0, 0.3])
def test_folding_spares_noise_most_of_its_long_tests(dc, white):
    (rule,) = (each for each in rules.WIDE_RULES if each.test == rules.Test.FOLD)
    test, peaks, long_tests = Auto(Spec(1e9), (rule,)), 0, 0
    for tile in white[:38_000_000].reshape(10, -1, 2):
        test.analyse(from_complex(to_complex(tile) + 0.03 * dc, white.dtype))
        scores = last_stages(test).rules.measures[rule.measure, :760]
        peaks += np.sum(np.diff(1 * (scores > rule.above)) == 1)
        long_tests += counted_tests(test)[1]
    assert peaks > 30 and long_tests < peaks / 5


@pytest.mark.parametrize("rate", [RATE, 61.44e6])
@pytest.mark.parametrize("snr", [-8, 10, 25])
def test_frames_back_to_back_are_each_a_candidate(rate, snr):
    made = scene(signal="fira,fira:code=11", gap="2us", snr=snr, rate=rate, noise_dbfs=-40)
    found = detector("auto", rate).analyse(from_complex(made.render(0, round(5e-4 * rate))))
    middles = found.candidates["window"] / rate
    assert np.any(middles < 170e-6) and np.any(middles > 220e-6)


@pytest.mark.parametrize("option", [{"max_ppm": 20}, {"noise_dbfs": -30}, {"noise_lags": 3}])
def test_an_option_that_no_chosen_detector_uses_keeps_the_default_and_warns(option, caplog):
    messages = run(scene(signal="dw3000", snr=-15).render(0, 400_000), RATE, **option)
    assert (messages[0].detector, messages[-1].frames_decoded) == ("auto", 1)
    assert f"--{next(iter(option)).replace('_', '-')} is ignored" in caplog.text


@pytest.mark.parametrize(("signal", "detections"), [("none", 0), ("bpm", 1)])
def test_the_papers_own_window_gets_one_decision(signal, detections):
    summary = run(scene(signal=signal, rate=1e9, start=0).render(0, 10_000), 1e9)[-1]
    assert (summary.windows, summary.detections) == (1, detections)


def test_a_long_sync_and_a_slow_payload_do_not_hold_the_screen_open():
    test = detector("auto", RATE)
    x = scene(signal="dw1000-long", snr=3, start="200us", period=1).render(0, 3_800_000)
    test.analyse(from_complex(x))
    probes, long_tests = counted_tests(test)
    assert 5 < probes < 60 and long_tests < 10  # Of 760 windows.


def test_a_strong_frame_takes_about_one_probe():
    test = detector("auto", RATE)
    made = scene(signal="fira,dw3000:bytes=30", snr=3, start="100us", period="910us")
    test.analyse(from_complex(made.render(0, 3_700_000)))
    assert 8 <= counted_tests(test)[0] <= 12  # Of 8 frames, half with a long SYNC.


@pytest.mark.parametrize("start", range(130, 160, 5))
def test_a_burst_within_a_long_interferer_is_found_from_end_to_end(start):
    """Only every sixth window is tested there at first, so each of their phases is tried."""
    burst = scene(signal="bpm:length=100us", snr=0, start=f"{start + 600}us", period=1)
    x = burst.render(0, 2_000_000)
    packets = Wifi(0.1, RATE, 1, 20, 100e6)
    x[600_000:1_000_000] += packets.back_to_back(400_000)
    (found,) = rxpipe.detect(x, RATE)
    edges = np.array([found.start_sample, found.end_sample]) / RATE * 1e6 - 600
    assert edges == pytest.approx([start, start + 100], abs=10)


def test_wifi_has_the_coherence_test_on_one_window_in_six_and_few_long_tests():
    test, packets = detector("auto", RATE), Wifi(0.1, RATE, 1, 160, 90e6)
    x = scene(signal="none").render(0, 3_800_000)
    x[:3_000_000] += packets.back_to_back(3_000_000)
    tested = (test.analyse(from_complex(x)).strengths != 1).any(1)[:600]
    assert 100 <= tested.sum() < 160
    assert counted_tests(test)[1] <= 2


def test_a_burst_is_found_beside_dc_and_spurs():
    made = scene(signal="bpm:length=20us", snr=-3, noise_dbfs=0, start="900us", period=1)
    assert hits("auto", made.render(0, 2_000_000) + tones(2_000_000)) > 0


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


@pytest.mark.parametrize("effort", range(FULL_EFFORT + 1, LEAST_EFFORT + 1))
@pytest.mark.parametrize("signal", ["bpm:length=30us", "dw3000"])
def test_under_overload_every_burst_and_frame_at_0_db_is_found(effort, signal):
    test = detector("auto", RATE)
    x = from_complex(scene(signal=signal, snr=0, period="333us").render(0, 4_000_000))
    windows, _, named = test.score(x, 0, range(test.geometry.windows_in(len(x))), effort)
    found = windows[windows["statistic"] > test.threshold]
    assert len(np.unique(found["start"] // 332_467)) == 12 and windows["skipped"].mean() > 0.8
    assert len(np.unique(named["window"] // 332_467)) == 12 * (signal == "dw3000")


@pytest.mark.parametrize("rate", [RATE, 61.44e6])
@pytest.mark.parametrize("chunk", [70_001, 2_000_000])
def test_results_do_not_depend_on_where_tiles_meet_chunks(rate, chunk):
    signals = {
        "signal": "fira,dw3000,bpm:length=40us,hprf",
        "snr": "-19,5,-5,-8",
        "period": "977us",
    }
    x = scene(rate=rate, dc=-5, **signals).render(0, round(9e-3 * rate))
    whole = run(x, rate, threads=1, windows=True, detector="auto")
    assert essence(run(x, rate, chunk_samples=chunk, windows=True, detector="auto")) == essence(
        whole
    )
    assert whole[-1].detections >= 9
