"""What a recording holds."""

from dataclasses import dataclass

import numpy as np

from rxpipe.blocks.clock import format_time
from rxpipe.blocks.samples import clipped_share, to_float
from rxpipe.blocks.sources.recording import Recording
from rxpipe.blocks.units import decibels

PROBES, PROBE_SAMPLES = 256, 2**14


@dataclass(frozen=True)
class RecordingFacts:
    file: str
    datatype: str
    rate: float
    center_freq: float | None
    time: str | None
    samples: int
    duration_s: float
    samples_probed: int
    """The levels rest on this many samples, spread evenly."""
    power_dbfs: float | None
    peak_dbfs: float | None
    dc_dbfs: float | None
    clipping: float
    non_finite: float
    gaps: list[dict[str, int | str | None]]


def facts_of(recording: Recording) -> RecordingFacts:
    length = recording.length
    starts = range(0, length, max(PROBE_SAMPLES, length // PROBES))
    stored = np.concatenate(
        [recording.view(start, min(length, start + PROBE_SAMPLES)) for start in starts]
    )
    x = to_float(stored).astype(float)
    finite = np.isfinite(x).all(axis=1)
    x = x[finite] if finite.any() else np.zeros((1, 1))
    power = (x**2).sum(axis=1)
    gaps, lost = [], 0
    for capture in recording.captures:
        if gap := capture.gap:
            gaps.append(
                {
                    "start_sample": capture.position + lost,
                    "lost_samples": gap.lost,
                    "cause": gap.cause,
                }
            )
            lost += gap.lost or 0
    began = recording.captures[0].mark.time_ns
    return RecordingFacts(
        file=recording.name.encode(errors="replace").decode(),
        datatype=recording.sample_type.name,
        rate=recording.rate,
        center_freq=recording.center_freq,
        time=None if began is None else format_time(began),
        samples=length,
        duration_s=length / recording.rate,
        samples_probed=len(stored),
        power_dbfs=decibels(power.mean()),
        peak_dbfs=decibels(power.max()),
        dc_dbfs=decibels((x.mean(axis=0) ** 2).sum()),
        clipping=clipped_share(stored),
        non_finite=float(1 - finite.mean()),
        gaps=gaps,
    )
