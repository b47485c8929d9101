"""The paper's detectors against their equations, and under the inputs that trouble them."""

import numpy as np
import pytest
from scipy import stats
from support import assert_rate, detector, noise, scene, settled

from rxpipe.blocks.detectors import laws
from rxpipe.blocks.detectors.base import Spec
from rxpipe.blocks.detectors.features import features_of
from rxpipe.blocks.detectors.paper.dandawate import ARRANGEMENTS
from rxpipe.blocks.kernels.caf import BlockEstimator
from rxpipe.blocks.samples import from_complex

OMEGA1 = features_of(Spec(1e9, features="omega1"))
CELLS = {  # Groups of cells of omega1's features: (+a, 2), (+a, 4), (-a, 2), (-a, 4).
    "prop1": [[[0], [1]], [[2], [3]]],
    "prop2": [[[0], [2]], [[1], [3]]],
    "dg": [[[0, 1, 2, 3]]],
    "sum-dg": [[[0, 1]], [[2, 3]]],
    "max-dg": [[[0, 1], [2, 3]]],
}


@pytest.fixture(scope="module")
def weak():
    return scene(signal="bpm", rate=1e9, snr=-7, noise="coloured").render(0, 10_200)


def form(m, s, cell):
    pick = [2 * feature + part for feature in cell for part in (0, 1)]
    return m[pick] @ np.linalg.solve(s[np.ix_(pick, pick)], m[pick])


@pytest.mark.parametrize("threshold", ["asymptotic", "exact"])
@pytest.mark.parametrize("name", ARRANGEMENTS)
def test_statistics_match_numpy(name, threshold):
    test = detector(name, features="omega1", threshold=threshold)
    samples, blocks = from_complex(noise(200_000)), test.geometry.window_blocks
    (moments,) = BlockEstimator(OMEGA1, test.geometry).moments(samples)
    for got, m, s in zip(test.analyse(samples).statistic, moments.sums, moments.gram, strict=True):
        s = (np.tril(s) + np.tril(s, -1).T).astype(float)
        forms = np.array([[form(m, s, cell) for cell in group] for group in CELLS[name]])
        if threshold == "exact":
            d = 2 * len(CELLS[name][0][0])
            forms = stats.chi2.isf(stats.beta.sf(forms / blocks, d / 2, (blocks - d) / 2), d)
        wanted = forms.max(1).sum()
        capped = threshold == "exact" and got < wanted and test.law.log10_p(wanted) < -1
        assert capped or got == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("conjugate", [False, True])
def test_the_periodogram_follows_the_papers_equations(weak, conjugate):
    options = {
        "estimator": "periodogram",
        "threshold": "asymptotic",
        "conjugate": conjugate,
        "max_ppm": 0,
    }
    test = detector("dg", features="omega1", **options)
    x, size = weak.astype(complex), test.geometry.window_samples
    n, s, w = np.arange(size), np.arange(-32, 33), np.kaiser(65, 1) / np.kaiser(65, 1).mean()
    later = x if conjugate else x.conj()
    f = np.array(
        [
            np.exp(-2j * np.pi * np.outer(a + s / size, n)) @ (x[n] * later[n + lag])
            for a, lag in OMEGA1
        ]
    )
    q, p = (f * w) @ f[:, ::-1].T / (size * 65), (f * w) @ f.conj().T / (size * 65)
    sigma = np.block([[(q + p).real, (q - p).imag], [(q + p).imag, (p - q).real]]) / 2
    r = np.r_[f[:, 32].real, f[:, 32].imag] / size
    wanted = size * r @ np.linalg.solve(sigma, r)
    assert test.analyse(from_complex(weak)).statistic[0] == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("conjugate", [False, True])
def test_ad_hoc_follows_the_papers_equations(weak, conjugate):
    test = detector(
        "ad-hoc", features="omega1", conjugate=conjugate, max_ppm=0, estimator="periodogram"
    )
    x, n, wanted = weak.astype(complex), np.arange(test.geometry.window_samples), 0

    def r(s):
        return 0 if abs(s) > 5 else np.mean(x[n] * x[n + s].conj()) if s >= 0 else np.conj(r(-s))

    for a, lag in OMEGA1:
        caf = np.mean(x[n] * (x if conjugate else x.conj())[n + lag] * np.exp(-2j * np.pi * a * n))
        terms = [
            r(s) ** 2 + r(s + lag) * r(s - lag) if conjugate else abs(r(s)) ** 2
            for s in range(-5, 6)
        ]
        wanted += (
            2 * len(n) * abs(caf) ** 2 / (terms @ np.exp(2j * np.pi * a * np.arange(-5, 6))).real
        )
    assert test.analyse(from_complex(weak)).statistic[0] == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("pfa", [1e-2, 1e-6, 1e-12])
