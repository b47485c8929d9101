"""The blind receiver for one frame: from a candidate to what a message says of it."""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.detectors.preamble_search import MAX_OFFSET, Candidate, PreambleSearch
from rxpipe.blocks.frames import channel, mac
from rxpipe.blocks.frames.demodulate import Contents, Demodulator
from rxpipe.blocks.frames.event_samples import EventSamples
from rxpipe.blocks.frames.excision import Excision
from rxpipe.blocks.frames.first_path import first_path
from rxpipe.blocks.frames.sync import Sync, Synchroniser, taps_for
from rxpipe.blocks.kernels.toolkit.tracking import time_at
from rxpipe.blocks.messages import Frame, ImpulseResponse, Signal
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.samples import Complexes, decibels

ALONE_LOG10_P = -7.0
"""With no SFD to confirm it, a candidate must be this unlikely in noise."""
SAME_OFFSET_HZ = 20e3
FIELDS = {0: ["payload"], 1: ["sts", "payload"], 2: ["payload", "sts"], 3: ["sts"]}


class Wanted(NamedTuple):
    decode: bool = True
    cir: bool = False


class Received(NamedTuple):
    start: int
    sync_end: int
    end: int
    whole: bool
    """Whether `end` is the frame's own, or only as far as it could be followed."""
    signal: Signal
    frame: Frame | None
    clock_error: float

    def moved(self, by: int) -> "Received":
        return self._replace(start=self.start + by, sync_end=self.sync_end + by, end=self.end + by)

    def is_same(self, other: "Received", slack: float) -> bool:
        """Whether both are one frame. A weak SYNC may be found in pieces, up to `slack` apart."""
        a, b = self.signal, other.signal
        offsets = a.carrier_offset_hz, b.carrier_offset_hz
        apart = max(self.start, other.start) - min(self.sync_end, other.sync_end)
        return (
            a.family == b.family
            and (a.code_index == b.code_index or not (a.code_index and b.code_index))
            and (
                offsets[0] is None
                or offsets[1] is None
                or abs(offsets[0] - offsets[1]) < SAME_OFFSET_HZ
            )
            and apart < (0 if min(self, other, key=lambda each: each.start).frame else slack)
        )


def receive(
    samples: EventSamples, search: PreambleSearch, found: Candidate, window: range, wanted: Wanted
) -> Received | None:
    samples.cut(None if search.narrow else Excision.needed_for(found.levels))
    sync = Synchroniser(samples, search, found)(window)
    if sync is None or not (sync.sfd or found.log10_p < ALONE_LOG10_P):
        return None
    response = sync.response
    path, contents, frame = 0.0, Contents(None, None), None
    if not search.narrow:
        cut = samples.excision.share if samples.excision else 0.0
        path = first_path(
            response.taps,
            response.variance / response.symbols,
            max(1.0, CHIP_RATE / search.rate),
            cut,
        )
    start = max(samples.first, round(time_at(sync.track, sync.first_step + path)))
    if sync.sfd and found.code:
        density = 2e6 * found.family.prf_mhz / CHIP_RATE
        rake = channel.rake_of(response, sync.noise, density)
        demodulator = Demodulator(
            samples, taps_for(search.rate, False), rake, found.family, found.code
        )
        contents = demodulator(sync.track, sync.end_step)
        offset = (time_at(sync.track, sync.end_step + path) - start) / search.rate
        frame = _frame(offset, contents if wanted.decode else Contents(None, None))
        frame.cir = _impulse_response(response.taps, path) if wanted.cir else None
    sync_end, end = (
        round(time_at(sync.track, step + path))
        for step in (sync.sync_end_step, contents.end_step or sync.end_step)
    )
    end = samples.clamp(end)
    if end <= start:
        return None
    whole = contents.end_step is not None
    return Received(
        start, sync_end, end, whole, _signal(found, sync, contents), frame, sync.clock_error
    )


def _signal(found: Candidate, sync: Sync, contents: Contents) -> Signal:
    family, mode, snr = found.family, contents.mode, decibels(sync.snr)
    seen = ["sts"] * contents.has_sts + ["payload"] * contents.has_phr
    # Without the code, the offset is known only to within a symbol rate.
    offset_known = found.code or family.symbol_rate > 2 * MAX_OFFSET
    return Signal(
        family=family.name,
        code_length=family.code_length,
        spacing=family.spacing,
        code_index=found.code,
        fields=[
            "preamble",
            *(seen if contents.sts_packet is None else FIELDS[contents.sts_packet]),
        ],
        payload_mbps=mode.mbps if mode else None,
        snr_db=None if snr is None else round(snr, 1),
        carrier_offset_hz=round(sync.offset_hz, -1) + 0.0 if offset_known else None,
        prf_mhz=mode.prf_mhz
        if mode
        else None
        if family.hprf and contents.sts_packet != 3
        else family.prf_mhz,
        sync_symbols=sync.sync_symbols,
        sfd=sync.sfd,
        sts_packet=contents.sts_packet,
    )


def _frame(rmarker_offset: float, contents: Contents) -> Frame:
    psdu, size = contents.psdu, contents.fcs_size
    return Frame(
        rmarker_offset_s=round(rmarker_offset, 13),
        psdu=psdu.hex() if psdu else None,
        fcs_ok=size is not None if psdu else None,
        mac=mac.parse(psdu[:-size]) if psdu and size else None,
    )


def _impulse_response(taps: Complexes, path: float) -> ImpulseResponse:
    """Scaled and turned so that its strongest tap is 1."""
    scaled = (taps / taps[np.abs(taps).argmax()]).astype(complex).round(3) + 0.0
    return ImpulseResponse(
        step_s=0.5 / CHIP_RATE,
        first_path=round(path, 3),
        real=scaled.real.tolist(),
        imag=scaled.imag.tolist(),
    )
