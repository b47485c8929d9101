"""What follows an SFD: the STS, the PHR and the payload, in whichever order and mode they come."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.frames.event_samples import EventSamples
from rxpipe.blocks.frames.sts import sts_steps
from rxpipe.blocks.kernels.rake import Field, Rake, demodulate
from rxpipe.blocks.kernels.toolkit.tracking import time_at
from rxpipe.blocks.phy import bursts, packet
from rxpipe.blocks.phy.fcs import valid_fcs_size
from rxpipe.blocks.phy.modes import Mode
from rxpipe.blocks.phy.packet import HeaderFormat
from rxpipe.blocks.phy.phr import Phr
from rxpipe.blocks.phy.preambles import Family
from rxpipe.blocks.samples import Floats

PRESENT = 0.45
"""Of the amplitude that the preamble's level would give. Devices set each field's power apart."""
ABOVE_NOISE = 6.8
"""Deviations of a PHR's best path. In noise it is about 5, since that path is the best of 2^19."""
BATCH_CHIPS = 2**16


class Contents(NamedTuple):
    sts_packet: int | None
    end_step: int | None
    """None where the frame's own structure does not tell."""
    mode: Mode | None = None
    psdu: bytes | None = None
    fcs_size: int | None = None
    """None unless the FCS holds."""
    has_sts: bool = False
    has_phr: bool = False


class _Header(NamedTuple):
    amplitude: float
    format: HeaderFormat
    readings: list[Phr]
    metrics: Floats
    track: Floats


class _Payload(NamedTuple):
    fcs_size: int | None
    amplitude: float
    mode: Mode
    psdu: bytes | None
    end_step: int
    track: Floats


@cache
def _signs(code: int) -> Floats:
    return np.asarray(1 - 2 * np.resize(bursts.scrambler(code), 2**15 + 512), np.float32)


_bursts = lru_cache(64)(bursts.bursts)
_amplitudes = cache(bursts.amplitudes)


class Demodulator:
    def __init__(
        self, samples: EventSamples, taps: Floats, rake: Rake, family: Family, code: int
    ) -> None:
        self._samples, self._taps, self._rake = samples, taps, rake
        self._family, self._code = family, code

    def __call__(self, track: Floats, step: int) -> Contents:
        """`step` follows the SFD."""
        moved = track.copy()
        if before := self._sts(moved, step):
            track, step = moved, step + before
        header = self._header(track, step)
        if header is None:
            # Nothing after an STS makes it SP3, unless the samples end where a PHR would be.
            whole = before > 0 and self._samples.holds(time_at(track, step + 2048))
            return Contents(3 if whole else None, step if whole else None, has_sts=before > 0)
        payload = self._best_payload(header, step + 2 * header.format.chips)
        if payload is None:
            return Contents(1 if before else None, None, has_sts=before > 0, has_phr=True)
        end, kind = payload.end_step, 1
        if not before:
            after = self._sts(payload.track, end)
            seen = self._samples.holds(time_at(payload.track, end))
            end, kind = end + after, 2 if after else 0 if seen else -1
        known = None if kind < 0 else kind
        return Contents(known, end, payload.mode, payload.psdu, payload.fcs_size, kind > 0, True)

    def _sts(self, track: Floats, step: int) -> int:
        return sts_steps(self._samples, self._taps, track, self._rake, self._family, step)

    def _metrics(
        self, track: Floats, step: int, mode: Mode, count: int, clock: int, rule: str
    ) -> Floats | None:
        """(symbol, 4), in units of one symbol's expected value. None if no signal fits."""
        places = _bursts(mode, self._code, count, clock, rule)
        shape = mode.symbol_chips, mode.n_cpb, mode.pulse_spacing
        field = Field(step, *shape, *places, _signs(self._code), _amplitudes(mode))
        out, each = np.empty((count, 4), np.float32), BATCH_CHIPS // mode.symbol_chips
        for first in range(0, count, each):
            stop = min(count, first + each)
            edges = (step + 2 * mode.symbol_chips * n for n in (first, stop))
            stream = self._samples.stream(self._taps, track, next(edges), next(edges) + 512)
            if not demodulate(stream, track, self._rake, field, (first, stop), out):
                return None
        return out

    def _header(self, track: Floats, step: int) -> _Header | None:
        for group in packet.header_formats(self._family):
            found = []
            for form in group:
                moved, count = track.copy(), form.symbols * form.repeats
                metrics = self._metrics(moved, step, form.mode, count, 0, form.rule)
                if metrics is None:
                    continue
                metrics = metrics[::2] + metrics[1::2] if form.repeats == 2 else metrics
                readings, fit = form.decode(metrics)
                deviation = (self._rake.variance * form.pulses) ** 0.5
                if fit > max(PRESENT * form.pulses, ABOVE_NOISE * deviation):
                    found.append(_Header(fit / form.pulses, form, readings, metrics, moved))
            if found:
                return max(found, key=lambda header: header.amplitude)
        return None

    def _best_payload(self, header: _Header, step: int) -> _Payload | None:
        """At most two readings of the PHR, with three hop rules each."""
        best = None
        for reading in header.readings:
            if not (mode := header.format.payload_mode(reading.rate)):
                continue
            told = len(bursts.hop_rules(header.format.mode)) > 1
            for rule in [header.format.rule] if told else bursts.hop_rules(mode):
                payload = self._payload(header, step, mode, reading.length, rule)
                if payload and payload.fcs_size:
                    return payload
                if payload and (best is None or payload.amplitude > best.amplitude):
                    best = payload
        return best

    def _payload(
        self, header: _Header, step: int, mode: Mode, length: int, rule: str
    ) -> _Payload | None:
        track, count = header.track.copy(), packet.payload_symbols(mode, length)
        end = step + 2 * count * mode.symbol_chips
        # The response begins ahead of the first path, and the last pulses end ahead of the symbol.
        if not length or not self._samples.holds(time_at(track, end - mode.symbol_chips)):
            return _Payload(None, 0.0, mode, None, end, track)
        metrics = self._metrics(track, step, mode, count, header.format.pulses, rule)
        if metrics is None:
            return None
        amplitude = float(metrics.max(1).sum()) / (count * mode.symbol_pulses)
        psdu, corrected = packet.decode(mode, header.metrics, metrics, length)
        # Silence would decode to zeros, whose FCS is zero too.
        size = valid_fcs_size(psdu, mode.hprf) if corrected and amplitude > PRESENT else None
        return _Payload(size, amplitude, mode, psdu, end, track)
