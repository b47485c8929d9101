from itertools import combinations, product

import numpy as np
import pytest
import third_party as real
from compiled import call
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from rxpipe.blocks.phy import convolutional, phr, reed_solomon
from rxpipe.blocks.phy.bursts import scrambler
from rxpipe.blocks.phy.fcs import fcs, valid_fcs_size

REAL_PSDU = bytes.fromhex("618873f2f002000100004044")


def fcs_size(psdu):
    return call(valid_fcs_size, np.frombuffer(psdu, np.uint8), True)


def readings(word, hprf):
    return [each for n in range(2) if (each := call(phr.decode, word, hprf, n)).length >= 0]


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


def test_a_real_frames_header_parity_and_fcs():
    assert phr.encode(phr.Phr(12, 2), False, 128, True) == 0b1000011001001111110
    bits = np.unpackbits(np.frombuffer(REAL_PSDU, np.uint8), bitorder="little")
    parity = reed_solomon.encode(bits)[96:].reshape(8, 6) @ (1 << np.arange(6))
    assert parity.tolist() == [59, 50, 11, 41, 1, 10, 0, 45]
    assert (fcs_size(REAL_PSDU), fcs_size(REAL_PSDU[1:])) == (2, 0)


@given(st.binary(min_size=1, max_size=40), st.sampled_from([2, 4]))
def test_the_compiled_checks_accept_what_the_encoders_write(body, size):
    assert fcs_size(body + fcs(body, size)) == size or not any(body)
    assert fcs_size(bytes([body[0] ^ 1]) + body[1:] + fcs(body, size)) != size


def test_the_check_values_of_both_crcs():
    assert (fcs(b"123456789").hex(), fcs(b"123456789", 4).hex()) == ("8921", "2639f4cb")


@pytest.mark.parametrize(
    ("fields", "hprf"), [(phr.Phr(99, 1), False), (phr.Phr(700, 2), False), (phr.Phr(4000), True)]
)
def test_the_phr_corrects_one_error_and_is_never_misread_with_two(fields, hprf):
    word = phr.encode(fields, hprf, 64, False)
    assert all(fields in readings(word ^ 1 << bit >> 1, hprf) for bit in range(20))
    if hprf:  # Elsewhere, two errors can look like the extended PHR.
        pairs = combinations(range(19), 2)
        assert not any(readings(word ^ 1 << a ^ 1 << b, hprf) for a, b in pairs)


@given(st.integers(1, 130), st.integers(0, 6), st.integers(0, 2**32))
def test_reed_solomon_corrects_four_symbols(length, errors, seed):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, 8 * length, np.uint8)
    coded = reed_solomon.encode(bits)
    in_last_block = (len(coded) - 1) % 378 + 1
    for symbol in rng.choice(in_last_block // 6, errors, replace=False):
        coded[len(coded) - 6 * symbol - 6 :][:6] ^= (
            rng.integers(1, 64, 1, np.uint8) >> np.arange(6, dtype=np.uint8) & 1
        )
    whole = call(reed_solomon.decode, reed_solomon.new_work(), coded, got := np.empty_like(bits))
    assert (whole and np.array_equal(got, bits)) == (errors <= 4)


@pytest.mark.parametrize("constraint", [3, 7])
def test_viterbi_finds_the_best_of_all_words(constraint):
    words = np.array(list(product((0, 1), repeat=10)), np.uint8)
    symbols = np.array([convolutional.encode(word, constraint) for word in words])
    for seed in range(20):
        metrics = np.random.default_rng(seed).standard_normal((10, 4), np.float32)
        trellis, bits = convolutional.new_trellis(constraint, 10), np.empty(10, np.uint8)
        total = call(convolutional.decode, trellis, metrics, False, bits)
        sums = metrics[np.arange(10), symbols].sum(1)
        assert (bits.tolist(), total) == (words[sums.argmax()].tolist(), pytest.approx(sums.max()))


@pytest.mark.parametrize("constraint", [3, 7, None], ids=["short", "long", "uncoded"])
def test_viterbi_allows_for_the_overlaps_of_earlier_symbols(constraint):
    words = np.array(list(product((0, 1), repeat=10)), np.uint8)
    if constraint:
        symbols = np.array([convolutional.encode(word, constraint) for word in words])
        trellis = convolutional.new_trellis(constraint, 10, 2)
    else:
        symbols, trellis = words.reshape(-1, 5, 2) @ [2, 1], convolutional.new_uncoded_trellis(5, 2)
    places, padded = np.arange(symbols.shape[1]), np.pad(symbols, ((0, 0), (2, 0)))
    for seed in range(10):
        metrics = np.random.default_rng(seed).standard_normal((len(places), 36), np.float32)
        call(convolutional.decode, trellis, metrics, False, bits := np.empty(10, np.uint8))
        columns = symbols, 4 + 4 * padded[:, 1:-1] + symbols, 20 + 4 * padded[:, :-2] + symbols
        sums = sum(metrics[places, each].sum(1) for each in columns)
        assert bits.tolist() == words[sums.argmax()].tolist()


def test_the_encoder_matches_an_independent_generator_pulse_for_pulse(data):
    """Our pulses, through one fitted filter, leave less of their samples than half a pulse."""
    for path, entry, frame in real.modes(data):
        theirs = np.fromfile(path, np.int8).astype(np.float32).view(np.complex64)
        scale = 998.4e6 / entry["rate"]
        theirs = resample_poly(theirs, round(5 * scale), 5)[round(scale * entry["start"]) + 2 :: 2]
        (chips, signs), length = frame.pulses(np.random.default_rng(0), frame.psdu)
        assert 2 * length == round(scale * (entry["end"] - entry["start"])), path.name
        ours, sync = np.zeros(length), slice(frame.rmarker_chips)
        ours[chips] = signs
        peak = theirs[sync] @ ours[sync] / (ours[sync] @ ours[sync])
        theirs = (theirs[:length] / peak).real
        other = frame.pulses(np.random.default_rng(1), frame.psdu)[0].signs
        in_sts = chips[np.isin(chips // 4, chips[other != signs] // 4)]
        if len(in_sts):  # Its signs come from a key.
            in_sts = chips[(chips > in_sts[0] - 256) & (chips < in_sts[-1] + 256)]
            ours[in_sts] = np.sign(theirs[in_sts])
        delayed = np.transpose([np.roll(ours, delay) for delay in range(-4, 7)])
        left = theirs - delayed @ np.linalg.lstsq(delayed, theirs)[0]
        assert np.abs(left).max() < 0.4, path.name
