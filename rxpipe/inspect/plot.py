"""A picture of a recording: its spectrogram, the statistic, and its cyclic profile."""

import textwrap
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rxpipe.blocks.detectors.banks import WIDE_TESTS
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.spectra import cyclic_profile, power_spectrum, without_interferers
from rxpipe.blocks.messages import Detection, Message, Window
from rxpipe.blocks.phy.channels import SLICE_BELOW
from rxpipe.blocks.phy.preambles import FAMILIES
from rxpipe.blocks.samples import Complexes, Floats, to_complex
from rxpipe.blocks.sources.recording import Recording
from rxpipe.blocks.sources.tuner import Tuner
from rxpipe.engine.run import Run
from rxpipe.inspect.figure import new_figure
from rxpipe.settings.detect import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MOST_SAMPLES = 2**26
COLUMNS, ROWS = 1000, 256


class RecordingPlot:
    """Time runs over the stored samples, so a gap shows as a dashed line and takes no room."""

    def __init__(self, source: Recording | Tuner, settings: Settings) -> None:
        self._source = source
        wanted = round(settings.duration * source.rate) if settings.duration else source.length
        self._length = max(1, min(wanted, source.length, MOST_SAMPLES))
        self._gaps = [(each.position, each.gap.lost or 0) for each in source.captures if each.gap]
        self._messages: list[Message] = []
        self._problem = ""
        try:
            run = replace(settings, windows=True, duration=self._length / source.rate)
            self._messages = list(Run(source, run))
        except InputError as error:
            self._problem = str(error)

    def _position(self, index: int) -> int:
        for position, lost in self._gaps:
            index -= lost if index >= position + lost else 0
        return index

    def _ms(self, position: float | Floats) -> Floats:
        return np.asarray(position * 1e3 / self._source.rate)

    def _signal(self, start: int, count: int) -> Complexes:
        samples = self._source.view(start, min(self._length, start + count))
        return np.nan_to_num(to_complex(samples), posinf=0, neginf=0)

    def save(self, path: Path) -> None:
        figure = new_figure(11, 9)
        top, middle, bottom = figure.subplots(3, height_ratios=[3, 2, 2])
        middle.sharex(top)
        part = (
            ""
            if self._length == self._source.length
            else f", the first {self._ms(self._length):.3g} ms"
        )
        name = Path(self._source.name).name.encode(errors="replace").decode()
        figure.suptitle(name + part, parse_math=False)
        found = [message for message in self._messages if isinstance(message, Detection)]
        self._spectrogram(top, found)
        self._statistic(middle)
        self._profile(bottom, max(found, key=lambda each: each.statistic, default=None))
        try:
            with warnings.catch_warnings(action="ignore"):  # Of glyphs that the font lacks.
                figure.savefig(path, format="png")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    def _spectrogram(self, axes: "Axes", found: list[Detection]) -> None:
        width = max(ROWS, self._length // COLUMNS)
        columns = [
            power_spectrum(self._signal(start, min(width, 32 * ROWS)), ROWS)
            for start in range(0, self._length, width)
        ]
        image = 10 * np.log10(np.maximum(np.transpose(columns), 1e-30))
        middle, half = (self._source.center_freq or 0) / 1e6, self._source.rate / 2e6
        extent = 0.0, float(self._ms(len(columns) * width)), middle - half, middle + half
        top = float(np.quantile(image, 0.999))
        floor = max(float(np.quantile(image, 0.2)), top - 60)
        shown = axes.imshow(
            image,
            origin="lower",
            aspect="auto",
            extent=extent,
            vmin=floor,
            vmax=max(top, floor + 20),
            cmap="magma",
        )
        axes.figure.colorbar(shown, label="dBFS over the whole band", pad=0.01)
        for each in found[:500]:
            start = self._position(each.start_sample)
            edges = self._ms(np.array([start, start + each.end_sample - each.start_sample]))
            axes.axvspan(
                edges[0], edges[1], 0.02, 0.98, fill=False, edgecolor="cyan", linewidth=1.2
            )
        for position, _ in self._gaps[:500]:
            axes.axvline(float(self._ms(position)), color="white", linestyle="--")
        axes.set(ylabel="MHz", xlim=extent[:2], title=f"{len(found)} detection(s), outlined")

    def _statistic(self, axes: "Axes") -> None:
        windows = [message for message in self._messages if isinstance(message, Window)]
        axes.set(xlabel="Time, ms", ylabel="Statistic")
        if not windows:
            note = textwrap.fill(self._problem or "No whole window", 90)
            axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes, parse_math=False)
            return
        half = (windows[0].end_sample - windows[0].start_sample) / 2
        times = self._ms(
            np.array([self._position(window.start_sample) + half for window in windows])
        )
        axes.plot(times, [window.statistic for window in windows], linewidth=0.9)
        axes.axhline(windows[0].threshold, color="crimson", linestyle="--", label="threshold")
        axes.set_yscale("symlog", linthresh=windows[0].threshold)
        axes.set_ylim(bottom=0)
        axes.legend(loc="upper right")

    def _profile(self, axes: "Axes", best: Detection | None) -> None:
        rate, narrow = self._source.rate, self._source.rate < SLICE_BELOW
        count = best.end_sample - best.start_sample if best else 2**18
        signal = self._signal(self._position(best.start_sample) if best else 0, min(count, 2**20))
        size = min(round(rate * (60e-6 if narrow else 10e-6)) + 16, len(signal) - 2)
        axes.set(xlabel="Cycle frequency, MHz", ylabel="|CAF| / power")
        axes.set_title("Cyclic profile of " + ("the strongest detection" if best else "the start"))
        if size < 16:
            return
        flat = without_interferers(signal)  # The detector leaves them out too.
        profile = np.max([cyclic_profile(flat, lag, size) for lag in (0, 1, 2)], axis=0)
        top = min(rate / 2, 5e6 if narrow else 260e6)
        shown = np.arange(1, max(3, int(top / rate * size)))
        axes.plot(shown * rate / size / 1e6, profile[shown], linewidth=0.8)
        wide = {cycle for test in WIDE_TESTS for cycle in test} | {249.6e6}
        for cycle in sorted([family.symbol_rate for family in FAMILIES[:3]] if narrow else wide):
            if cycle < top:
                axes.axvline(cycle / 1e6, color="darkorange", linestyle=":", zorder=0)
                axes.annotate(
                    f"{cycle / 1e6:.4g}",
                    (cycle / 1e6, 0.97),
                    xycoords=("data", "axes fraction"),
                    color="darkorange",
                    rotation=90,
                    va="top",
                    ha="right",
                )
