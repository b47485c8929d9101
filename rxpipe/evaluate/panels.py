"""The kinds of plot that a study is made of, and how each turns trials into points."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rxpipe.blocks.kernels.spectra import cyclic_profile
from rxpipe.blocks.samples import Floats
from rxpipe.evaluate.trials import Experiment
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings
from rxpipe.theory import cyclic_lines

PFA = 0.01
PFA_GRID = (0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


class Point(NamedTuple):
    curve: str
    x: float
    y: float
    low: float | None = None
    """With `high`, the 95% confidence interval."""
    high: float | None = None
    trials: int | None = None


class Axes(NamedTuple):
    x: str
    y: str
    log_x: bool = False
    log_y: bool = False


class Panel(Protocol):
    @property
    def title(self) -> str: ...
    @property
    def axes(self) -> Axes: ...
    @property
    def experiments(self) -> list[Experiment]: ...

    def points(self, results: list[Floats], seed: int) -> Iterator[Point]:
        """`results` holds log10 p as (test, level, trial) for each experiment."""


def _share(curve: str, x: float, hits: Floats) -> Point:
    """With Wilson's interval."""
    n, p, z = len(hits), float(np.mean(hits)), 1.96
    middle = (p + z * z / (2 * n)) / (1 + z * z / n)
    half = z * np.sqrt(p * (1 - p) / n + z * z / (4 * n * n)) / (1 + z * z / n)
    return Point(curve, x, p, max(0.0, middle - half), min(1.0, middle + half), n)


@dataclass(frozen=True)
class PdAgainstLevel:
    title: str
    experiments: list[Experiment]
    axes: Axes = Axes("SNR, dB", "Pd at Pfa 0.01")  # noqa: RUF009 - immutable

    def points(self, results: list[Floats], seed: int) -> Iterator[Point]:
        for experiment, result in zip(self.experiments, results, strict=True):
            for curve, rows in zip(experiment.tests, result, strict=True):
                for level, log10_p in zip(experiment.levels, rows, strict=True):
                    yield _share(curve, level, log10_p < np.log10(PFA))


@dataclass(frozen=True)
class Calibration:
    """For one experiment without UWB, at one level."""

    title: str
    experiments: list[Experiment]
    axes = Axes("Nominal Pfa", "Measured Pfa", True, True)

    def points(self, results: list[Floats], seed: int) -> Iterator[Point]:
        for curve, (log10_p,) in zip(self.experiments[0].tests, results[0], strict=True):
            yield from (_share(curve, pfa, log10_p < np.log10(pfa)) for pfa in PFA_GRID)
        yield from (Point("nominal", pfa, pfa) for pfa in PFA_GRID)


@dataclass(frozen=True)
class Roc:
    """For two experiments at one level: with UWB, and without, which sets the thresholds."""

    title: str
    experiments: list[Experiment]
    axes = Axes("Measured Pfa", "Pd", True)

    def points(self, results: list[Floats], seed: int) -> Iterator[Point]:
        for curve, (present,), (absent,) in zip(self.experiments[0].tests, *results, strict=True):
            yield from (
                _share(curve, pfa, present < np.quantile(absent, pfa)) for pfa in PFA_GRID[1:]
            )


@dataclass(frozen=True)
class CafProfile:
    """200 us without noise, at 2 GS/s and a lag of 2 ns."""

    title: str
    scene: Mapping[str, str]
    conjugate: bool = False
    axes = Axes("Cycle frequency, MHz", "|CAF| / power")

    @property
    def experiments(self) -> list[Experiment]:
        return []

    def points(self, results: list[Floats], seed: int) -> Iterator[Point]:
        size = 400_000  # So that 62.4 MHz is a whole bin.
        options = {"signal": "bpm", "rate": 2e9, "noise": "none", "seed": seed, **self.scene}
        signal = Scene(SceneSettings.parse(options)).render(size, size + 4)
        profile = np.roll(cyclic_profile(signal, 4, size, self.conjugate), 120_040)[:240_080]
        for index, peak in enumerate(profile.reshape(-1, 80).max(1)):  # The peak of each 0.4 MHz.
            if index != 1500:  # A cycle frequency of zero is no feature.
                yield Point("estimate", round(0.4 * (index - 1500), 1), float(peak))
        if self.scene.get("multipath") == "none":
            for line in cyclic_lines():
                yield from (
                    Point("closed form", sign * line.cycle_hz / 1e6, line.strength)
                    for sign in (-1, 1)
                )
