"""A scene's samples as they are stored, and the truth about its frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Samples, SampleType, from_complex, to_complex
from rxpipe.blocks.sinks.sigmf import MAX_ANNOTATIONS
from rxpipe.blocks.units import si
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings

CHUNK_SAMPLES = 2**20
MOST_SAMPLES = 250_000_000


@dataclass(frozen=True)
class Simulation:
    samples: NDArray[np.complex64]
    """With a full scale of 1, and rounded as the `format` would store them."""
    rate: float
    center_freq: float
    truth: list[dict[str, Any]]
    """For each frame, in order of time."""


class SentFrame(NamedTuple):
    start: int
    stop: int
    comment: str
    carrier_offset: float
    truth: dict[str, object]


def shape_of(settings: SceneSettings) -> tuple[SampleType, int]:
    """The type of its samples, and their number."""
    kind, length = SampleType.parse(settings.format), round(settings.duration * settings.rate)
    if not kind.is_complex:
        raise InputError(f"the simulator writes complex samples, and {settings.format} is real")
    if not length:
        raise InputError("--duration is shorter than one sample")
    return kind, length


def frames_sent(scene: Scene) -> list[SentFrame]:
    _, length = shape_of(scene.settings)
    bursts = chain.from_iterable(each.bursts(0, length) for each, _ in scene.transmitters)
    if next(islice(bursts, MAX_ANNOTATIONS, None), None):
        raise InputError(
            f"more than {MAX_ANNOTATIONS:,} frames: shorten --duration or lengthen --period"
        )
    frames = (
        SentFrame(
            round(began),
            min(length, round(began + sender.burst_samples)),
            comment,
            sender.link.carrier_offset,
            sender.truth(burst, began),
        )
        for sender, comment in scene.transmitters
        for burst, began in sender.bursts(0, length)
    )
    return sorted(frames, key=lambda each: each.start)


def stored_chunks(scene: Scene) -> Iterator[tuple[int, Samples]]:
    """Each with its first index."""
    kind, length = shape_of(scene.settings)
    for start in range(0, length, CHUNK_SAMPLES):
        signal = scene.render(start, min(CHUNK_SAMPLES, length - start))
        yield start, from_complex(signal, kind.scalar)


def simulation_of(scene: Scene) -> Simulation:
    settings, (_, length) = scene.settings, shape_of(scene.settings)
    if length > MOST_SAMPLES:
        raise InputError(
            f"the samples would need {si(8 * length, 'B', 3)} of memory, and the limit is "
            f"{si(8 * MOST_SAMPLES, 'B')}: shorten the duration, giving a unit like '5ms', or let "
            "`rxpipe simulate` write a file"
        )
    truth = [
        {"start_sample": each.start, "end_sample": each.stop, "comment": each.comment, **each.truth}
        for each in frames_sent(scene)
    ]
    samples = np.empty(length, np.complex64)
    for start, chunk in stored_chunks(scene):
        samples[start : start + len(chunk)] = to_complex(chunk)
    return Simulation(samples, settings.rate, settings.tuned_freq, truth)
