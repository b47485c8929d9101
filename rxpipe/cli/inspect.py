"""`rxpipe inspect`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.units import si
from rxpipe.cli.flags import flags_of
from rxpipe.cli.terminal import json_text, printable, set_verbose
from rxpipe.settings.detect import Settings

if TYPE_CHECKING:
    from rxpipe.inspect.facts import RecordingFacts

_FLAGS = (
    "rate",
    "freq",
    "channel",
    "format",
    "variable",
    "rx_channel",
    "detector",
    "features",
    "pfa",
    "duration",
    "json",
)
_MOST_GAPS = 20


@flags_of(Settings, _FLAGS)
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    png: Annotated[
        Path | None,
        typer.Argument(metavar="OUT.png", help="Where --plot draws. Default: FILE's name, here."),
    ] = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Draw the spectrogram, statistic and cyclic profile.")
    ] = False,
    **values: Any,
) -> None:
    """Say what a recording holds, and draw its cyclic features."""
    settings = Settings.parse(values)
    if png and file.suffix.lower() == ".png":
        file, png = png, file
    if png and not (plot and png.suffix.lower() == ".png"):
        raise InputError("inspect takes one recording, and after --plot the name of a .png file")
    from rxpipe.blocks.formats.readers import open_recording
    from rxpipe.inspect.facts import facts_of

    recording = open_recording(file, settings.hints(for_file=True))
    facts = facts_of(recording)
    print(json_text(msgspec.json.encode(facts)) if settings.json else _text(facts), flush=True)
    if plot:
        from rxpipe.blocks.sources.tuner import tuned
        from rxpipe.inspect.plot import RecordingPlot

        set_verbose(False)
        png = png or Path(f"{file.stem}.png")
        RecordingPlot(tuned(recording, settings.channel_freq), settings).save(png)
        typer.echo(printable(f"wrote {png}"), err=True)


def _text(facts: "RecordingFacts") -> str:
    def level(decibels: float | None) -> str:
        return "none" if decibels is None else f"{decibels:.1f} dBFS"

    probed = (
        "" if facts.samples_probed == facts.samples else f", from {facts.samples_probed:,} samples"
    )
    rows = [
        ("file", facts.file),
        ("type", facts.datatype),
        ("rate", si(facts.rate, "S/s", 9)),
        ("frequency", "unknown" if facts.center_freq is None else si(facts.center_freq, "Hz", 9)),
        ("start", facts.time or "unknown"),
        ("length", f"{facts.samples:,} samples, {si(facts.duration_s, 's')}"),
        (
            "level",
            f"{level(facts.power_dbfs)}, peak {level(facts.peak_dbfs)}, DC "
            f"{level(facts.dc_dbfs)}{probed}",
        ),
        ("clipping", f"{facts.clipping:.2%}"),
        *([("NaN or Inf", f"{facts.non_finite:.3%}")] if facts.non_finite else []),
        ("gaps", str(len(facts.gaps) or "none")),
    ]
    for gap in facts.gaps[:_MOST_GAPS]:
        lost = "an unknown number" if gap["lost_samples"] is None else gap["lost_samples"]
        rows.append(("", f"at sample {gap['start_sample']}: {gap['cause']}, {lost} lost"))
    return "\n".join(printable(f"{name:<11}{value}") for name, value in rows)
