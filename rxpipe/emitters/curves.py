"""A quantity that each device has, and that drifts smoothly: its carrier offset, or its level.

A device's curve is a Gaussian process, taken to be straight between a few knots. Some frames are
summed up in one small matrix, and the summary of two sets of frames is the sum of theirs. From a
summary come both the likeliest curve, and the chance of those frames if they are one device's.
"""

from typing import NamedTuple

import numpy as np

from rxpipe.blocks.samples import Floats, Indices

KNOTS = 24


class Prior(NamedTuple):
    """Deviations, in the quantity's own unit."""

    spread: float
    """Between devices."""
    drift: float
    drift_seconds: float
    """One device wanders by about `drift` in this time, and no further."""
    bias: float
    """Between one device's kinds of frames, however many are averaged."""

    def log_odds(self, change: float, seconds: float, noise: float) -> float:
        """For one device against two, given two frames."""
        variance = 2 * (self.drift**2 * (1 - _likeness(seconds / self.drift_seconds)) + noise**2)
        return float(np.log(2 * self.spread**2 / variance) - change**2 / variance) / 2


def _likeness(apart: Floats | float) -> Floats:
    """Matérn's, for a curve that has a slope."""
    scaled = 3**0.5 * np.abs(apart)
    return np.asarray((1 + scaled) * np.exp(-scaled))


class Curves:
    def __init__(self, times: Floats, values: Floats, prior: Prior) -> None:
        """Of all frames, in order of time. A value that is not known is NaN."""
        self._known, self._prior = np.isfinite(values), prior
        middle = np.median(values[self._known]) if self._known.any() else 0.0
        self.values = np.nan_to_num(values - middle).clip(-20 * prior.spread, 20 * prior.spread)
        knots = np.unique(np.r_[np.quantile(times, np.linspace(0, 1, KNOTS - 1)), times[-1] + 1e3])
        self._places = np.interp(times, knots, np.arange(len(knots)))
        likeness = _likeness((knots[:, None] - knots) / prior.drift_seconds)
        floor = (prior.bias / 4) ** 2 * np.eye(len(knots))
        self._root = np.linalg.cholesky(prior.spread**2 + prior.drift**2 * likeness + floor)
        self._basis = np.stack([self._at_frames(column) for column in self._root.T], axis=1)

    def _at_frames(self, at_knots: Floats) -> Floats:
        return np.asarray(np.interp(self._places, np.arange(len(at_knots)), at_knots))

    def summary(self, members: Indices, noise: float) -> Floats:
        members = members[self._known[members]]
        rows = np.column_stack([self._basis[members], self.values[members]]) / noise
        sums = rows.sum(axis=0)
        return np.asarray(
            rows.T @ rows - np.outer(sums, sums) / (len(rows) + (noise / self._prior.bias) ** 2)
        )

    def scatter(self, members: Indices, noise: float) -> float:
        """The RMS distance of some frames from their own curve. A few lean on `noise`."""
        members = members[self._known[members]]
        if len(members) < 8:
            return noise
        summary = self.summary(members, noise)
        weights = np.linalg.solve(_precision(summary), summary[:-1, -1])
        errors = self.values[members] - self._basis[members] @ weights
        return max(noise, float(np.sqrt((errors @ errors + 4 * noise**2) / (len(errors) + 2))))

    def predict(self, summary: Floats) -> tuple[Floats, Floats]:
        """For every frame: how far it lies off this curve, and the curve's own variance there."""
        spread = self._root @ np.linalg.inv(_precision(summary))
        errors = self.values - self._at_frames(spread @ summary[:-1, -1])
        variances = self._at_frames(np.sum(spread * self._root, axis=1))
        return np.where(self._known, errors, 0.0), np.maximum(variances, 0)


def _precision(summaries: Floats) -> Floats:
    return summaries[..., :-1, :-1] + np.eye(summaries.shape[-1] - 1)


def log_chance(summaries: Floats) -> Floats:
    """Of each, less a term that only adds up when summaries do."""
    whole = summaries + np.eye(summaries.shape[-1])
    whole[..., -1, -1] *= 2  # It keeps the matrix positive, and does not enter the result.
    root = np.linalg.cholesky(whole)
    sizes = np.log(np.diagonal(root, axis1=-2, axis2=-1)[..., :-1]).sum(axis=-1)
    return np.asarray(np.sum(root[..., -1, :-1] ** 2, axis=-1) / 2 - sizes)
