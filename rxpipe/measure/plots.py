"""Line plots as SVG, which stays sharp at any width and needs no script."""

from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

WIDTH, HEIGHT, LEFT, BOTTOM, TOP, RIGHT = 420, 220, 40, 34, 18, 12
MOST_POINTS = 600


class Axis(NamedTuple):
    label: str
    low: float
    high: float

    @property
    def ticks(self) -> list[float]:
        """Round values, three to six of them."""
        power = 10 ** np.floor(np.log10((self.high - self.low) / 2.5))
        step = next(power * n for n in (1, 2, 5, 10) if (self.high - self.low) / (power * n) <= 6)
        return [n * step for n in range(int(np.ceil(self.low / step)), int(self.high // step) + 1)]


class Plot:
    def __init__(self, title: str, x: Axis, y: Axis) -> None:
        self._title, self._x, self._y, self._parts = title, x, y, list[str]()

    def _across(self, x: ArrayLike) -> np.ndarray:
        return np.asarray(np.interp(np.asarray(x, float), self._x[1:], (LEFT, WIDTH - RIGHT)))

    def _down(self, y: ArrayLike) -> np.ndarray:
        return np.asarray(np.interp(np.asarray(y, float), self._y[1:], (HEIGHT - BOTTOM, TOP)))

    def line(self, x: ArrayLike, y: ArrayLike, style: str = "trace") -> None:
        """A long trace is thinned, keeping its peaks."""
        points = np.nan_to_num(np.c_[x, y])
        if style == "trace":
            points = points[(self._x.low <= points[:, 0]) & (points[:, 0] <= self._x.high)]
        if (each := len(points) // MOST_POINTS) > 1:
            groups = points[: len(points) // each * each].reshape(-1, each, 2)
            points = groups[np.arange(len(groups)), groups[:, :, 1].argmax(axis=1)]
        pairs = zip(self._across(points[:, 0]), self._down(points[:, 1]), strict=True)
        text = " ".join(f"{a:.1f},{b:.1f}" for a, b in pairs)
        self._parts.append(f'<polyline class="{style}" points="{text}"/>')

    def band(self, low: float, high: float, name: str) -> None:
        left, right = self._across([low, high])
        size = f'x="{left:.1f}" width="{max(1, right - left - 1):.1f}" '
        size += f'y="{TOP}" height="{HEIGHT - BOTTOM - TOP}"'
        self._parts.insert(0, f'<rect class="band" {size}/>')
        self._parts.append(_text((left + right) / 2, TOP - 5, name, "middle"))

    def __str__(self) -> str:
        grid = []
        for tick in self._x.ticks:
            x = self._across(tick)
            grid.append(f'<path class="grid" d="M{x:.1f} {TOP}V{HEIGHT - BOTTOM}"/>')
            grid.append(_text(float(x), HEIGHT - BOTTOM + 14, f"{tick:g}", "middle"))
        for tick in self._y.ticks:
            y = self._down(tick)
            grid.append(f'<path class="grid" d="M{LEFT} {y:.1f}H{WIDTH - RIGHT}"/>')
            grid.append(_text(LEFT - 5, float(y) + 4, f"{tick:g}", "end"))
        grid.append(_text((LEFT + WIDTH) / 2, HEIGHT - 3, self._x.label, "middle"))
        title = f"{escape(self._title)} <small>{escape(self._y.label)}</small>"
        svg = f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img">{"".join(grid + self._parts)}</svg>'
        return f"<figure><figcaption>{title}</figcaption>{svg}</figure>"


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'
