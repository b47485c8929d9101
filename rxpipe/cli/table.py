"""Messages on standard output: a table for people, or JSON lines for programs."""

from functools import partial
from typing import TextIO

from rxpipe.blocks.messages import Detection, Gap, Message, Start, Status, Summary, Window
from rxpipe.blocks.sinks.description import describe, since_previous
from rxpipe.blocks.units import si
from rxpipe.cli.terminal import printable
from rxpipe.subscriber import Missed

_ROW = "{:>5}  {:>16}  {:>10}  {:>7}  {:>7}  {:>6}  {}"


def print_json(message: Message | Missed) -> None:
    if message.type != "spectrum":  # It is for monitors.
        print(message.to_json().decode(), flush=True)


class Table:
    """With `name_runs`, it says whenever the rows start to come from another run."""

    def __init__(self, name_runs: bool = False, file: TextIO | None = None) -> None:
        self._name_runs, self._print = name_runs, partial(print, file=file, flush=True)
        self._rates: dict[str, float] = {}
        self._run: str | None = None
        self._headed = False

    def __call__(self, message: Message | Missed) -> None:
        if isinstance(message, Start | Status):
            self._rates = dict(list(self._rates.items())[-100:]) | {message.run: message.rate}
        if (line := self._line(message)) is None:
            return
        if self._name_runs and isinstance(message, Message) and message.run != self._run:
            self._run, self._headed = message.run, False
            self._print(printable(f"== {message.file or message.sensor or message.run}"))
        if isinstance(message, Detection) and not self._headed:
            self._headed = True
            self._print(
                _ROW.format("event", "start", "since last", "length", "log10 p", "dBFS", "signal")
            )
        self._print(printable(line.rstrip()))

    def _line(self, message: Message | Missed) -> str | None:
        match message:
            case Detection():
                power = "" if message.power_dbfs is None else f"{message.power_dbfs:.1f}"
                cells = si(message.duration_s, "s", 3), f"{message.log10_p:.1f}", power
                times = self._when(message), since_previous(message)
                return _ROW.format(message.event, *times, *cells, describe(message))
            case Gap(cause="retune", file=None):
                return None  # A scan makes several a second. The summary counts them.
            case Gap():
                size = (
                    "unknown length"
                    if message.lost_samples is None
                    else f"{message.lost_samples:,} samples"
                )
                return f"  gap at sample {message.start_sample:,}: {message.cause}, {size}"
            case Window():
                verdict = "hit" if message.detected else ""
                return f"  window at {message.start_sample:,}: {message.statistic:.2f} {verdict}"
            case Missed():
                return f"  missed {message.count:,} {message.topic} message(s)"
            case Summary():
                return self._summary(message)
        return None

    def _when(self, detection: Detection) -> str:
        if detection.time and not detection.file:
            return detection.time[11:26] + "Z"
        if rate := self._rates.get(detection.run):
            return f"{detection.start_sample / rate:.6f} s"
        return f"sample {detection.start_sample}"

    def _summary(self, summary: Summary) -> str:
        count, rate = summary.samples_received, self._rates.get(summary.run)
        parts = [f"{summary.detections:,} detection{'' if summary.detections == 1 else 's'}"]
        parts[0] += f" in {si(count / rate, 's', 3)}" if rate else f" in {count:,} samples"
        if count:
            parts.append(f"{summary.samples_analysed * 1000 // count / 10:g}% analysed")
        if summary.frames_decoded:
            parts.append(f"{summary.frames_decoded:,} decoded")
        if summary.frames_skipped:
            parts.append(f"{summary.frames_skipped:,} frame(s) not analysed for lack of time")
        if len(summary.channel_seconds) > 1:
            parts += (f"{si(s, 's', 3)} on channel {n}" for n, s in summary.channel_seconds.items())
        if summary.gaps:
            parts.append(f"{summary.gaps:,} gap(s), {summary.samples_lost:,} samples known lost")
        if summary.messages_refused:
            parts.append(f"{summary.messages_refused:,} message(s) refused")
        if summary.elapsed_s > 0.05:
            parts.append(f"at {si(count / summary.elapsed_s, 'S/s', 3)}")
        return ", ".join(parts)
