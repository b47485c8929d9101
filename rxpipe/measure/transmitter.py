"""From one frame to its transmitter's figures and verdicts."""

from dataclasses import dataclass

import numpy as np

from rxpipe.blocks.detectors.preamble_search import carrier_of
from rxpipe.blocks.messages import Detection, Signal
from rxpipe.blocks.phy.channels import (
    CHANNEL_CENTERS,
    CHIP_RATE,
    SLICE_BELOW,
    as_carrier,
    channel_at,
    slice_offset,
)
from rxpipe.measure import limits
from rxpipe.measure.excerpt import Excerpt
from rxpipe.measure.fit import FrameFit, Slope
from rxpipe.measure.limits import NARROW_PULSE, WIDE_PULSES, PulseLimits, Verdict, verdict
from rxpipe.measure.pulse import PulseShape, shape_of
from rxpipe.measure.records import CHECKS, Measurement
from rxpipe.measure.slice_fit import fit_slice
from rxpipe.measure.spectrum import Spectrum, flat_reach, spectrum_of
from rxpipe.measure.sts_check import StsChecker, could_match

EXACT_HZ = 100e3
"""A centre frequency that lies further from its channel's, and was not shifted, is only rounded."""
WIDE_SHARE = 0.35
"""Of the density in the middle. A pulse that has more at 400 MHz is a wide one."""
PULSE_BAND, MASK_BAND = 0.7, 0.85
"""In units of 1 / Tp: how far the capture's band must reach on either side."""
MOST_DEVIATION, MOST_NOISE_DB = 0.02, -25.0
"""Of the pulse's correlation, and of the spectrum's densities."""
LOBE_SLOPE = 4.0
"""In units of Tp: how much the main lobe narrows, at most, if the correlation falls by one."""
MOST_NOISE_SHARE, STS_SNR = 0.04, 5.0
"""Of a field's power, for its NRMSE; and the least SNR of a pulse, to decide an STS's signs."""
LEAST_DEVIATION_PPM = 0.01
OTHER_SIGNAL_DB = 1.0
"""If what does not repeat with the SYNC costs more of the mask's margin, it is another signal."""


@dataclass
class Measured:
    """A frame's figures, with what they were taken from."""

    figures: Measurement
    detection: Detection
    limits: PulseLimits = NARROW_PULSE
    fit: FrameFit | None = None
    shape: PulseShape | None = None
    spectrum: Spectrum | None = None


@np.errstate(all="ignore")
def measure_frame(excerpt: Excerpt, channel: int | None, check_sts: StsChecker | None) -> Measured:
    """`channel` is the one that the user named."""
    detection, received, signal = (
        excerpt.detection,
        excerpt.found,
        excerpt.detection.signal or Signal(),
    )
    figures = Measurement(
        number=excerpt.number,
        start_sample=detection.start_sample,
        file=detection.file,
        channel=channel_at(detection.center_freq) if channel is None else channel,
        code_index=signal.code_index,
        snr_db=signal.snr_db,
        carrier_offset_hz=signal.carrier_offset_hz,
    )
    done = Measured(figures, detection)
    verdicts: dict[str, Verdict] = {}
    is_received = received.is_timed
    if excerpt.rate < SLICE_BELOW:
        verdicts = _measure_slice(figures, excerpt) if is_received else {}
        verdicts |= dict.fromkeys(("pulse", "mask"), Verdict(None, limits.NARROW_BAND))
    elif is_received:
        fit = FrameFit(excerpt, 4)
        is_wide = channel in WIDE_PULSES or (channel is None and fit.is_complete and _is_wide(fit))
        if is_wide and channel is None:
            center = CHANNEL_CENTERS[figures.channel or 0]
            figures.channel = next((n for n in WIDE_PULSES if CHANNEL_CENTERS[n] == center), None)
        done.limits = WIDE_PULSES.get(figures.channel or 0, NARROW_PULSE)
        if is_wide and excerpt.flat_hz > 900e6:
            fit = FrameFit(excerpt, 8)
        if fit.is_complete:
            done.fit = fit
            verdicts = _measure_fit(done, fit, excerpt, is_wide)
            if check_sts and len(fit.sts_values):
                _judge_sts(figures, fit, check_sts)
    for name in CHECKS:
        result, why = verdicts.get(name, Verdict(None, limits.INCOMPLETE))
        setattr(figures.checks, name, result)
        figures.checks.reasons |= {} if result else {name: why}
    return done


