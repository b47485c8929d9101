"""Frames as a radio hears them in a slice of the channel. The benchmarks use them too."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import third_party
from frames import in_noise, place_of, rmarker_error
from scipy import fft

import rxpipe
from rxpipe.blocks.phy.channels import BEST_SLICE_OFFSET
from rxpipe.blocks.samples import from_complex
from rxpipe.sim.channels import DIRECT, MODELS
from rxpipe.sim.frames import Frame
from rxpipe.sim.transmitters import FrameTransmitter, Link

CARRIER = 3993.6e6
MEASURED_LEAD = 7 / third_party.RATE
"""A measured channel's taps begin this long before its first path's peak, to within half a tap."""


def frame_in(mode, rng, **more):
    """Of 24 bytes and 64 symbols unless told otherwise, with any code that the mode may have."""
    codes = (25, 33) if mode.hprf else (9, 25) if mode.prf_mhz > 20 else (1, 9)
    usual = {
        "code": int(rng.integers(*codes)),
        "sync": 64,
        "spacing": 64 if mode.prf_mhz < 4 else 16,
        "sfd": "long" if mode.mbps < 0.2 else "4z-2" if mode.hprf or more.get("sp") else "short",
        "mbps": mode.mbps,
        "bytes": 24,
    }
    return Frame(**usual | more)


class Heard(NamedTuple):
    sent: FrameTransmitter
    found: rxpipe.Detection | None
    lead: float

    @property
    def decoded(self):
        """Or, for a frame with no bytes, whether it is known as such."""
        if not (self.found and self.found.frame):
            return False
        if self.sent.frame.sp == 3:
            return self.found.signal.sts_packet == 3
        return bool(self.found.frame.fcs_ok) and self.found.frame.psdu == self.sent.psdu(0).hex()

    @property
    def is_whole(self):
        """Whether its packet type is right, and its duration to within 3 us."""
        if not (self.found and self.found.frame):
            return False
        late = self.found.duration_s - self.sent.burst_samples / self.sent.link.rate
        return self.found.signal.sts_packet == self.sent.frame.sp and abs(late) < 3e-6

    @property
    def error(self):
        """Of RMARKER, in seconds."""
        return abs(rmarker_error(self.found.start_sample, self.found.frame, self.sent) - self.lead)


def hear(frames, rate, snr, seed, channel, data=None, tuning=BEST_SLICE_OFFSET):
    """Each frame through its own channel and crystal, and all through the whole pipeline.

    `channel` is `measured`, `one path` or the name of a model. `tuning` counts from the carrier.
    """
    rng, pieces, senders, position = np.random.default_rng(seed), [], [], 0
    for frame in frames:
        ppm, own_seed = rng.uniform(-20, 20), int(rng.integers(2**31))
        if channel == "measured":
            link = third_party.measured_link(data, own_seed, snr, rate)
        else:
            rays = DIRECT if channel == "one path" else MODELS[channel].draw(rng)
            link = Link(rate, 10 ** (snr / 10), rays=rays)
        link = replace(link, carrier_offset=1e-6 * ppm * CARRIER - tuning, clock_ppm=ppm)
        signal, sender = in_noise(frame, link, own_seed, 150e-6)
        senders.append(FrameTransmitter(frame, link, own_seed, position + place_of(sender)[0]))
        pieces.append(signal)
        position += len(signal)
    found = list(rxpipe.detect(np.concatenate(pieces), rate, freq=CARRIER + tuning, threads=1))
    lead, heard = MEASURED_LEAD * (channel == "measured"), []
    for sender in senders:
        start, stop = place_of(sender)
        own = [each for each in found if each.start_sample < stop and start < each.end_sample]
        heard.append(Heard(sender, own[0] if len(own) == 1 else None, lead))
    return heard


def dw1000_slice(data, rate, tuning):
    """The real frame as cs8, from a radio whose filter is flat over 80% of its rate."""
    wide = np.fromfile(data / "uwb/dw1000_frame.cf32", np.complex64)
    # With this length, every rate and tuning here is a whole number of bins.
    wide = np.pad(wide, (100_000, 399_360 - 100_000 - len(wide)))
    count, shift = (round(each * len(wide) / third_party.RATE) for each in (rate, tuning))
    bins = np.rint(fft.fftfreq(count) * count).astype(int)
    kept = fft.ifft(fft.fft(wide)[bins + shift] * np.clip(5 - 10 * abs(bins) / count, 0, 1))
    rng = np.random.default_rng(0)
    kept = 0.3 * kept / np.abs(kept).max() + 0.01 * rng.standard_normal(2 * count).view(complex)
    return from_complex(kept.astype(np.complex64), np.dtype(np.int8))
