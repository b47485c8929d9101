import numpy as np
import pytest
import sigmf
from scipy import stats
from support import RECORDINGS, scene

import rxpipe
from rxpipe.blocks.kernels.spectra import cyclic_profile
from rxpipe.blocks.phy.modes import MODES
from rxpipe.sim.channels import MODELS
from rxpipe.sim.record import record
from rxpipe.theory import cyclic_lines, multiplications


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


def test_each_field_has_its_own_level():
    signal = "dw3000:sp=1:bytes=100"
    plain, changed = (
        scene(signal=signal + more, noise="none", multipath="none").render(0, 500_000)
        for more in ("", ":sts_db=2:phr_db=-9:payload_db=-3")
    )
    fields = {0: 150_000, 2: 260_000, -9: 306_000, -3: 350_000}
    for decibels, start in fields.items():
        part = slice(start, start + 10_000)
        assert 10 * np.log10(changed[part].var() / plain[part].var()) == pytest.approx(
            decibels, abs=0.01
        )


def test_the_faults_of_a_front_end():
    def rendered(**options):
        return scene(signal="none", noise="none", tone=30, **options).render(0, 4_000_000)

    plain = rendered()
    stepped = rendered(gain_step=-6, gain_step_at="1ms") / plain
    assert np.abs(stepped[[998_399, 998_400]]) == pytest.approx([1, 0.501], abs=1e-3)
    assert np.angle(rendered(phase_noise=5) / plain, deg=True).std() == pytest.approx(5, rel=0.1)
    assert np.abs(rendered(clip=-20).view(np.float32)).max() == pytest.approx(0.1)


@pytest.mark.parametrize("gap", [3e-6, -50e-6])
def test_trains_and_overlaps_beside_the_channel(gap):
    made = scene(signal="fira,dw3000", snr="3,12", gap=gap, tuning_error=5e6, pulse="ch7")
    a, b = rxpipe.detect(made.render(0, 600_000), 998.4e6, freq=made.settings.tuned_freq)
    assert (b.start_sample - a.end_sample) / 998.4e6 == pytest.approx(gap, abs=0.3e-6)
    assert b.frame.fcs_ok