def _judge_sts(figures: Measurement, fit: FrameFit, check_sts: StsChecker) -> None:
    match, figures.sts_counter, figures.sts_slot = check_sts(fit.sts_values)
    figures.sts_match = round(match, 3)
    if figures.sts_counter is not None:
        figures.checks.sts = "pass"
    elif could_match(fit.sts_values):
        figures.checks.sts = "fail"
    else:
        figures.checks.reasons["sts"] = limits.NOISY


def _measure_slice(figures: Measurement, excerpt: Excerpt) -> dict[str, Verdict]:
    tuned = excerpt.detection.tuned_freq
    slice_hz = slice_offset(tuned)
    nominal = carrier_of(tuned and tuned - slice_hz)
    offset, clock = fit_slice(excerpt, slice_hz, nominal)
    verdicts = {"carrier": Verdict(None, limits.NO_FREQUENCY)}
    figures.clock_ppm, verdicts["clock"] = _in_ppm(clock, 1.0)
    if as_carrier(tuned) and figures.channel is not None:
        figures.carrier_offset_hz = round(offset.value, 1)
        figures.carrier_ppm, verdicts["carrier"] = _in_ppm(offset, nominal)
    # A slice's pulses show their clock only roughly. If they agree, the carrier shows it better.
    by_carrier = (-1) ** excerpt.mirrored * excerpt.found.offset_hz / nominal
    agrees = abs(clock.value - by_carrier) < limits.SURE_DEVIATIONS * clock.deviation
    if figures.clock_ppm is None and figures.carrier_ppm is not None and agrees:
        figures.clock_ppm = round(1e6 * by_carrier, 3) + 0.0
        verdicts["clock"] = Verdict(None, limits.CLOCK_BY_CARRIER)
    return verdicts


def _is_wide(fit: FrameFit) -> bool:
    powers, hertz = (
        np.abs(np.fft.fft(fit.pulse)) ** 2,
        np.abs(np.fft.fftfreq(len(fit.pulse), 1 / (fit.points * CHIP_RATE))),
    )
    return bool(
        powers[abs(hertz - 400e6) < 30e6].mean() > WIDE_SHARE * powers[hertz < 200e6].mean()
    )


