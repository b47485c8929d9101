"""The default detector's kernels, each against a few lines of NumPy."""

import numpy as np
import pytest
from compiled import call, call_at
from scipy.stats import beta
from support import RATE, TONES, noise, scene, tones

from rxpipe.blocks.detectors import preamble_search, saturation
from rxpipe.blocks.detectors.auto.screen.measures import new_screen
from rxpipe.blocks.detectors.preamble_search import new_search, search_window
from rxpipe.blocks.kernels import comb, lag_comb, tone_removal
from rxpipe.blocks.kernels.limiter import flatten, limit
from rxpipe.blocks.kernels.line_removal import new_line_remover, remove_lines
from rxpipe.blocks.kernels.sign_caf import count_lags, new_sign_caf, read_block
from rxpipe.blocks.kernels.symbol_fold import new_folder, repetition
from rxpipe.blocks.kernels.toolkit import bits
from rxpipe.blocks.kernels.toolkit.consecutive import cursor_at
from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.kernels.toolkit.lanes import Geometry, raw
from rxpipe.blocks.kernels.toolkit.reference import by_reference
from rxpipe.blocks.kernels.toolkit.vector import LANES, complexes, floats
from rxpipe.blocks.phy.preambles import FAMILIES, preamble_code
from rxpipe.blocks.samples import NATIVE, from_complex, to_complex, to_float


