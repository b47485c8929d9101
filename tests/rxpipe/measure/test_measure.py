"""Transmitters with known faults, and captures that cannot show them."""

import re
from dataclasses import replace

import numpy as np
import pytest
import third_party as real
from browser import open_browser
from frames import in_noise
from scipy.signal import find_peaks, resample_poly
from support import RATE, RECORDINGS, cli, lines, need, noise, start

import rxpipe
from rxpipe.blocks.phy.sts import StsKey
from rxpipe.blocks.samples import from_complex
from rxpipe.sim.channels import MODELS
from rxpipe.sim.frames import Frame
from rxpipe.sim.pulses import SHAPES, faulty, root_raised_cosine
from rxpipe.sim.transmitters import FrameTransmitter, Link

CARRIER, FAST = 6489.6e6, 2e9
FRAME = Frame(code=10, sync=64, sfd="4z", sp=1, bytes=20)
KEY, IV = "4a5572bc90798c8e518d2449092f1b55", "68debd3a599939dd57fdbb0e2a10fac0"
GOOD = Link(FAST, 1000, root_raised_cosine)


def measured(link=GOOD, frame=FRAME, seed=0, **options):
    signal, _ = in_noise(frame, link, seed)
    (found,) = rxpipe.measure(signal, link.rate, **{"freq": CARRIER, **options})
    return found


def verdicts(found):
    return [found.checks.carrier, found.checks.clock, found.checks.pulse, found.checks.mask]


def true_figures(shape):
    """The main lobe, side lobe and mask margin, from the pulse's spectrum alone."""
    hertz, steps = np.arange(-900, 901) * 1e6, np.arange(-3000, 3001)  # Of 5 ps.
    own, reference = shape(hertz), root_raised_cosine(hertz)
    sizes = np.abs(np.fft.ifft(own * reference, 200_000, norm="forward")[steps])
    sizes /= np.linalg.norm(own) * np.linalg.norm(reference)
    density = 20 * np.log10(np.abs(own) / np.abs(own).max() + 1e-9)
    margin = min(
        level - density[np.abs(hertz) >= edge].max() for edge, level in ((325e6, -10), (400e6, -18))
    )
    return 5e-3 * np.sum(sizes >= 0.8), np.sort(sizes[find_peaks(sizes)[0]])[-2], margin


@pytest.mark.parametrize("seed", range(8))
def test_seeded_transmitters_with_set_faults(seed):
    rng = np.random.default_rng(seed)
    carrier, clock, noise = *rng.uniform(-30, 30, 2), rng.choice([0, rng.uniform(0, 0.15)])
    shape = faulty(root_raised_cosine, rng.uniform(0.8, 1.05), rng.uniform(0, 0.35))
    levels = dict(zip(("sts", "phr", "payload"), rng.uniform(-3, 2, 3), strict=True))
    frame = replace(FRAME, sp=1 + seed % 2, **{f"{name}_db": db for name, db in levels.items()})
    link = Link(FAST, 1000, shape, carrier_offset=1e-6 * carrier * CARRIER, clock_ppm=clock)
    found = measured(replace(link, amplitude_noise=noise), frame, seed)
    assert found.carrier_ppm == pytest.approx(carrier, abs=0.05)
    assert found.clock_ppm == pytest.approx(clock, abs=0.3)
    main_lobe, side_lobe, margin = true_figures(shape)
    assert found.main_lobe_ns == pytest.approx(main_lobe, abs=0.05)
    assert found.side_lobe == pytest.approx(side_lobe, abs=0.02)
    assert found.mask_margin_db == pytest.approx(margin, abs=1)
    for name, level in (levels | {"shr": 0}).items():
        assert getattr(found.level_db, name) == pytest.approx(level, abs=0.3)
        assert getattr(found.nrmse, name) == pytest.approx(noise, abs=0.02)


def leaking(decibels):
    """A pulse with a shoulder at 450 MHz."""
    shoulder = 10 ** (decibels / 20)
    return lambda f: (
        root_raised_cosine(1.05 * f) + shoulder * np.exp(-(((abs(f) - 450e6) / 25e6) ** 2))
    )


