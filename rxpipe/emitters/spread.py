"""A running count, median and deviation, in constant memory."""

from collections import deque
from statistics import median

LATEST = 256


class Spread:
    """The median is of the latest values. The count and the deviation are of all."""

    __slots__ = ("_latest", "_mean", "_squares", "count")

    def __init__(self) -> None:
        self.count, self._mean, self._squares = 0, 0.0, 0.0
        self._latest: deque[float] = deque(maxlen=LATEST)

    def add(self, value: float) -> None:
        self.count, step = self.count + 1, value - self._mean
        self._mean += step / self.count
        self._squares += step * (value - self._mean)
        self._latest.append(value)

    def copy(self) -> "Spread":
        other = Spread()
        other.count, other._mean, other._squares = self.count, self._mean, self._squares
        other._latest = self._latest.copy()
        return other

    @property
    def median(self) -> float:
        return median(self._latest)

    @property
    def deviation(self) -> float | None:
        return (self._squares / (self.count - 1)) ** 0.5 if self.count > 1 else None