def test_laws_match_closed_forms(pfa):
    y = laws.sum_of_maxima([[2, 2], [2, 2]]).threshold(pfa)
    assert (2 * y - 4) * np.exp(-y / 2) + (5 + y) * np.exp(-y) == pytest.approx(pfa, rel=2e-3)
    y = laws.sum_of_maxima([[2], [4], [6], [2]]).threshold(pfa)
    assert stats.chi2.sf(y, 14) == pytest.approx(pfa, rel=5e-3)
    y = laws.sum_of_exponentials(np.array([1e-4]), 10_000).threshold(pfa)
    assert stats.gamma.sf(1e4 * y, 1e4) == pytest.approx(pfa, rel=5e-3)
    y = laws.sum_of_exponentials(np.array([2.0, 1.0])).threshold(pfa)
    assert 2 * np.exp(-y / 2) - np.exp(-y) == pytest.approx(pfa, rel=0.08)


def test_a_feature_that_repeats_another_counts_once():
    spec = Spec(1e9, cycles=(62.4e6, -62.4e6), lags=((0.0, 2e-9, -2e-9),))
    assert sorted(features_of(spec)) == [(-0.0624, 2), (0.0624, 0), (0.0624, 2)]
    spec = Spec(1e9, cycles=(62.4e6, 124.8e6), lags=((2e-9, 4e-9), (0.0,)))
    assert features_of(spec) == [(0.0624, 2), (0.0624, 4), (0.1248, 0)]


def test_a_singular_covariance_gives_no_hit():
    """In a real signal, the feature at -alpha is the conjugate of the one at +alpha."""
    samples = from_complex(noise(100_000).real)
    assert not detector("dg", features="omega1").analyse(samples).statistic.any()


@pytest.mark.parametrize(
    "trouble",
    [{"noise": "coloured"}, {"ofdm": 0}, {"ofdm": 20}, {"tone": 0}, {"tone": 20}, {"dc": 20}],
    ids=str,
)
def test_interference_does_not_raise_the_false_alarm_rate(trouble):
    pieces = [
        scene(signal="none", rate=1e9, seed=seed, **trouble).render(0, 2**20) for seed in range(12)
    ]
    for name in ARRANGEMENTS:
        test = detector(name, features="omega1", pfa=0.01, window="2.5us")
        values = np.concatenate(
            [test.analyse(from_complex(piece), 2).statistic for piece in pieces]
        )
        assert_rate(np.sum(values > test.threshold), len(values), 0, 0.011)


def test_conjugate_features_survive_a_carrier_offset():
    options = {"features": "omega1", "conjugate": True, "freq": 6489.6e6, "pfa": 1e-4}
    signal = scene(
        signal="bpm", rate=1e9, snr=4, carrier_offset=-39e-6 * 6489.6e6, multipath="none"
    )
    samples = from_complex(signal.render(0, 200_000))
    searching, fixed = detector("prop1", **options), detector("prop1", max_ppm=0, **options)
    assert np.mean(searching.analyse(samples).statistic > searching.threshold) > 0.9
    assert not np.any(fixed.analyse(samples).statistic > fixed.threshold)


def test_a_tone_does_not_alias_into_the_carrier_search():
    test = detector("prop1", features="omega1", conjugate=True)
    for multiple in (3, 7, 20):
        hertz = (62.4e6 + multiple * 1e9 / test.geometry.block_samples + 0.6e6) / 2
        x = scene(signal="none", rate=1e9, tone=20, tone_offset=hertz).render(0, 100_000)
        assert np.all(test.analyse(from_complex(x)).statistic < test.threshold)


def test_the_carrier_search_is_paid_for_in_the_threshold():
    test = detector("prop1", features="omega1", conjugate=True, pfa=0.05, window="5us")
    values = test.analyse(from_complex(noise(15_000_000)), 2).statistic
    assert_rate(np.sum(values > test.threshold), len(values), 0.75 * 0.05, 0.05)


def test_energy_learns_the_noise_even_if_a_signal_comes_first():
    x, test = 0.01 * noise(3_000_000), detector("energy")
    x[:100_000] *= 2
    x[2_000_000:2_100_000] *= 1.1
    hits = np.flatnonzero(settled(test, from_complex(x)) > test.threshold)
    assert hits * test.geometry.hop_samples == pytest.approx(
        np.linspace(2e6, 2.095e6, len(hits)), abs=1e4
    )
    assert len(hits) >= 18