@pytest.mark.parametrize(("size", "span", "summed"), [(320, 1, 1), (4992, 2, 2), (1024, 1, 5)])
@pytest.mark.parametrize("dtype", NATIVE)
def test_the_energy_and_the_caf_of_signs(dtype, size, span, summed):
    samples, lags = (
        from_complex(0.02 * noise(6 * size + 16), dtype),
        size + np.array([-31, 0, 1, 70]),
    )
    caf = by_reference(new_sign_caf(size, span, 6, summed, dict(enumerate(lags)), 16))
    measured, dc = [], (3 - 5j) / 128 * raw(samples).unit_power ** 0.5
    for block in range(6):
        measured.append(call_at(read_block, (caf, block), samples, block * size, size, dc, True))
        if (block + 1) % span == 0:
            call_at(count_lags, (caf, block // span), samples, 0, raw(samples).kind)
    power = (
        abs(to_complex(samples)[: 6 * size].reshape(6, size) - (3 - 5j) / 128) ** 2
        * raw(samples).unit_power
    )
    runs = power[:, : size // 512 * 512].reshape(6, -1, 512).sum(2) if size > 512 else power[:, :1]
    roughness = np.sqrt((np.diff(runs) ** 2).sum(1) * size / 512) / power.sum(1)
    np.testing.assert_allclose(measured, np.transpose([power.sum(1), roughness]), rtol=1e-3)
    sums = sum(to_float(samples)[n : n + 6 * size] - np.array([3, -5]) / 128 for n in range(summed))
    ties = np.resize(bits._TIES, sums.shape) & (dtype.kind != "f")
    s = np.where((sums < 0) | (sums == 0) & (ties == 1), -1, 1) @ [1, 1j]
    for column, lag in enumerate(lags):
        now = np.arange((4 - span) * size, 4 * size) - -lag % 4
        wanted = np.vdot(s[now - lag], s[now]) / 2
        assert caf.sums[3 // span - round(lag / size / span / 2), :, column].tolist() == [
            wanted.real,
            wanted.imag,
        ]


def test_full_scale_samples_do_not_overflow_the_screen():
    caf = by_reference(new_sign_caf(1024, 1, 1, 2, {0: 1}, 16))
    samples = np.full((1040, 2), -32768, np.int16)
    assert call_at(read_block, (caf, 0), samples, 0, 1024, 0j, True) == (2.0**41, 0)


def scores_of(sums):
    """The evidence in 200 spans, whose CAF at the lag L is `sums(L)`, in deviations of noise."""
    screen = by_reference(new_screen(8e8, Geometry(4992, 2, 1), 200))
    caf, table = np.zeros((200, 64), complex), screen.caf.lags
    caf[:, table["column"]] = sums(table["reach"] - table["delay"], table["column"] // 16)
    screen.caf.sums[:] = np.stack([caf.real, caf.imag], 1) * screen.comb.white_variance**0.5
    call(lag_comb.weigh, screen.comb, screen.caf.sums, 200, 0, 200, screen.evidence)
    return screen


def white_sums(lags, seed=0):
    return 2**0.5 * noise(200 * len(lags), seed).reshape(200, -1)


@pytest.mark.parametrize("tone", [0, 3])
def test_the_lag_comb_scores_a_sync_in_deviations_of_noise_whatever_is_steady(tone):
    """A matched sum of n lags in k spans has a mean of sqrt(n k) times each one's size."""
    offset, size, scores = 1.1e-4, 2.0, []

    def sums(lags, families):
        caf = white_sums(lags, len(scores)) + tone * np.exp(2j * np.pi * 0.0123 * lags)
        caf[51:57] += size * (families == 1) * np.exp(2j * np.pi * offset * lags)
        return caf

    for _ in range(20):
        screen = scores_of(sums)
        evidence, step = screen.evidence[107], np.diff(screen.cells["offset"]).max()
        cell = screen.cells[evidence["long_cell"]]
        assert cell["family"] == 1 and abs(cell["offset"] - offset) < step
        scores.append((evidence["short"], evidence["long"]))
    lags = screen.comb.lag_counts[1]
    assert np.mean(scores, 0) == pytest.approx(size * np.sqrt([2 * lags, 6 * lags]), rel=0.15)


def test_in_noise_the_lag_combs_score_is_the_best_of_some_hundred_normal_numbers():
    screens = [scores_of(lambda lags, _, seed=seed: white_sums(lags, seed)) for seed in range(10)]
    scores = np.concatenate([screen.evidence["long"][10:190] for screen in screens])
    assert 2.1 < np.median(scores) < 2.9 and np.mean(scores > 4) < 0.02


@pytest.mark.parametrize("summed", [1, 2, 5])
@pytest.mark.parametrize("dtype", NATIVE)
def test_folding_symbols(dtype, summed):
    period, offset, dc, lags = 331.6, 4e-4, (3 - 5j) / 128, np.rint(331.6 * np.arange(24))
    places = lags.astype(int)[:, None] + np.arange(331 // LANES * LANES)
    x = noise(9000)
    x[places] += 0.2 * noise(places.shape[1], 1) * np.exp(2j * np.pi * offset * lags[:, None])
    samples, folder = from_complex(0.1 * x + dc, dtype), by_reference(new_folder(1000, summed))
    own_dc = dc * raw(samples).unit_power ** 0.5
    got = call_at(repetition, (folder,), samples, 0, 8500, period, offset, own_dc)
    turned = (to_complex(samples)[places] - dc) * np.exp(-2j * np.pi * offset * lags[:, None])
    folds = turned.reshape(3, 8, -1).sum(1)
    sums = sum(folds[:, n : n - LANES] for n in range(summed))
    products = sums[1:] * sums[:-1].conj()
    overlap = np.sum((1 - abs(np.arange(-summed, summed)) / summed) ** 2)
    wanted = abs(products.sum()) / np.sqrt(overlap * np.sum(abs(products) ** 2) / 2)
    assert got == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("dtype", NATIVE)
def test_tone_removal_leaves_only_the_noise(dtype):
    size, blocks = 4992, 6
    samples = from_complex(0.02 * (noise(blocks * size + 16) + tones(blocks * size + 16)), dtype)
    remover, unit = by_reference(tone_removal.new_tone_remover(size, 8)), raw(samples).unit_power
    call(tone_removal.begin_tones, remover, raw(samples).kind, 4e-4 * unit, 41 * 4e-4 * unit)
    for cycles in TONES:  # Their frequencies are known only to a kilohertz.
        call_at(tone_removal.add_tone, (remover, cycles + 1e-6), samples, 0)
    for block in range(blocks):
        power = call_at(tone_removal.remove_tones, (remover,), samples, block * size)
    left = remover.cleaned.view(np.int16).reshape(-1, 2)[:size] @ [1, 1j]
    wanted = (to_complex(samples) - 0.02 * tones(len(samples)))[(blocks - 1) * size :][:size]
    error = left / remover.state["scale"] / unit**0.5 - wanted
    assert np.mean(abs(error) ** 2) < 0.2 * 4e-4 and power / unit == pytest.approx(
        40 * 4e-4, rel=0.03
    )


@pytest.mark.parametrize("dtype", NATIVE)
def test_flat_runs(dtype):
    rails = np.linspace(0.05, 0.3, 200).repeat(128)[:, None]
    samples = from_complex(
        np.clip(0.1 * noise(25_600)[:, None].view("f4"), -rails, rails) @ [1, 1j], dtype
    )
    rows = samples.reshape(200, -1)
    flat = (rows == rows.max(1, keepdims=True)) | (rows == rows.min(1, keepdims=True))
    got = [call_at(saturation.is_flat, (), samples, 128 * n) for n in range(200)]
    assert got == (flat.mean(1) > 0.05).tolist() and 20 < sum(got) < 180


@kernel
def clean(remover, x, size, out):
    """Without lines, limited, and flattened. One function, so that the FFT is compiled once."""
    limit(cursor_at(x, 0), size, floats(out[1]))
    flatten(remover.fft, cursor_at(x, 0), 64, complexes(remover.spectrum), floats(out[2]))
    return remove_lines(remover, cursor_at(x, 0), floats(out[0]))


@pytest.mark.parametrize("size", [768, 10_240, 16_384])
def test_line_removal_the_limiter_and_flattening(size):
    x, out = noise(size), np.empty((3, size), np.complex64)
    remover, wanted = by_reference(new_line_remover(size)), np.fft.fft(x)
    assert not clean(remover, raw(from_complex(x)), size, out)
    lined = raw(from_complex(x + 0.5 * np.exp(2j * np.pi * np.arange(size) / 8)))
    assert clean(remover, lined, size, out)
    got = np.fft.fft(out[0] / lined.gain)
    kept = abs(got) > 1e-2
    assert not kept[size // 8 - 1 : size // 8 + 2].any() and kept.mean() > 0.96
    np.testing.assert_allclose(got[kept], wanted[kept], atol=1e-2)
    x[77] = 1000j
    clean(remover, clicked := raw(from_complex(x)), size, out)
    most = 3.5 * np.minimum(abs(x), 3.5 * abs(x).mean()).mean()
    np.testing.assert_allclose(out[1] / clicked.gain, x * np.minimum(1, most / abs(x)), rtol=1e-4)
    parts = np.fft.fft(x).reshape(-1, 64)
    flat = parts / np.mean(abs(parts) ** 2, 1, keepdims=True) ** 0.5
    np.testing.assert_allclose(out[2], np.fft.ifft(flat.ravel()), atol=1e-5)


def searched(search, samples, start=0):
    return call_at(search_window, (search,), samples, start, 0)


@pytest.mark.parametrize("dtype", NATIVE)
@pytest.mark.parametrize("rate", [900e6, RATE])
def test_the_comb_and_the_code_test(dtype, rate):
    search, family = by_reference(new_search(rate, None, probe=True)), FAMILIES[1]
    samples = from_complex(
        scene(rate=rate, snr=-13, start=0, noise_dbfs=-15).render(0, search.size), dtype
    )
    searched(search, samples)
    match, x = search.match, to_complex(samples).reshape(-1, 1 + search.plan.fft.paired).sum(1)
    (lines, taps), spacing = (
        search.plan.families[["lines", "taps"]][1].tolist(),
        family.symbol_rate / search.bin_hz,
    )
    spectrum = np.fft.fft(x)
    levels = (abs(spectrum) ** 2).reshape(-1, 64).mean(1).repeat(64)
    w = abs(spectrum) ** 2 / levels
    w = np.minimum(w, 5 + comb.LEAK * (w - 5))
    width = 800e3 / search.bin_hz + 1
    harmonics, offsets = np.arange(lines) - lines // 2, (np.arange(2 * np.ceil(width)) - width) / 2
    sums = w[np.rint(harmonics * spacing + offsets[:, None]).astype(int)].sum(1)
    best = match["comb_sums"][1], match["comb_offsets"][1]
    assert best == pytest.approx([sums.max(), offsets[sums.argmax()]], rel=2e-3)
    assert match["energy"] / raw(samples).unit_power == pytest.approx(sum(abs(x) ** 2), rel=1e-4)
    places = harmonics * spacing + match["offset"]
    values = np.exp(-2j * np.pi * np.outer(places, np.arange(len(x)) / len(x) - 0.5)) @ x
    code = np.fft.fft(preamble_code(9))[harmonics % 127]
    response = abs(np.fft.ifft(values * code.conj() / levels[places.astype(int)] ** 0.5)) ** 2
    share = np.convolve(np.tile(response, 2), np.ones(taps), "valid").max() / response.sum()
    assert (search.found["code"], match["share"]) == (9, pytest.approx(share, rel=0.08))
    # It is never below the union bound over places and codes. Allowing for clicks may raise it.
    bound = np.log10(lines * 16 * beta.sf(match["share"], taps, lines - taps))
    assert bound - 0.5 < match["log10_p"] < 0.6 * bound


def test_a_probe_lists_the_tones_and_the_noise_level():
    samples, search = (
        from_complex(noise(16_384) + tones(16_384)),
        by_reference(new_search(RATE, None, True)),
    )
    searched(search, samples)
    listed = (search.match["tones"][: search.match["tone_count"]] + 0.5) % 1 - 0.5
    assert sorted(listed) == pytest.approx(sorted((2 * TONES + 0.5) % 1 - 0.5), abs=2e-6)
    assert search.match["floor"] / raw(samples).unit_power == pytest.approx(1, rel=0.1)


def test_the_edges_of_strong_symbols_are_no_preamble():
    """An edge one symbol from the window's own makes a comb, far beyond the signal's band."""
    x = from_complex(scene(signal="none", rate=200e6, wifi=45, wifi_width=20).render(0, 60_000))
    search, combs, results = by_reference(new_search(200e6, None)), [], []
    for start in range(0, 60_000 - search.size, 5):
        results.append(searched(search, x, start))
        combs.append(
            [
                call(preamble_search.log10_tail, search.tails, n, search.match["comb_sums"][n])
                for n in range(4)
            ]
        )
    assert np.min(combs) < -9.3 and min(results) > -9
