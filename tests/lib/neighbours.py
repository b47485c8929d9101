"""Frames with Wi-Fi that starts anywhere, for tests and benchmarks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from frames import in_noise, place_of, rmarker_error
from support import RATE

import rxpipe
from rxpipe.blocks.samples import from_complex
from rxpipe.sim.channels import MODELS
from rxpipe.sim.frames import PRESETS
from rxpipe.sim.neighbours import Wifi
from rxpipe.sim.transmitters import Link


class Outcome(NamedTuple):
    detections: int
    decoded: bool
    has_bytes: bool
    sts_packet: int | None
    error: float
    stated_error: float

    @property
    def is_timed(self):
        return abs(self.error) <= max(0.5e-9, self.stated_error)


def under_wifi(seed, sp=0, channel=None, snr=5.0, above=17.0, start=None):
    """80 or 160 MHz of it lies anywhere in the channel, and starts before the frame or within
    it."""
    rng = np.random.default_rng(seed)
    ppm, width = rng.uniform(-20, 20), int(rng.choice([80, 160]))
    link = Link(RATE, 10 ** (snr / 10), carrier_offset=6.5e3 * ppm, clock_ppm=ppm)
    link = replace(link, rays=MODELS[channel].draw(rng)) if channel else link
    x, sender = in_noise(replace(PRESETS["fira"], sp=sp, bytes=20), link, seed, lead=100e-6)
    begins, ends = place_of(sender)
    first = round(rng.uniform(begins - 40e-6 * RATE, ends) if start is None else start * RATE)
    count = min(len(x) - first, round(rng.uniform(60e-6, 300e-6) * RATE))
    offset = rng.uniform(-1, 1) * (250 - width / 2) * 1e6
    x[first : first + count] += Wifi(
        10 ** ((snr + above) / 10), RATE, seed, width, offset
    ).back_to_back(count)
    found = list(rxpipe.detect(from_complex(x / 200, np.dtype("i2")), RATE))
    best = next((each for each in found if each.frame), None)
    if not best:
        return Outcome(len(found), False, False, None, np.inf, 0.0)
    frame = best.frame
    decoded = bool(frame.fcs_ok) and frame.psdu == sender.psdu(0).hex()
    error = rmarker_error(best.start_sample, frame, sender)
    return Outcome(
        len(found), decoded, bool(frame.psdu), best.signal.sts_packet, error, frame.rmarker_error_s
    )
