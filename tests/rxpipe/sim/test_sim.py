import numpy as np
import pytest
import sigmf
from scipy import stats
from support import RECORDINGS, scene

from rxpipe.blocks.kernels.spectra import cyclic_profile
from rxpipe.sim.bpm import MODES, scrambler
from rxpipe.sim.channels import MODELS
from rxpipe.sim.frames import Frame
from rxpipe.sim.record import record
from rxpipe.theory import cyclic_lines, multiplications


@pytest.mark.parametrize(
    ("code", "first"),
    [
        (6, "0010011101101110"),
        (9, "0100001001111011"),
        (10, "0011001000011110"),
        (11, "1111001001100110"),
    ],
)
def test_the_scrambler_starts_as_the_standard_says(code, first):
    assert "".join(map(str, scrambler(code)[:16])) == first


def test_the_papers_mode_has_the_papers_lines():
    assert [line.harmonic for line in cyclic_lines()] == [2, 6, 10, 14, 16]


@pytest.mark.parametrize("pulse", ["butterworth", "rrc"])
@pytest.mark.parametrize("mode", MODES, ids=lambda mode: f"{mode.prf_mhz}-{mode.mbps}")
def test_estimated_cafs_match_the_closed_form(mode, pulse):
    """At every harmonic of the symbol rate up to the chip rate, lines and zeros alike."""
    options = {"noise": "none", "multipath": "none", "rate": 4 * 499.2e6, "pulse": pulse}
    size = 4 * mode.symbol_chips
    symbols = 2**19 // size * (4 if mode.mbps < 1 else 1)
    x = scene(signal=f"bpm:prf={mode.prf_mhz}:mbps={mode.mbps}", **options).render(
        0, symbols * size + 2
    )
    folded = (x[:-2] * x[2:].conj()).reshape(symbols, size).mean(0)
    estimate = np.abs(np.fft.fft(folded, norm="forward"))[1 : size // 4 + 1] / np.mean(abs(x) ** 2)
    wanted = np.zeros_like(estimate)
    for line in cyclic_lines(mode.prf_mhz, mode.mbps, 0.5 / 499.2e6, pulse):
        wanted[line.harmonic - 1] = line.strength
    np.testing.assert_allclose(estimate, wanted, atol=3.5 / np.sqrt(symbols))


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("cm1", 15, 18), ("cm2", 17, 21), ("cm3", 9, 12), ("cm5", 26, 32), ("cm6", 71, 87)],
)
def test_mean_rms_delay_spreads(name, low, high):
    rng = np.random.default_rng(0)
    draws = [MODELS[name].draw(rng) for _ in range(500)]
    variances = [np.cov(delays, aweights=np.abs(gains) ** 2, bias=True) for delays, gains in draws]
    assert low < 1e9 * np.sqrt(variances).mean() < high


@pytest.mark.parametrize(
    "part",
    [
        {"signal": "bpm", "snr": 7},
        {"signal": "bpm", "snr": 7, "rate": "61.44M"},
        {"ofdm": 7},
        {"tone": 7},
        {"dc": 7},
    ],
    ids=str,
)
def test_levels_are_as_asked(part):
    x = scene(**{"signal": "none", "noise": "none", "noise_dbfs": -20, **part}).render(0, 300_000)
    assert 10 * np.log10(np.mean(abs(x) ** 2)) == pytest.approx(-13, abs=0.2)


def test_noise_is_gaussian_white_or_coloured_and_not_cyclic():
    white = scene(signal="none", noise_dbfs=0).render(0, 2**20)
    assert stats.kstest(white.view(np.float32)[:200_000] * 2**0.5, "norm").pvalue > 1e-3
    assert cyclic_profile(white, 1, 2**20 - 1).max() < 5 / 2**10
    x = scene(signal="none", noise_dbfs=0, noise="coloured").render(0, 2**20)
    lags = [np.mean(x[: len(x) - lag] * x[lag:].conj()).real for lag in range(4)]
    assert lags == pytest.approx([1, 0.6 / 1.18, 0.09 / 1.18, 0], abs=0.005)


def test_ofdm_stays_in_its_band():
    x = scene(signal="none", noise="none", ofdm=0, ofdm_offset="-100M", rate=1e9).render(0, 200_000)
    power, hertz = abs(np.fft.fft(x)) ** 2, np.fft.fftfreq(len(x), 1e-9)
    assert power[abs(hertz + 100e6) < 8.5e6].sum() > 0.995 * power.sum()


def test_offsets_move_the_carrier_and_the_cycle():
    options = {
        "noise": "none",
        "multipath": "none",
        "rate": 1e9,
        "carrier_offset": "250k",
        "clock_ppm": 800,
    }
    x = scene(signal="bpm", **options).render(0, 100_000)
    assert np.argmax(cyclic_profile(x, 0, 100_000, conjugate=True)) == 50
    assert 1 + np.argmax(cyclic_profile(x, 0, 100_000)[1:50_000]) == 6245


def test_a_scene_is_the_same_in_any_pieces():
    everything = {
        "ofdm": 3,
        "tone": 0,
        "clicks": 20,
        "noise_bursts": 5,
        "gain_steps": 6,
        "iq_gain": 1,
    }
    made = scene(
        signal="fira,bpm:length=30us", noise="coloured", start="10us", period="200us", **everything
    )
    pieces = [made.render(start, 33_333) for start in range(0, 9 * 33_333, 33_333)]
    np.testing.assert_allclose(np.concatenate(pieces), made.render(0, 9 * 33_333), atol=1e-5)


def test_recordings_are_seeded_and_valid_sigmf(tmp_path):
    paths = [
        record(scene(seed=seed, duration="300us"), tmp_path / name)
        for name, seed in zip("abc", (1, 1, 2), strict=True)
    ]
    a, b, c = (path.with_suffix(".sigmf-data").read_bytes() for path in paths)
    assert a == b != c
    for path in [paths[0], *RECORDINGS.glob("*.sigmf-meta")]:
        sigmf.fromfile(str(path)).validate()


def test_operation_counts():
    """By hand from the paper's table, for omega1."""
    counts = {name: multiplications(name, [2, 2]) for name in ("prop1", "dg", "sum-dg", "ad-hoc")}
    assert counts == {"prop1": 321_192, "dg": 804_088, "sum-dg": 562_440, "ad-hoc": 140_032}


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
