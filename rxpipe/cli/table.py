"""Messages on standard output: a table for people, or JSON lines for programs."""

from functools import partial
from typing import TextIO

from rxpipe.blocks.messages import Detection, Gap, Message, Start, Status, Summary, Window
from rxpipe.blocks.units import si
from rxpipe.cli.columns import columns_for
from rxpipe.cli.terminal import fitted, json_text, printable, width_of
from rxpipe.subscriber import Missed

LINE_BYTES = 16


def print_json(message: Message | Missed) -> None:
    if message.type != "spectrum":  # It is for monitors.
        print(json_text(message.to_json()), flush=True)


class Table:
    """With `name_runs`, it says whenever the rows start to come from another run."""

    def __init__(
        self, name_runs: bool = False, file: TextIO | None = None, with_bytes: bool = False
    ) -> None:
        self._name_runs, self._print = name_runs, partial(print, file=file, flush=True)
        self._width, self._with_bytes = width_of(file), with_bytes
        self._columns = columns_for(self._width)
        self._row = "  ".join(f"{{:>{column.width or ''}}}" for column in self._columns).format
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
        if not isinstance(message, Detection):
            self._print(fitted(line.rstrip(), self._width))
            return
        if not self._headed:
            self._headed = True
            self._print(self._row(*(column.head for column in self._columns)))
        self._print(printable(line.rstrip())[: self._width])
        psdu = (message.frame and message.frame.psdu) or ""
        for first in range(0, len(psdu) * self._with_bytes, 2 * LINE_BYTES):
            pairs = (
                psdu[n : n + 2] for n in range(first, min(len(psdu), first + 2 * LINE_BYTES), 2)
            )
            self._print(printable(f"{'':7}{first // 2:04x}  {' '.join(pairs)}"))

    def _line(self, message: Message | Missed) -> str | None:
        match message:
            case Detection():
                when = self._when(message)
                cells = [when if c.head == "start" else c.cell(message) for c in self._columns]
                return self._row(*["" if cell is None else cell for cell in cells])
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
            return detection.time[11:26] + "Z" * (self._width is None)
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