@pytest.mark.parametrize(
    ("check", "inside", "outside"),
    [
        ("carrier", {"carrier_offset": -19.8e-6 * CARRIER}, {"carrier_offset": -20.2e-6 * CARRIER}),
        ("clock", {"clock_ppm": 19.5}, {"clock_ppm": 20.5}),
        ("pulse", *({"shape": faulty(root_raised_cosine, 1, size)} for size in (0.28, 0.35))),
        ("pulse", *({"shape": faulty(root_raised_cosine, width, 0)} for width in (1.8, 2.1))),
        ("mask", *({"shape": faulty(root_raised_cosine, width, 0)} for width in (1.02, 0.97))),
        ("mask", {"shape": leaking(-19)}, {"shape": leaking(-17)}),
    ],
    ids=["carrier", "clock", "side lobe", "main lobe", "-10 dB", "-18 dB"],
)
def test_either_side_of_each_limit(check, inside, outside):
    results = [getattr(measured(replace(GOOD, **own)).checks, check) for own in (inside, outside)]
    assert results == ["pass", "fail"]


@pytest.mark.parametrize("options", [{"channel": 7}, {}])
def test_a_wide_pulse_has_its_own_limits(options):
    found = measured(Link(3e9, 1000, faulty(SHAPES["ch7"], 1.05, 0)), **options)
    assert (found.channel, verdicts(found)) == (7, ["pass"] * 4)


def test_a_wide_pulse_is_known_in_a_scopes_capture(tmp_path):
    signal = resample_poly(
        in_noise(FRAME, Link(3e9, 1000, faulty(SHAPES["ch7"], 1.05, 0)), 0)[0], 6, 1
    )
    waves = np.exp(2j * np.pi * CARRIER / 18e9 * np.arange(len(signal)))
    (signal * waves).real.astype("f4").tofile(path := tmp_path / "x.f32")
    (found,) = rxpipe.measure(path, 18e9, filter="channel=7")
    assert (found.channel, verdicts(found)) == (7, ["pass"] * 4)


