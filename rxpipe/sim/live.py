"""The `sim:` source: a scene played against the wall clock."""

import time
from dataclasses import replace
from itertools import islice

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Samples, SampleType, from_complex
from rxpipe.blocks.sources.base import Arrived, Break, Hints, Item, Mark
from rxpipe.blocks.sources.stream import Stream
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings

LOOP_SAMPLES = 2**20 - 3
MAX_CLIP_SAMPLES = 2**24
BUFFER_SECONDS = 0.25
USUAL_PERIOD = 1.0


class LiveScene(Stream):
    """No simulator keeps up with 1 GS/s, so it loops the background and splices in rendered frames.

    Looped noise holds no new rare events: never measure a false-alarm rate on it.
    """

    live = True

    def __init__(self, options: dict[str, str], hints: Hints) -> None:
        given = {
            key.replace("-", "_"): value.replace("+", ",") if key in ("signal", "snr") else value
            for key, value in options.items()
        }
        wins = {
            "rate": hints.rate,
            "freq": hints.center_freq,
            "format": hints.sample_type and hints.sample_type.name,
        }
        usual = {"signal": "dw3000,fira,dw1000,hprf"}
        settings = SceneSettings.parse(
            usual | given | {key: value for key, value in wins.items() if value}
        )
        self.name, self.rate, self.center_freq = "sim", settings.rate, settings.tuned_freq
        self.sample_type = SampleType.parse(settings.format)
        if not self.sample_type.is_complex:
            raise InputError("the simulator makes complex samples: choose another --format")
        scene, scalar = Scene(settings, USUAL_PERIOD), self.sample_type.scalar
        self._clips: list[tuple[Samples, int, int]] = []
        for transmitter, _ in scene.transmitters:
            if transmitter.burst_samples > MAX_CLIP_SAMPLES:
                raise InputError(
                    f"sim: plays bursts of up to {MAX_CLIP_SAMPLES:,} samples: give one like "
                    "bpm:length=1ms"
                )
            period = max(1, round(transmitter.period or USUAL_PERIOD * self.rate))
            for _, began in islice(transmitter.bursts(0, 2.0**53), 1):
                clip = scene.render(int(began), int(transmitter.burst_samples) + 1)
                self._clips.append((from_complex(clip, scalar), int(began), period))
        quiet = Scene(replace(settings, signal=("none",)))
        self._loop = from_complex(quiet.render(0, LOOP_SAMPLES), scalar)
        self._position, self._began = 0, 0.0

    def read(self, out: Samples) -> list[Item]:
        if not self._began:
            self._began = time.monotonic()
            return [Mark(time.time_ns())]
        behind = (time.monotonic() - self._began) * self.rate - self._position
        if behind > BUFFER_SECONDS * self.rate:
            self._position += round(behind)
            return [Break("overflow", round(behind))]
        time.sleep(max(0.0, (len(out) - behind) / self.rate))
        _paste(out, self._position, self._loop, 0, LOOP_SAMPLES)
        for clip, start, period in self._clips:
            _paste(out, self._position, clip, start, period)
        self._position += len(out)
        return [Arrived(len(out))]


def _paste(out: Samples, position: int, clip: Samples, start: int, period: int) -> None:
    """Copy in what falls within `out` of a clip that plays at `start` and once a period after."""
    for at in range(max(start - position, (start - position) % period - period), len(out), period):
        part = clip[max(0, -at) : len(out) - at]
        out[max(0, at) : max(0, at) + len(part)] = part
