"""Telling the user, once each, what the frames show to be wrong with the set-up."""

import logging

from rxpipe.blocks.decode.demodulate import ALL_MODES
from rxpipe.blocks.decoded import DecodedFrame
from rxpipe.blocks.phy.channels import BEST_SLICE_OFFSET, SLICE_BELOW, slice_offset
from rxpipe.blocks.units import si
from rxpipe.engine.decode_job import Decoded

log = logging.getLogger(__name__)

CODE_RATE = 16e6
"""A slice this wide, at an SNR of 0 dB, has lines enough for the right code to stand out."""
NEAR_CENTRE_HZ, CANCELLING_PULSES = 40e6, range(2, 9)
"""This near a channel's centre, a burst of so many pulses often adds up to nothing in a slice."""
AMPLE_SYMBOL_SNR = 5.0
"""With this much energy in a symbol, over the noise density, noise is not why a payload fails."""
IMAGE = (
    "a frame comes with its mirror image, which is left out: I and Q differ in delay, gain or "
    "phase, as with cables of unequal length"
)
NEXT_CHANNEL = (
    "a frame lies at the edge of the band, so it gets no code or time: it is probably on the next "
    "channel, and leaks through the filter"
)
NEAR_CENTRE = (
    "a payload failed because the radio is tuned near the channel's centre, where short bursts "
    f"cancel. Tune {si(BEST_SLICE_OFFSET, 'Hz')} above or below it, as --channel does"
)
UNKNOWN_SFD = (
    "a frame's SFD is none of the known ones, or is disturbed, so it gets no time or bytes"
)


class SetupHints:
    def __init__(self, rate: float) -> None:
        self._rate, self._setup_is_known = rate, False
        self._told: set[str] = set()

    def check_setup(self, result: Decoded) -> None:
        """Take the result of one of a run's first jobs, which looked for a wrong rate."""
        frames = result.frames
        if self._setup_is_known:
            return
        if any(each.fcs_size for each in frames):
            self._setup_is_known = True
        elif result.fitting_rate:
            self._setup_is_known = True
            fitting, stated = si(result.fitting_rate, "S/s", 4), si(self._rate, "S/s", 7)
            log.warning("the preamble fits %s, not %s: check --rate", fitting, stated)
        elif frames and all(map(self._should_have_fitted, frames)):
            self._setup_is_known = True
            log.warning(
                "a preamble fits no code: if the samples are not centred on the channel, give "
                "their own centre as --freq"
            )

    def _should_have_fitted(self, found: DecodedFrame) -> bool:
        """Whether it fits no code, although the samples are good enough to tell."""
        shows_code = self._rate >= SLICE_BELOW or (
            self._rate >= CODE_RATE and found.snr * self._rate > CODE_RATE
        )
        return found.code_mismatch and shows_code and not (found.clipped or found.is_off_channel)

    def check_frames(self, result: Decoded, tuned_freq: float | None) -> None:
        """A collision or clipping can spoil an SFD too, so only a lone frame's is told of."""
        if self._rate < SLICE_BELOW and NEAR_CENTRE not in self._told:
            self._check_tuning(result, tuned_freq)
        for frame in (frames := result.frames):
            if frame.has_image:
                self._tell(IMAGE)
            if frame.is_off_channel:
                self._tell(NEXT_CHANNEL)
            is_clear = len(frames) == 1 and not (frame.clipped or frame.code_mismatch)
            if is_clear and frame.sfd_misfit and not frame.is_timed:
                self._tell(UNKNOWN_SFD)

    def _tell(self, cause: str) -> None:
        if cause not in self._told:
            self._told.add(cause)
            log.warning(cause)

    def _check_tuning(self, result: Decoded, tuned_freq: float | None) -> None:
        is_centred = abs(slice_offset(tuned_freq)) < NEAR_CENTRE_HZ
        if is_centred and any(map(self._may_have_cancelled, result.frames)):
            self._tell(NEAR_CENTRE)

    def _may_have_cancelled(self, found: DecodedFrame) -> bool:
        frame = found
        if frame.fcs_size or not frame.length or frame.code_mismatch or found.clipped:
            return False
        mode = ALL_MODES[frame.mode]
        is_strong = frame.snr * self._rate > AMPLE_SYMBOL_SNR * mode.symbol_rate
        # Off the centre, a payload needs about a sample for each bit.
        could_decode = self._rate > 1e6 * mode.mbps
        return mode.n_cpb in CANCELLING_PULSES and is_strong and could_decode
