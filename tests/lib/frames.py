"""Frames for the receiver's tests and benchmarks."""

from functools import cache
from typing import NamedTuple

import numpy as np
from support import detector

from rxpipe.blocks.decode.decoder import FrameDecoder, Place
from rxpipe.blocks.decode.description import frame_of, signal_of
from rxpipe.blocks.decoded import DecodedFrame
from rxpipe.blocks.detectors.base import FULL_EFFORT
from rxpipe.blocks.detectors.records import joined
from rxpipe.blocks.phy.bursts import HOP_RULES
from rxpipe.blocks.phy.modes import HPRF_MODES, MODES
from rxpipe.blocks.samples import from_complex
from rxpipe.blocks.sources.array import ArraySource
from rxpipe.blocks.sources.base import Hints
from rxpipe.sim.frames import Frame
from rxpipe.sim.noise import Noise
from rxpipe.sim.transmitters import FrameTransmitter


def random_frame(rng, slowest=0.0):
    """With a payload, in any mode that is no slower than this many Mb/s."""
    modes = [mode for mode in (*MODES, *HPRF_MODES) if mode.mbps > slowest]
    mode = modes[rng.integers(len(modes))]
    codes = (25, 33) if mode.hprf else (9, 25) if mode.prf_mhz > 20 else (1, 9)
    sfds = ["short", "decawave-8", "decawave-16", "4z-2"]
    if mode.hprf or mode.mbps < 0.2:
        sfds = ["4z-1", "4z-2", "4z-3", "4z-4"] if mode.hprf else ["long", "decawave-64"]
    return Frame(
        code=int(rng.integers(*codes)),
        sync=int(rng.choice([16, 32, 64, 128])),
        spacing=64 if mode.prf_mhz < 4 else 16,
        sfd=str(rng.choice(sfds)),
        sp=int(rng.integers(3)) if mode.prf_mhz > 20 and mode.mbps > 6 else 0,
        sts=int(rng.choice([32, 64])),
        segments=int(rng.integers(1, 3)) if mode.hprf else 1,
        mbps=mode.mbps,
        phr=6.81 if (mode.prf_mhz, mode.mbps) == (62.4, 6.81) and rng.random() < 0.3 else 0.85,
        hop=str(rng.choice(HOP_RULES)),
        bytes=int(rng.integers(5, 128 if mode.mbps > 1 else 30 if mode.mbps > 0.2 else 12)),
        fcs=int(rng.choice([2, 4])) if mode.hprf else 2,
    )


def in_noise(frame, link, seed, lead=50e-6):
    """The samples, with 50 us or more of unit noise on each side, and the transmitter."""
    start = link.rate * (lead + 137.3e-9 * (seed % 251))
    transmitter = FrameTransmitter(frame, link, seed, start=start)
    signal = np.zeros(round(start + transmitter.burst_samples + 60e-6 * link.rate), np.complex64)
    for part in (transmitter, Noise(1, seed)):
        part.apply(signal, 0)
    return signal, transmitter


class Reception(NamedTuple):
    """A decoded frame, with what a detection would say of it."""

    received: DecodedFrame
    signal: object
    frame: object


@cache
def _tools(rate, center_freq):
    source = ArraySource(np.zeros(1, np.complex64), Hints(rate, center_freq))
    test = detector("preamble", rate, pfa=1e-4, **({"freq": center_freq} if center_freq else {}))
    return source, test, FrameDecoder(source)


def frames_at(samples, rate, start, stop, center_freq=None, choose=lambda candidates: candidates):
    """The frames at this place, from the chosen candidates of `preamble` and `auto`, however
    faint."""
    source, test, decoder = _tools(rate, center_freq)
    source.samples = samples = from_complex(samples) if samples.ndim == 1 else samples
    hop, count = test.geometry.hop_samples, test.geometry.windows_in(len(samples))
    wanted = range(max(0, round(start) // hop - 1), min(count, round(stop) // hop))
    place = Place(round(start), round(stop), range(len(samples)), True)
    candidates = joined(
        [test.score(samples, 0, wanted, FULL_EFFORT).candidates, decoder.search(place)]
    )
    return [
        Reception(each, signal_of(each, False), frame_of(each, rate, False))
        for each in decoder.decode(place, choose(candidates), separates=False)
        if each.start < stop and start < each.end
    ]


def place_of(transmitter):
    _, start = next(transmitter.bursts(0, 2**40))
    return start, start + transmitter.burst_samples


def rmarker_error(start_sample, frame, transmitter):
    """In seconds."""
    true = place_of(transmitter)[0] + transmitter.rmarker_samples
    return (start_sample - true) / transmitter.link.rate + frame.rmarker_offset_s