def _measure_fit(
    done: Measured, fit: FrameFit, excerpt: Excerpt, is_wide: bool
) -> dict[str, Verdict]:
    figures, center = done.figures, done.detection.center_freq
    figures.carrier_offset_hz = round(fit.offset_hz.value, 1)
    figures.clock_ppm, clock = _in_ppm(fit.clock_error, 1.0)
    verdicts = {"clock": clock, "carrier": Verdict(None, limits.NO_FREQUENCY)}
    nominal = None if figures.channel is None else CHANNEL_CENTERS[figures.channel]
    if center and nominal and abs(center - nominal) <= EXACT_HZ:
        error = Slope(center - nominal + fit.offset_hz.value, fit.offset_hz.deviation)
        ppm, carrier = _in_ppm(error, nominal)
        if not (carrier.result == "fail" and _lies_at_center(excerpt, nominal)):
            figures.carrier_ppm, verdicts["carrier"] = ppm, carrier
    step, duration = 1 / (fit.points * CHIP_RATE), done.limits.duration
    done.shape = shape = shape_of(fit.pulse, fit.pulse_variance, step, duration)
    done.spectrum = spectrum = spectrum_of(fit.symbols, fit.quiet, step, excerpt.flat_hz, duration)
    flat = duration * flat_reach(fit.quiet, fit.symbols.shape[1], step, excerpt.flat_hz)
    hindrances = {
        limits.CLIPPED: excerpt.found.clipped,
        limits.OTHER_SIGNAL: excerpt.overlapped,
        limits.NO_CHANNEL: is_wide and figures.channel not in WIDE_PULSES,
        limits.NARROW_BAND: excerpt.flat_hz * duration < PULSE_BAND,
        limits.FILTERED: flat < PULSE_BAND,
        limits.NOISY: not shape.deviation < MOST_DEVIATION,
        limits.ECHOES: shape.has_echoes,
    }
    verdicts["pulse"] = _unless(hindrances) or _judge_pulse(figures, shape, done.limits)
    hindrances[limits.NARROW_BAND] = excerpt.flat_hz * duration < MASK_BAND
    hindrances[limits.FILTERED] = flat < MASK_BAND
    hindrances[limits.NOISY] |= not spectrum.noise_db < MOST_NOISE_DB
    verdicts["mask"] = _unless(hindrances) or _judge_mask(figures, spectrum)
    if verdicts["mask"].result == "fail":
        repeating = spectrum_of(fit.symbols, fit.quiet[:0], step, excerpt.flat_hz, duration)
        is_better = repeating.margin_db > spectrum.margin_db + OTHER_SIGNAL_DB
        if is_better and verdict(*repeating.margins).result != "fail":
            figures.mask_margin_db, verdicts["mask"] = None, Verdict(None, limits.OTHER_SIGNAL)
    for name in ("pulse", "mask"):
        if verdicts[name].result == "fail" and shape.may_have_echoes:
            verdicts[name] = Verdict(None, limits.ECHOES)
    if not (excerpt.found.clipped or excerpt.overlapped):
        _measure_fields(figures, fit)
    return verdicts


def _lies_at_center(excerpt: Excerpt, nominal: float) -> bool:
    """Of the stored samples, though they were shifted. Then their frequency was only rounded."""
    offset = excerpt.stored.center * excerpt.stored.rate + excerpt.found.offset_hz
    return abs(offset) <= 1e-6 * limits.MOST_PPM * nominal


def _unless(hindrances: dict[str, bool]) -> Verdict | None:
    return next((Verdict(None, reason) for reason, holds in hindrances.items() if holds), None)


def _in_ppm(error: Slope, whole: float) -> tuple[float | None, Verdict]:
    value, deviation = 1e6 * error.value / whole, 1e6 * error.deviation / whole
    if not deviation < limits.MOST_PPM / 10:
        return None, Verdict(None, limits.NOISY)
    margin = limits.MOST_PPM - abs(value), max(deviation, LEAST_DEVIATION_PPM)
    return round(value, 3) + 0.0, verdict(margin)


def _judge_pulse(figures: Measurement, shape: PulseShape, own: PulseLimits) -> Verdict:
    figures.main_lobe_ns = round(1e9 * shape.main_lobe, 3)
    figures.side_lobe = round(shape.side_lobe, 3)
    main = shape.main_lobe - own.least_main_lobe, LOBE_SLOPE * own.duration * shape.deviation
    return verdict(main, (limits.MOST_SIDE_LOBE - shape.side_lobe, shape.deviation))


def _judge_mask(figures: Measurement, spectrum: Spectrum) -> Verdict:
    figures.mask_margin_db = round(spectrum.margin_db, 2) + 0.0
    return verdict(*spectrum.margins)


def _measure_fields(figures: Measurement, fit: FrameFit) -> None:
    """The receiver's own noise is taken out of the NRMSE, where it is known and small enough."""
    errors, quiet = fit.field_errors(), fit.quiet
    noise = float(np.mean(np.abs(quiet) ** 2)) if len(quiet) else np.inf
    sizes = np.abs(fit.sts_values)
    if len(sizes) and not sizes.mean() ** 2 > STS_SNR * sizes.var():
        del errors["sts"]
    for name, (gain, power, left) in errors.items():
        if np.isfinite(level := 20 * np.log10(abs(gain / errors["shr"][0]))):
            setattr(figures.level_db, name, round(float(level), 2) + 0.0)
        if noise < MOST_NOISE_SHARE * power:
            setattr(figures.nrmse, name, round((max(0.0, left - noise) / power) ** 0.5, 4))
