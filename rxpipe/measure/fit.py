"""Fitting a frame: its pulse from the SYNC, every field from that pulse, and what is left over."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import oaconvolve

from rxpipe.blocks.decode.rebuild import fields_of
from rxpipe.blocks.phy import sts
from rxpipe.blocks.phy.bursts import Pulses
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.phy.preambles import FAMILIES, preamble_code
from rxpipe.blocks.phy.sfds import SFDS
from rxpipe.blocks.samples import Complexes, Floats
from rxpipe.measure.excerpt import Excerpt

SETTLING_CHIPS = round(15e-6 * CHIP_RATE)
"""A transmitter settles at first, so this much of a SYNC is left out, but never over half."""
FEWEST_SYMBOLS = 4
LEAD_CHIPS, RESPONSE_CHIPS = 16, 112
BLOCK_CHIPS = 1024
"""Phase and time are measured once in so many."""
GUARD_CHIPS = 512
MOST_NOISIER = 1.5
STEADY_CHIPS = 0.003
"""If the clock that the receiver found drifts by more, the samples are read again."""


class Slope(NamedTuple):
    value: float
    deviation: float


class FrameFit:
    """Everything is at `points` a chip. Chips count from RMARKER, as in `chips`."""

    def __init__(self, excerpt: Excerpt, points: int) -> None:
        received = excerpt.found
        self._received, self._family, self.points = received, FAMILIES[received.family], points
        self.chips = excerpt.chips_held(received.chip_samples)
        fields = fields_of(received, excerpt.found.psdu)._asdict()
        self._extent = (
            fields["shr"].chips[0],
            max(p.chips[-1] for p in fields.values() if len(p.chips)),
        )
        self.fields = {
            name: own for name, each in fields.items() if len((own := self._held(each)).chips)
        }
        self._sync = self._sync_symbols()
        self.is_complete = len(self._sync) >= FEWEST_SYMBOLS
        self.sts_values = np.empty(0)
        """What each of the STS's pulses gave, as a share of the SHR's."""
        turn, chip_samples, offset = (
            (-1) ** excerpt.mirrored,
            received.chip_samples,
            received.offset_hz,
        )
        for _ in range(2 * self.is_complete):
            self.signal = excerpt.read(self.chips, points, chip_samples, offset)
            self._fit_pulse()
            self._decide_sts(fields["sts"] if "sts" in self.fields else None)
            phase, delay = self._follow()
            offset += turn * phase.value * CHIP_RATE / (2 * np.pi)
            chip_samples *= 1 + delay.value
            if max(abs(phase.value) / 10, abs(delay.value)) * len(self.chips) < STEADY_CHIPS:
                break
        if self.is_complete:
            self.offset_hz = Slope(turn * offset, phase.deviation * CHIP_RATE / (2 * np.pi))
            self.clock_error = Slope(excerpt.rate / CHIP_RATE / chip_samples - 1, delay.deviation)

    def _held(self, pulses: Pulses) -> Pulses:
        inside = (pulses.chips >= self.chips.start + LEAD_CHIPS) & (
            pulses.chips < self.chips.stop - RESPONSE_CHIPS
        )
        return Pulses(pulses.chips[inside], pulses.signs[inside])

    def _sync_symbols(self) -> range:
        """The first chips of those that are used. The last is left out, for the SFD's precursor."""
        size = self._family.symbol_chips
        stop = -(len(list(SFDS.values())[self._received.sfd]) + 1) * size
        count = (stop - max(self._extent[0], self.chips.start + LEAD_CHIPS)) // size
        count -= min(count // 2, -(-SETTLING_CHIPS // size))
        return range(stop - count * size, stop, size)

    def place(self, chip: int) -> int:
        return (chip - self.chips.start) * self.points

    @property
    def symbols(self) -> Complexes:
        """The SYNC's, one in each row."""
        first = self.place(self._sync.start - LEAD_CHIPS)
        size = self._sync.step * self.points
        return self.signal[first : first + len(self._sync) * size].reshape(-1, size)

    def _fit_pulse(self) -> None:
        """A code is perfect, so its circular correlation with a symbol is the response itself."""
        code = np.kron(
            preamble_code(self._received.code), np.eye(self._family.spacing * self.points)[0]
        )
        spectra = fft.fft(self.symbols) * (fft.fft(code).conj() / (code @ code)).astype(
            np.complex64
        )
        responses = fft.ifft(spectra)[:, : RESPONSE_CHIPS * self.points]
        self.pulse: Complexes = responses.mean(axis=0)
        """From LEAD_CHIPS before the first path on."""
        early = responses[:, : LEAD_CHIPS * self.points // 2]
        self.pulse_variance = float(early.var(axis=0, ddof=1).mean()) / len(responses)

    def model(self, *fields: Pulses) -> tuple[slice, Complexes]:
        """What these pulses would give, and where in the signal."""
        chips, signs = (np.concatenate(column) for column in zip(*fields, strict=True))
        train = np.zeros((chips.max() - chips.min()) * self.points + 1, np.float32)
        train[(chips - chips.min()) * self.points] = signs
        model, first = oaconvolve(train, self.pulse), self.place(chips.min() - LEAD_CHIPS)
        return slice(first, first + len(model)), model

    def _matched(self, chips: np.ndarray) -> Complexes:
        first, stop = self.place(chips[0] - LEAD_CHIPS), self.place(chips[-1] - LEAD_CHIPS)
        outputs = oaconvolve(
            self.signal[first : stop + len(self.pulse)], self.pulse[::-1].conj(), "valid"
        )
        return np.asarray(
            outputs[(chips - chips[0]) * self.points] / np.vdot(self.pulse, self.pulse)
        )

    def _decide_sts(self, grid: Pulses | None) -> None:
        if grid is None:
            return
        chips = self._held(grid).chips
        heard, each = self._matched(chips), sts.UNIT_CHIPS // sts.pulse_spacing(self._family)
        units = np.arange(len(chips)) // each
        # Squaring removes the signs. The silent units between segments have no square.
        squares = np.add.reduceat(heard**2, np.arange(0, len(chips), each))
        active = _active_units(np.abs(squares), len(grid.chips) // each + 2)
        earlier = [p for name, p in self.fields.items() if name != "sts" and p.chips[0] < chips[0]]
        last = Pulses(earlier[-1].chips[-256:], earlier[-1].signs[-256:])
        before = np.angle(self._matched(last.chips) @ last.signs)
        smooth = np.convolve(squares * active, np.ones(5))[2:-2]
        phases = np.unwrap(np.r_[2 * before, np.angle(smooth)])[1:] / 2
        self.sts_values = (heard * np.exp(-1j * phases[units])).real[active[units]]
        self.fields["sts"] = Pulses(chips[active[units]], np.sign(self.sts_values))

    def _follow(self) -> tuple[Slope, Slope]:
        """How fast the phase and the delay grow, in radians and in chips for each chip."""
        part, model = self.model(*self.fields.values())
        size = BLOCK_CHIPS * self.points
        x, m = (
            each[: len(model) // size * size].reshape(-1, size)
            for each in (self.signal[part], model)
        )
        slope = -self.points * np.gradient(m, axis=1)
        energies, matches = np.vecdot(m, m).real, np.vecdot(m, x)
        filled = energies > 0.1 * energies.mean()
        gains = matches[filled] / energies[filled]
        middles = (
            part.start / self.points
            + self.chips.start
            + BLOCK_CHIPS * (np.flatnonzero(filled) + 0.5)
        )
        left = x[filled] / (gains[:, None] + 1e-30) - m[filled]
        delays = np.vecdot(slope[filled], left).real / np.vecdot(slope, slope).real[filled]
        self.phase_chips, self.phases = middles, np.unwrap(np.angle(gains))
        weights = np.abs(gains) ** 2 * energies[filled] * (middles > self._sync.start)
        return weighted_slope(middles, self.phases, weights), weighted_slope(
            middles, delays, weights
        )

    def span(self, name: str) -> slice:
        chips = self.fields[name].chips
        return slice(self.place(chips[0]), self.place(chips[-1] + 1))

    @property
    def quiet(self) -> Complexes:
        """The quieter of the stretches before and after the frame. There may be none."""
        before = self.signal[
            GUARD_CHIPS * self.points // 8 : max(0, self.place(self._extent[0] - GUARD_CHIPS))
        ]
        after = self.signal[
            self.place(self._extent[1] + 2 * GUARD_CHIPS) : -GUARD_CHIPS * self.points // 8
        ]
        sides = [before, *[after] * self._received.whole]
        long = [side for side in sides if len(side) > 2 * BLOCK_CHIPS * self.points]
        quiet = min(long, key=lambda side: float(np.var(side)), default=before[:0])
        # In a train of frames, both sides hold more than what does not repeat in the SYNC.
        noise = float(self.symbols.var(axis=0, ddof=1).mean())
        return quiet if len(quiet) and np.var(quiet) < MOST_NOISIER * noise else before[:0]

    def field_errors(self) -> dict[str, tuple[complex, float, float]]:
        """For each field: its gain, the power of the fitted model, and that of what is left."""
        models = {name: self.model(pulses) for name, pulses in self.fields.items()}
        left, gains = self.signal.copy(), {}
        for name, (part, model) in models.items():
            gains[name] = complex(np.vdot(model, self.signal[part]) / np.vdot(model, model))
            left[part] -= gains[name] * model
        return {
            name: (
                gains[name],
                abs(gains[name]) ** 2
                * float(np.vdot(model, model).real)
                / len(own := left[self.span(name)]),
                float(np.mean(np.abs(own) ** 2)),
            )
            for name, (_, model) in models.items()
        }


def _active_units(sizes: Floats, total: int) -> np.ndarray:
    """By the number of segments whose silent units are the emptiest. `total` has all units."""
    best, active = 0.0, np.ones(len(sizes), bool)
    for segments in range(2, sts.MOST_SEGMENTS + 1):
        step, rest = divmod(total - 1, segments)
        silent = np.arange(1, len(sizes) + 1) % max(1, step) == 0
        if not rest and (emptiness := np.sum(np.median(sizes) / 2 - sizes[silent])) > best:
            best, active = emptiness, ~silent
    return active


def weighted_slope(x: Floats, y: Floats, weights: Floats) -> Slope:
    if np.count_nonzero(weights) < 3:
        return Slope(0.0, np.inf)
    x, y = (each - np.average(each, weights=weights) for each in (x, y))
    value = (weights * x) @ y / (spread := weights @ x**2)
    variance = weights @ (y - value * x) ** 2 / (np.count_nonzero(weights) - 2) / spread
    return Slope(float(value), float(np.sqrt(variance)))
