"""Frames beside neighbours that come and go."""

from dataclasses import replace

import numpy as np
import pytest
from frames import place_of, rmarker_error
from neighbours import under_wifi
from scipy.stats import binom
from support import RATE

import rxpipe
from rxpipe.blocks.samples import from_complex
from rxpipe.sim.frames import PRESETS
from rxpipe.sim.neighbours import Wifi
from rxpipe.sim.noise import Noise
from rxpipe.sim.transmitters import FrameTransmitter, Link

RUNS = 60


def at_least(share):
    """The fewest of RUNS that this share gives, 99 times in 100."""
    return binom.ppf(0.01, RUNS, share)


@pytest.mark.parametrize("channel", [None, "cm1"])
def test_payloads_decode_and_are_timed_wherever_wifi_starts(channel):
    outcomes = [under_wifi(seed, channel=channel) for seed in range(RUNS)]
    assert sum(each.decoded for each in outcomes) >= at_least(0.98)
    assert sum(each.is_timed for each in outcomes) >= at_least(0.95 if channel else 0.99)


def test_wifi_gives_no_bytes_to_a_frame_without_a_payload():
    outcomes = [under_wifi(seed, sp=3) for seed in range(RUNS)]
    assert not any(each.has_bytes for each in outcomes)
    assert {each.sts_packet for each in outcomes} <= {3, None}
    assert sum(each.sts_packet == 3 for each in outcomes) >= at_least(0.95)


@pytest.mark.parametrize("seed", range(5))
def test_steady_wifi_does_not_move_rmarker(seed):
    outcome = under_wifi(seed, above=15, start=0.0)
    assert outcome.decoded and abs(outcome.error) < 0.5e-9


@pytest.mark.parametrize(
    ("rate", "snr", "width", "level", "tone"), [(RATE, 5, 80, 30, 0), (737.28e6, -8, 20, 9, 40)]
)
def test_a_neighbour_that_starts_after_the_sync(rate, snr, width, level, tone):
    """The second case is a weak frame beside the tone that an X410 hears."""
    x, frame = np.zeros(round(1700e-6 * rate), np.complex64), replace(PRESETS["fira"], sp=0)
    link = Link(rate, 10 ** (snr / 10), carrier_offset=30e3, clock_ppm=30e3 / 6489.6)
    senders = [FrameTransmitter(frame, link, n, (80 + 400 * n) * 1e-6 * rate) for n in range(4)]
    for n, sender in enumerate(senders):
        (start, end), alone = place_of(sender), np.zeros_like(x)
        sender.apply(alone, 0)
        first = round(start + sender.rmarker_samples + 22e-6 * rate if n % 2 else start - 4e4)
        part = slice(first, round(end + 4e4))
        x[: part.stop] += alone[: part.stop]
        x[part] += Wifi(10 ** (level / 10), rate, n, width, -95e6).back_to_back(len(x[part]))
    x += tone**0.5 * np.exp(-2j * np.pi * 232.96e6 / rate * np.arange(len(x)))
    Noise(1, 0).apply(x, 0)
    found = [each for each in rxpipe.detect(from_complex(x / 400), rate) if each.frame]
    assert [each.frame.psdu for each in found] == [each.psdu(0).hex() for each in senders]
    for each, sender in zip(found, senders, strict=True):
        assert abs(rmarker_error(each.start_sample, each.frame, sender)) < 0.5e-9