def test_mirrored_samples_beside_their_centre():
    link = replace(GOOD, carrier_offset=300e6 + 5e-6 * CARRIER, clock_ppm=-3)
    signal = in_noise(FRAME, link, 0)[0].conj()
    (found,) = rxpipe.measure(signal, FAST, freq=CARRIER - 300e6, channel=5, swap_iq=True)
    assert (found.carrier_ppm, found.clock_ppm) == pytest.approx((5, -3), abs=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_noise_and_echoes_never_fail_a_good_transmitter(seed):
    rays = MODELS["cm1"].draw(np.random.default_rng(seed))
    noisy, echoing = (
        measured(replace(GOOD, **own), seed=seed) for own in ({"power": 1}, {"rays": rays})
    )
    assert "fail" not in verdicts(noisy) + verdicts(echoing)
    assert noisy.nrmse.shr is None and "echoes" in echoing.checks.reasons["pulse"]


def test_what_a_capture_cannot_show_is_null_with_its_reason():
    narrow = measured(replace(GOOD, rate=500e6), freq=None)
    assert verdicts(narrow) == [None, "pass", None, None] and narrow.mask_margin_db is None
    assert (
        "frequency" in narrow.checks.reasons["carrier"]
        and "narrow" in narrow.checks.reasons["mask"]
    )
    assert measured(freq=6.49e9).checks.carrier is None
    assert measured(freq=6.49e9, channel=5).checks.carrier is None
    (clipped,) = rxpipe.measure(
        from_complex(in_noise(FRAME, GOOD, 0)[0] / 30, np.dtype("i2")), FAST
    )
    assert "clipped" in clipped.checks.reasons["pulse"] and clipped.level_db.phr is None


@pytest.mark.parametrize(("carrier_ppm", "clock_ppm"), [(8, 8), (-25, -25), (5, -30)])
@pytest.mark.parametrize("rate", [20e6, 61.44e6])
def test_a_slice_gives_the_carrier_and_the_clock_and_says_why_not_the_rest(
    rate, carrier_ppm, clock_ppm
):
    offset = 1e-6 * carrier_ppm * CARRIER - 124.8e6
    link = replace(GOOD, rate=rate, carrier_offset=offset, clock_ppm=clock_ppm)
    found = measured(link, freq=CARRIER + 124.8e6)
    assert found.carrier_ppm == pytest.approx(carrier_ppm, abs=0.1)
    assert found.clock_ppm == pytest.approx(clock_ppm, abs=1.5)
    within = ["pass" if abs(ppm) < 20 else "fail" for ppm in (carrier_ppm, clock_ppm)]
    assert verdicts(found) == [*within, None, None]
    assert all("narrow" in found.checks.reasons[name] for name in ("pulse", "mask"))


def test_a_weak_slice_takes_its_clock_from_the_carrier_and_says_so():
    link = replace(GOOD, rate=20e6, power=3, carrier_offset=8e-6 * CARRIER - 124.8e6, clock_ppm=8)
    found = measured(link, freq=CARRIER + 124.8e6)
    assert found.clock_ppm == pytest.approx(8, abs=0.1) and found.checks.clock is None
    assert "from the carrier" in found.checks.reasons["clock"]


def test_another_signal_is_not_laid_to_the_transmitter():
    signal, _ = in_noise(FRAME, GOOD, 0)
    other, _ = in_noise(replace(FRAME, code=9), replace(GOOD, power=250), 1)
    both = rxpipe.measure(signal + np.roll(np.resize(other, len(signal)), 9001), FAST, freq=CARRIER)
    assert [(each.nrmse.shr, each.checks.pulse) for each in both] == [(None, None)] * 2
    first, size = both[0].start_sample + 50_000, 60_000
    white = np.random.default_rng(0).standard_normal(2 * size).view(complex)
    burst = np.fft.ifft(white * (abs(np.fft.fftfreq(size, 1 / FAST) - 450e6) < 10e6))
    signal[first : first + size] += 4 * burst / burst.std()
    (found,) = rxpipe.measure(signal, FAST, freq=CARRIER)
    assert found.checks.mask is None and "another signal" in found.checks.reasons["mask"]


def test_the_standards_example_of_an_sts():
    key = StsKey.parse("14148674d1d336aaf86050a814eb220f", "362eeb34c44fa8fbd37ec3ca1f9a3de4")
    assert np.packbits(key.signs(0, 1) < 0).tobytes().hex() == "7aa6f63ef917ae47115eb6fe3b5a5791"


def iv_before(blocks):
    return f"{IV[:24]}{(int(IV[24:], 16) - blocks) % 2**32:08x}"


def test_every_generated_mode_is_measured_and_its_sts_matches_its_key(data):
    for n, (path, entry, frame) in enumerate(real.modes(data)):
        apart = (0, 4096, -4096, 77)[n % 4]
        (found,) = rxpipe.measure(path, entry["rate"], sts_key=KEY, sts_iv=iv_before(apart))
        assert abs(found.clock_ppm) < 0.3 and "fail" not in verdicts(found), path.name
        assert (found.level_db.payload is None) == (frame.sp == 3), path.name
        assert found.sts_counter == (apart if frame.sp else None), path.name
        assert found.sts_match > 0.9 if frame.sp else found.sts_match is None


@pytest.mark.parametrize("seed", range(5))
def test_a_wrong_key_never_matches_and_the_right_one_does_in_noise(seed):
    link = Link(RATE, 0.3, carrier_offset=9e4, sts_key=StsKey.parse(KEY, IV))
    wrong, right = (
        measured(link, replace(FRAME, sp=2), seed, sts_key=key, sts_iv=iv_before(9))
        for key in (np.random.default_rng(seed).bytes(16), KEY)
    )
    assert wrong.sts_counter is None and abs(wrong.sts_match) < 0.1
    assert right.sts_counter == 9 and right.sts_match > 0.5


def test_the_real_frame_also_as_a_scope_takes_it(data, tmp_path):
    samples = np.fromfile(data / "uwb/dw1000_frame.cf32", np.complex64)
    (plain,) = rxpipe.measure(samples, RATE, channel=5)
    fast = resample_poly(samples, 25, 1)  # 24.96 GS/s
    fast = resample_poly(fast, 625, 624) * np.exp(
        2j * np.pi * CARRIER / 25e9 * np.arange(-(-len(fast) * 625 // 624))
    )
    fast.real.astype(np.float32).tofile(path := tmp_path / "scope.f32")
    (scope,) = rxpipe.measure(path, 25e9, channel=5)
    assert "fail" not in verdicts(plain) + verdicts(scope)
    assert plain.carrier_ppm == pytest.approx(-2.7e3 / 6489.6, abs=0.05)
    for name in ("carrier_ppm", "clock_ppm", "main_lobe_ns", "side_lobe"):
        assert getattr(scope, name) == pytest.approx(getattr(plain, name), abs=0.03)


def test_the_command_its_page_and_its_secrets(tmp_path, monkeypatch):
    need(browser := open_browser(), "chromium and chromedriver")
    name, page = tmp_path / "<img src=x>", tmp_path / "page.html"
    scene = ["--signal", "fira,twr", "--multipath", "none", "--clock-ppm", 25]
    scene += ["--snr", 25, "--noise-dbfs", -50]
    said = [cli("simulate", name, *scene, "--sts-key", KEY, "--sts-iv", IV)]
    monkeypatch.setenv("RXPIPE_STS_KEY", KEY)
    said += [
        cli("measure", name, "--sts-iv", IV, "--html", page, *more) for more in ([], ["--json"])
    ]
    said += [
        cli("measure", name, "--sts-iv", IV[:30]),
        cli("measure", name, "--frame", 99, "--sts-iv", IV),
    ]
    _, text, rows, refused, missing = said
    found = lines(rows.stdout, "measurement")
    assert "FAIL" in text.stdout and max(map(len, text.stdout.splitlines()[1:])) <= 80
    assert [row["sts_counter"] for row in found if row["sts_match"]] == [0, 32]
    assert (refused.returncode, missing.returncode) == (
        2,
        2,
    ) and "has no frame 99" in missing.stderr
    outputs = [each.stdout + each.stderr for each in said]
    outputs += [page.read_text(), name.with_suffix(".sigmf-meta").read_text()]
    assert not any(secret[:12] in output for output in outputs for secret in (KEY, IV))
    with browser:
        browser.get(page.as_uri())
        assert not browser.find_elements("css selector", "img, script, link, [src]")
        assert len(browser.find_elements("css selector", "figure svg")) == 6 * len(found)
        body = browser.find_element("tag name", "body").text
        assert "<img src=x>" in body and "poll" in body and "41 88" in body
        for width in (1280, 390):
            browser.set_window_size(width, 800)
            assert browser.execute_script(
                "return document.documentElement.scrollWidth <= innerWidth"
            )


WIDE = faulty(root_raised_cosine, 499.2 / 540, 0)
"""It breaks the mask by 3 dB."""


def test_no_verdict_is_given_through_the_edge_of_a_filter():
    signal, _ = in_noise(FRAME, Link(RATE, 300, WIDE), 0)
    decibels = np.interp(
        abs(np.fft.fftfreq(len(signal), 1 / RATE)), [3e8, 3.7e8, 5e8], [0, -12, -50]
    )
    filtered = np.fft.ifft(np.fft.fft(signal) * 10 ** (decibels / 20))
    (plain,), (cut,) = (rxpipe.measure(each, RATE, freq=CARRIER) for each in (signal, filtered))
    assert (plain.checks.mask, cut.checks.mask) == ("fail", None)
    assert "filter" in cut.checks.reasons["mask"]


def test_the_inner_frames_of_a_train_are_judged_too():
    frame, signal = replace(FRAME, sp=0), noise(1_600_000)
    for n in range(5):
        start = FAST * (1e-4 + n * (frame.seconds + 2e-6))
        FrameTransmitter(frame, Link(FAST, 1000, WIDE), n, start).apply(signal, 0)
    found = rxpipe.measure(signal, FAST, freq=CARRIER)
    assert [each.checks.mask for each in found] == ["fail"] * 5
    assert [each.mask_margin_db for each in found] == pytest.approx([-2.95] * 5, abs=0.3)


def test_a_key_as_qorvos_examples_write_it():
    words = "0x14EB220F,0xF86050A8,0xD1D336AA,0x14148674"
    assert StsKey.parse(words, IV).key.hex() == "14148674d1d336aaf86050a814eb220f"


@pytest.mark.parametrize("slot", [1, 7])
def test_each_slot_of_a_fira_round_matches(slot):
    iv = IV[:16] + f"{slot:08x}" + IV[24:]
    found = measured(replace(GOOD, sts_key=StsKey.parse(KEY, iv)), sts_key=KEY, sts_iv=IV)
    assert (found.checks.sts, found.sts_slot, found.sts_counter) == ("pass", slot, 0)


def test_the_page_leads_with_its_verdict_and_shows_each_limit(tmp_path):
    need(browser := open_browser(), "chromium and chromedriver")
    signal, _ = in_noise(FRAME, GOOD, 0)
    signal.astype("c8").tofile(path := tmp_path / "board.cf32")
    keys = "--sts-key", KEY, "--sts-iv", IV
    cli("measure", path, "-s", FAST, "-f", CARRIER, *keys, "--html", page := tmp_path / "x.html")
    with browser:
        browser.get(page.as_uri())
        text = browser.find_element("tag name", "body").text
        points = browser.find_element("css selector", "figure .trace").get_attribute("points")
    assert text.startswith("FAIL: ") and "sts" in text.splitlines()[0]
    assert "board.cf32. Measured on 20" in text and "sts: 1 FAIL" in text
    assert re.search(r"pulse width [\d.]+ ns at least 0.5 ns pass", text)
    assert re.search(r"pulse side lobe 0.1\d\d at most 0.3 pass", text)
    assert "side lobe up to 0.1" in text
    heights = np.array([float(each.split(",")[1]) for each in points.split()])
    loud = np.flatnonzero(heights < heights.min() + 0.3 * np.ptp(heights))
    assert loud[-1] - loud[0] + 1 == len(loud)  # The frame has no dropout.


def test_check_exits_3_for_a_dead_or_a_failing_transmitter(tmp_path):
    scene = "--rate", "20M", "--snr", 20, "--duration", "30ms", "--period", "0.4ms"
    cli("simulate", tmp_path / "fast", *scene, "--clock-ppm", 40, "--carrier-offset", "320k")
    good, dead, fast = RECORDINGS / "faults", RECORDINGS / "no_uwb", tmp_path / "fast"
    for source, code, frames, failed in ((good, 0, 58, 0), (dead, 3, 0, 0), (fast, 3, 75, 75)):
        done = cli("measure", source, "--check", "--json")
        *measured, last = lines(done.stdout)
        assert (done.returncode, last["type"], last["passed"]) == (code, "summary", not code)
        assert (len(measured), last["frames"], last["frames_failed"]) == (frames, frames, failed)
    offsets = [each["carrier_ppm"] for each in measured]
    assert last["spreads"]["carrier_ppm"]["deviation"] == pytest.approx(
        np.std(offsets, ddof=1), abs=1e-6
    )
    assert last["checks"]["carrier"] == {"pass": 0, "fail": 75, "unjudged": 0}
    plain = cli("measure", fast, "--json")
    assert plain.returncode == 0 and lines(plain.stdout)[-1]["type"] == "measurement"
    shown = cli("measure", good, fast, "--check").stdout
    assert len(re.findall(r"(?m)^ +\d+ .* pass ", shown.partition("From here on")[0])) == 10
    assert len(re.findall(r"(?m)^ +\d+ ", shown.partition("From here on")[2])) == 50
    assert "carrier: 58 pass; 75 FAIL" in shown and shown.endswith("FAIL: carrier, clock\n")
    with start("measure", fast, "--check") as unread:
        unread.stdout.close()
        assert unread.wait(60) == 1
    assert cli("measure", tmp_path / "absent", "--check").returncode == 2


def test_check_passes_no_board_on_no_evidence(tmp_path):
    cli(
        "simulate",
        tmp_path / "a",
        "--rate",
        "2G",
        "--signal",
        "fira",
        "--duration",
        "0.5ms",
        "--snr",
        30,
        "--noise-dbfs",
        -60,
        "--multipath",
        "none",
        "--freq",
        CARRIER,
    )
    done = cli("measure", tmp_path / "a", "--rate", "1G", "--check")
    assert "1 frame measured" in done.stdout and done.stdout.endswith("No verdict\n")
    assert done.returncode == 3
