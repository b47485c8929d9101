"""What the decoder learns of a frame, and hands to the assembler."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.samples import Complexes

NONE = -1


class DecodedFrame(NamedTuple):
    """Times are positions in the source. NONE stands for a number that is not known."""

    start: int
    sync_end: int
    preamble_end: int
    end: int
    whole: bool
    """Whether `end` is the frame's own, or only as far as it could be followed."""
    family: int
    code: int
    code_mismatch: bool
    """The code is only the best of many that do not fit, so all that rests on it is wrong."""
    is_off_channel: bool
    """Its band lies at the channel's edge, so it counts as a mismatch too."""
    exceeds_channel: bool
    """Its band is wider than the channel, so its centre may lie on the next one."""
    sfd_misfit: bool
    """Its symbols fit none of the known SFDs."""
    has_collision: bool
    """Whether there are signs of another frame under it, which has not been read."""
    rest_before: float
    rest_in_sync: float
    rest_after: float
    """The power that is not its own, just before it, in its SYNC and just after it. All three are
    0 where that cannot show another frame: in a slice, and beside interference."""
    snr: float
    signal: float
    """The power of its SYNC, relative to full scale."""
    power: float
    """Likewise the mean power of its samples, with the noise and all else in the band."""
    offset_hz: float
    clock_error: float
    chip_samples: float
    sync_symbols: int
    sfd: int
    rmarker: float
    """RMARKER lies so many samples after `start`."""
    rmarker_error: float
    """It lies within so many seconds of that, nine times in ten."""
    first_path: float
    """The first path's place among `taps`."""
    sts_chips: int
    """The STS's length with its silent units, or 0."""
    sts_packet: int
    header_mode: int
    """The PHR's mode, which like `mode` is a place in ALL_MODES."""
    phr_word: int
    hop_rule: int
    mode: int
    payload_amplitude: float
    """As a share of the SYNC's. It is 1 unless the FCS holds."""
    length: int
    """The PSDU's length in bytes, or 0."""
    fcs_size: int
    """0 unless the FCS holds."""
    psdu: bytes
    taps: Complexes
    """Its impulse response, relative to full scale. With the bytes, it rebuilds the frame."""
    clipped: bool = False
    has_image: bool = False
    """Whether it was also received at the opposite offset."""

    @property
    def is_timed(self) -> bool:
        """Whether it has an RMARKER."""
        return self.sfd != NONE and not self.code_mismatch


FRAME = np.dtype(list(DecodedFrame.__annotations__.items())[:-4], align=True)
"""Its numbers, as a record that compiled code fills."""
