"""A scene in memory, with its truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import to_complex
from rxpipe.blocks.units import si
from rxpipe.sim.record import frames_sent, shape_of, stored_chunks
from rxpipe.sim.scene import Scene

MOST_SAMPLES = 250_000_000


@dataclass(frozen=True)
class Simulation:
    samples: NDArray[np.complex64]
    """With a full scale of 1, and rounded as the `format` would store them."""
    rate: float
    center_freq: float
    truth: list[dict[str, Any]]
    """For each frame, in order of time."""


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
