"""Measurements as one HTML page."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from html import escape
from pathlib import Path

import numpy as np

from rxpipe.blocks.messages import Detection
from rxpipe.blocks.phy.channels import CHIP_RATE
from rxpipe.blocks.sinks.description import describe
from rxpipe.measure import limits, wording
from rxpipe.measure.fit import LEAD_CHIPS, FrameFit
from rxpipe.measure.plots import Axis, Plot
from rxpipe.measure.pulse import PulseShape
from rxpipe.measure.records import Measurement
from rxpipe.measure.spectrum import Spectrum, mask_at
from rxpipe.measure.transmitter import Measured
from rxpipe.reporting.html_file import HtmlFile, table

MOST_PLOTTED, MOST_LISTED = 20, 1000
MICROSECOND_CHIPS = 1e-6 * CHIP_RATE
PAGE = HtmlFile("measure", "page of measurements")
ADVISED_PULSE = (
    ([-4, -1.25, -1.25], [0.015, 0.015, 1.2]),
    ([1, 1, 6], [1.2, 0.3, 0.3]),
    ([-4, 0, 0, 2, 2, 6], [-0.015, -0.015, -0.5, -0.5, -0.3, -0.3]),
)
"""What 802.15.4z recommends, with time in Tp from the peak."""


def write_page(path: Path, frames: Sequence[Measurement], sections: Sequence[str]) -> None:
    """`sections` are those of the first frames."""
    items = "".join(f"<li>{escape(line)}</li>" for line in wording.summary(frames))
    verdict, files = wording.overall(frames), [*dict.fromkeys(f.file or "a stream" for f in frames)]
    about = (
        f"{', '.join(files[:MOST_PLOTTED])}. Measured on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC."
    )
    style = ' class="fail"' * verdict.startswith("FAIL")
    parts = [f"<h1{style}>{verdict}</h1><p>Transmitter measurements: {escape(about)}</p>"]
    parts.append(f'<ul class="summary">{items}</ul>')
    parts.append(table(wording.HEADS, map(wording.cells, frames[:MOST_LISTED])))
    if len(frames) > len(sections):
        limit = f"The first {MOST_PLOTTED} frames have plots, and the first {MOST_LISTED:,} a row."
        parts.append(f'<p class="note">{limit} For another, give --frame.</p>')
    PAGE.write(path, [*parts, *sections])


def section_of(done: Measured) -> str:
    figures, fit = done.figures, done.fit
    where = f"{figures.file}, " if figures.file else ""
    title = f"Frame {figures.number} <small>{escape(where)}sample {figures.start_sample:,}</small>"
    lines = describe(done.detection), *wording.details(figures)
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    checks = table(
        ("check", "value", "limit", "verdict"), wording.against_limits(figures, done.limits)
    )
    plots: list[Plot] = []
    if fit and done.spectrum and done.shape:
        plots = [
            _power(fit),
            _spectrum(done.spectrum, done.limits),
            *_pulse(done.shape, done.limits),
        ]
        plots += [_response(fit), _phase(fit)]
    return (
        f"<section><h2>{title}</h2>{checks}<ul>{items}</ul>"
        f'<div class="plots">{"".join(map(str, plots))}</div>{_bytes(done.detection)}</section>'
    )


def _time_axis(fit: FrameFit) -> Axis:
    low, high = (chip / MICROSECOND_CHIPS for chip in (fit.chips.start, fit.chips.stop))
    return Axis("µs from RMARKER", low, high)


def _power(fit: FrameFit) -> Plot:
    # A shorter step could fall between two bursts, and would show as a dropout.
    pauses = [
        np.diff(fit.fields[n].chips).max(initial=0) for n in ("phr", "payload") if n in fit.fields
    ]
    size = max(512, len(fit.chips) // 500, 2 * max(pauses, default=0)) // 512 * 512 * fit.points
    rows = fit.signal[: len(fit.signal) // size * size].reshape(-1, size)
    powers = np.mean(np.abs(rows) ** 2, axis=1) / np.mean(np.abs(fit.symbols) ** 2)
    decibels = 10 * np.log10(powers + 1e-6)
    plot = Plot(
        "Power", _time_axis(fit), Axis("dB over the SYNC", decibels.min() - 2, decibels.max() + 3)
    )
    chips = fit.chips.start + (np.arange(len(rows)) + 0.5) * size / fit.points
    plot.line(chips / MICROSECOND_CHIPS, decibels)
    for name, pulses in fit.fields.items():
        first, last = pulses.chips[[0, -1]] / MICROSECOND_CHIPS
        plot.band(first, last, wording.FIELD_NAMES[name].replace("payload", "data"))
    return plot


def _spectrum(spectrum: Spectrum, own: limits.PulseLimits) -> Plot:
    reach = min(float(spectrum.hertz.max()), 1.3 / own.duration)
    plot = Plot(
        "Spectrum and mask",
        Axis("MHz from the carrier", -reach / 1e6, reach / 1e6),
        Axis("dB", -45, 3),
    )
    plot.line(spectrum.hertz / 1e6, spectrum.decibels)
    plot.line(spectrum.hertz / 1e6, mask_at(spectrum.hertz, own.duration), "limit")
    return plot


def _pulse(shape: PulseShape, own: limits.PulseLimits) -> Iterator[Plot]:
    times, unit, half = 1e9 * shape.seconds, 1e9 * own.duration, 5e8 * own.least_main_lobe
    axis = Axis("ns from the peak", -4 * unit, 6 * unit)
    plot = Plot("Pulse against the reference", axis, Axis("correlation", 0, 1.05))
    plot.line(times, shape.correlation)
    plot.line([-half, half], [limits.MAIN_LOBE_LEVEL] * 2, "limit")
    for edges in (axis.low, -unit), (unit, axis.high):
        plot.line(edges, [limits.MOST_SIDE_LOBE] * 2, "limit")
    yield plot
    plot = Plot("Pulse", axis, Axis("amplitude, and what 802.15.4z recommends", -0.6, 1.1))
    plot.line(times - times[shape.envelope.argmax()], shape.envelope)
    for x, y in ADVISED_PULSE:
        plot.line(unit * np.array(x), y, "advice")
    yield plot


def _response(fit: FrameFit) -> Plot:
    times = 1e9 * (np.arange(len(fit.pulse)) / fit.points - LEAD_CHIPS) / CHIP_RATE
    plot = Plot("Impulse response", Axis("ns from the first path", -20, 120), Axis("dB", -60, 3))
    plot.line(times, 20 * np.log10(np.abs(fit.pulse) / np.abs(fit.pulse).max() + 1e-6))
    plot.line([0, 0], [-60, 3], "advice")
    return plot


def _phase(fit: FrameFit) -> Plot:
    degrees = np.degrees(fit.phases - np.median(fit.phases))
    reach = max(5.0, 1.1 * float(np.nan_to_num(np.abs(degrees)).max()))
    plot = Plot(
        "Phase", _time_axis(fit), Axis("degrees, without the carrier's offset", -reach, reach)
    )
    plot.line(fit.phase_chips / MICROSECOND_CHIPS, degrees)
    return plot


def _bytes(detection: Detection) -> str:
    if not (frame := detection.frame) or not frame.psdu:
        return ""
    facts = {"length": f"{len(frame.psdu) // 2} bytes", "FCS": "good" if frame.fcs_ok else "bad"}
    if mac := frame.mac:
        facts |= {
            "frame type": mac.type,
            "sequence number": "" if mac.seq is None else str(mac.seq),
        }
        named = {"PAN": mac.pan, "to": mac.dst, "from": mac.src}
        facts |= {
            k: v or ""
            for k, v in (named | {"protocol": mac.protocol, "message": mac.message}).items()
        }
    shown = {name: text for name, text in facts.items() if text}
    header = table(list(shown), [list(shown.values())])
    return f"<h3>Bytes</h3><pre>{escape(bytes.fromhex(frame.psdu).hex(' '))}</pre>{header}"
