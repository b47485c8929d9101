"""Running a study, and writing its table and its plot."""

import csv
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from rxpipe.blocks.samples import Floats
from rxpipe.evaluate.panels import Panel, Point
from rxpipe.evaluate.trials import BATCH_TRIALS, Batch, Options
from rxpipe.inspect.figure import new_figure

Results = list[tuple[Panel, list[Point]]]
Runner = Callable[[list[Batch]], Iterable[Floats]]
"""Gives `run_batch` of each batch, in order."""

_MARKERS = "os^vD<>px"


def run_study(
    panels: list[Panel], trials: int, seed: int, overrides: Options, runner: Runner
) -> Results:
    pieces = [
        range(trials)[first : first + BATCH_TRIALS] for first in range(0, trials, BATCH_TRIALS)
    ]
    experiments = [experiment for panel in panels for experiment in panel.experiments]
    done = iter(
        runner([Batch(each, overrides, seed, piece) for each in experiments for piece in pieces])
    )

    def gathered(panel: Panel) -> list[Floats]:
        return [np.concatenate(list(islice(done, len(pieces))), axis=2) for _ in panel.experiments]

    results = [(panel, list(panel.points(gathered(panel), seed))) for panel in panels]
    next(done, None)  # Let the runner finish.
    return results


def write_csv(results: Results, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["panel", "x_is", "y_is", *Point._fields])
        for panel, points in results:
            for point in points:
                cells = [f"{cell:.6g}" if isinstance(cell, float) else cell for cell in point]
                writer.writerow([panel.title, panel.axes.x, panel.axes.y, *cells])


def _curves(points: list[Point]) -> Iterator[tuple[str, Floats]]:
    for name in dict.fromkeys(point.curve for point in points):
        yield name, np.array([point[1:5] for point in points if point.curve == name], float).T


def write_png(results: Results, path: Path) -> None:
    columns = 2 if len(results) == 4 else min(3, len(results))
    rows = -(-len(results) // columns)
    figure = new_figure(max(6.5, 4.8 * columns), 4.0 * rows)
    for place, (panel, points) in enumerate(results, 1):
        axes = figure.add_subplot(
            rows, columns, place, title=panel.title, xlabel=panel.axes.x, ylabel=panel.axes.y
        )
        for index, (name, (x, y, low, high)) in enumerate(_curves(points)):
            if name == "nominal":
                axes.plot(x, y, "k:", label=name)
            elif np.isnan(low).all():
                axes.plot(x, y, "x" if name == "closed form" else "-", linewidth=0.8, label=name)
            else:
                shown = np.where(y > 0, y, np.nan) if panel.axes.log_y else y
                (line,) = axes.plot(
                    x, shown, marker=_MARKERS[index % 9], markersize=4, linewidth=1.1, label=name
                )
                axes.fill_between(x, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
        axes.set(
            xscale="log" if panel.axes.log_x else "linear",
            yscale="log" if panel.axes.log_y else "linear",
        )
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    figure.savefig(path)
