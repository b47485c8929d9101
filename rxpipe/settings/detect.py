"""Every option of `detect`."""

import os
import socket
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rxpipe.blocks.filters import Filter
from rxpipe.blocks.phy.channels import CHANNEL_CENTERS
from rxpipe.blocks.units import parse_number, parse_seconds
from rxpipe.settings.options import (
    Options,
    choice,
    flag,
    frequency,
    gains,
    lag_sets,
    list_of,
    option,
    pairs,
    path,
    period,
    probability,
    text,
    whole,
    within,
)

if TYPE_CHECKING:
    from rxpipe.blocks.sources.base import Hints

_OF_COHERENCE = ("features", "cycles", "window", "hop", "windows", "fft_step")
"""With no detector named, any of these chooses `coherence`."""


def _one_or_more_channels(value: object) -> int | tuple[int, ...]:
    numbers: tuple[int, ...] = list_of(whole(0, 15))(value)
    return numbers[0] if len(numbers) == 1 else numbers


@dataclass(frozen=True)
class Settings(Options):
    rate: float | None = option(
        None, within(1, 1e12), "S/s", "Sample rate, like 998.4M. Wins over metadata.", "-s"
    )
    freq: float | None = option(None, frequency, "HZ", "Centre frequency.", "-f")
    channel: int | tuple[int, ...] | None = option(
        None,
        _one_or_more_channels,
        "0-15,..",
        "UWB channel to tune to, or to take out of a wide band. A radio visits several in turn.",
    )
    dwell: float = option(
        "300ms", within(1e-3, 1e6, parse_seconds), "TIME", "How long it stays on each of them."
    )
    converter: float | None = option(
        None, frequency, "HZ", "The oscillator of a frequency converter in front of the radio."
    )
    swap_iq: bool = option(False, flag, "", "The spectrum is mirrored: swap I and Q.")
    format: str | None = option(
        None, text, "TYPE", "Sample type: cs8, cu8, cs16, cf32, or any SigMF datatype."
    )
    variable: str | None = option(
        None,
        text,
        "NAME",
        "Which array of a .mat or column of a CSV holds the samples, or two, as I,Q.",
    )
    rx_channel: int = option(
        0, whole(0, 65535), "N", "Which of a radio's or a recording's channels to read."
    )

    gain: tuple[tuple[str, float | None], ...] | None = option(
        None, gains, "DB", "A radio's gain: 30, auto, or by stage, like LNA=20,VGA=10.", "-g"
    )
    antenna: str | None = option(None, text, "NAME", "A radio's antenna port.")
    bandwidth: float | None = option(None, within(1, 1e12), "HZ", "A radio's analogue bandwidth.")
    clock_source: str | None = option(None, text, "NAME", "A radio's frequency reference.")
    time_source: str | None = option(None, text, "NAME", "A radio's time reference.")
    stream_args: tuple[tuple[str, str], ...] | None = option(
        None, pairs, "K=V,..", "Arguments for a radio's stream."
    )
    tags: bool | None = option(
        None, flag, "", "Whether a ZMQ stream has GNU Radio's tags. Default: infer it."
    )
    key: str | None = option(None, text, "TEXT", "The key of the ZMQ stream to read.")
    item_size: int | None = option(
        None, whole(1, 2**26), "BYTES", "Of a ZMQ stream's items. Default: infer it."
    )
    stall_timeout: float = option(
        "2s", period, "TIME", "A live source silent this long is reopened."
    )
    exit_on_stall: bool = option(False, flag, "", "Exit 1 when a source stalls or fails.")

    detector: str | None = option(
        None,
        text,
        "NAME",
        "auto; preamble, the deepest; coherence; or the paper's prop1, prop2, dg, sum-dg, max-dg, "
        "ad-hoc or energy. Default: auto, or coherence or prop1 with an option that is theirs.",
    )
    features: str = option(
        "hrp",
        choice("hrp", "omega1", "omega2", "omega3"),
        "SET",
        "hrp (what real devices send), or the paper's omega1, omega2 or omega3.",
    )
    cycles: tuple[float, ...] | None = option(
        None, list_of(parse_number), "HZ,..", "Your own cycle frequencies, like 62.4M,-62.4M."
    )
    lags: tuple[tuple[float, ...], ...] | None = option(
        None, lag_sets, "TIME,..", "Your own lags: 2ns,4ns, or a set for each cycle: 2ns,4ns/0."
    )
    conjugate: bool = option(
        False, flag, "", "Use conjugate features, with a search over the carrier offset."
    )
    max_ppm: float = option(
        40, within(0, 1000), "PPM", "The carrier offset that --conjugate searches."
    )
    pfa: float = option(1e-9, probability, "P", "False-alarm probability per window.")
    window: float | None = option(
        None, period, "TIME", "Window length. Default: 10us, or 60us for a narrowband radio."
    )
    hop: float | None = option(
        None, period, "TIME", "Time between windows. Default: half a window."
    )
    hold: float = option(
        "30us", within(0, 1, parse_seconds), "TIME", "Hits this close are one event."
    )
    estimator: str = option(
        "blocks",
        choice("blocks", "periodogram"),
        "NAME",
        "blocks, or the paper's periodogram, which is slow.",
    )
    threshold: str = option(
        "exact",
        choice("exact", "asymptotic"),
        "NAME",
        "exact, or the paper's asymptotic chi-square.",
    )

    fft_step: float | None = option(
        None,
        within(0.2, 1),
        "SHARE",
        "For coherence: the step between FFTs, over their length. Less is slower and more "
        "sensitive. Default: 0.86 for wideband hrp, or else 0.5.",
    )
    noise_lags: int = option(
        5, whole(0, 256), "N", "For ad-hoc: the samples over which the noise is correlated (L_n)."
    )
    noise_dbfs: float | None = option(
        None,
        within(-300, 300),
        "DB",
        "For energy: the noise power. Default: learn it from the stream.",
    )

    identify: bool = option(
        True, flag, "", "Find each frame's code, mode and RMARKER. Default: on."
    )
    decode: bool = option(True, flag, "", "Also give its bytes and MAC header. Default: on.")
    cir: bool = option(False, flag, "", "Also give its impulse response.")

    filter: Filter | None = option(  # noqa: RUF009 - frozen
        None, Filter.parse, "TEXT", "Keep only such frames, like 'src=4556 snr>5 code!=9,10'."
    )
    bytes: bool = option(False, flag, "", "Print each frame's bytes under its row.")

    publish: str | None = option(
        None,
        text,
        "ENDPOINT",
        "Publish over ZMQ here, or none. Default: tcp://127.0.0.1:5556 if live, and none for "
        "files.",
    )
    publish_pmt: str | None = option(
        None, text, "ENDPOINT", "Also publish detections and gaps for GNU Radio."
    )
    log: str | None = option(None, path, "FILE", "Append every message as a line of JSON.")
    csv: str | None = option(None, path, "FILE", "Append every detection as a row of CSV.")
    pcap: str | None = option(
        None, path, "FILE", "Append every payload as pcapng. For `wireshark -k -i -`, give -."
    )
    pcap_all: bool = option(False, flag, "", "Give --pcap the frames with no bytes too (SP3).")
    rotate: float | None = option(
        None,
        within(0.01, 1e9, parse_seconds),
        "TIME",
        "Begin --log, --csv and --pcap anew so often, like 1h or 1d, named by the UTC time.",
    )
    annotate: bool = option(
        False, flag, "", "Write detections into the recording's SigMF metadata."
    )
    capture: str | None = option(None, path, "DIR", "Save each event's samples here, as SigMF.")
    capture_quota: float = option(
        "1G", within(0, 1e18), "BYTES", "Capture stops when DIR holds this much."
    )
    capture_lead: float = option(
        "20us", within(0, 1e-3, parse_seconds), "TIME", "Samples to save from before an event."
    )
    wait_for: int = option(0, whole(0, 1000), "N", "Start once N subscribers have joined.")
    json: bool = option(False, flag, "", "Print messages as JSON lines.")
    windows: bool = option(False, flag, "", "Also send one message for every window.")
    sensor: str | None = option(
        None, text, "NAME", "This receiver's name in messages. Default: the host's name."
    )

    duration: float | None = option(None, period, "TIME", "Stop after this much signal.")
    realtime: bool = option(False, flag, "", "Replay no faster than the samples were taken.")
    threads: int | None = option(
        None, whole(1, 256), "N", "Analysis threads. Default: one a core, up to 8."
    )
    scheduler: str | None = option(
        None, text, "ADDRESS", "Replay on this dask.distributed cluster."
    )
    chunk_samples: int | None = option(
        None, whole(1, 2**24), "N", "Samples handed over at once. It changes no result."
    )

    @property
    def detector_name(self) -> str:
        papers = (
            self.lags or self.conjugate or (self.estimator, self.threshold) != ("blocks", "exact")
        )
        coherence = any(self._is_given(name) for name in _OF_COHERENCE)
        return self.detector or ("prop1" if papers else "coherence" if coherence else "auto")

    @property
    def remarks_on_unused(self) -> list[str]:
        """A sentence for each option that was given, and that the detector has no use for."""
        users = {
            "max_ppm": ("--conjugate", self.conjugate),
            "noise_lags": ("--detector ad-hoc", self.detector_name == "ad-hoc"),
            "noise_dbfs": ("--detector energy", self.detector_name == "energy"),
        }
        return [
            f"--{name.replace('_', '-')} is ignored: only {user} uses it"
            for name, (user, is_used) in users.items()
            if self._is_given(name) and not is_used
        ]

    def _is_given(self, name: str) -> bool:
        return bool(getattr(self, name) != getattr(Settings, name))

    @property
    def given(self) -> list[str]:
        """The options that differ from their defaults."""
        return [name for name in self.declared() if self._is_given(name)]

    @property
    def output_files(self) -> list[str]:
        return [each for each in (self.log, self.csv, self.pcap) if each]

    @property
    def has_outputs(self) -> bool:
        others = self.capture, self.annotate, self.publish_pmt, self.publish not in (None, "none")
        return any((*self.output_files, *others))

    @property
    def sensor_name(self) -> str:
        return (
            (self.sensor or socket.gethostname())
            .encode(errors="surrogateescape")
            .decode(errors="replace")
        )

    @property
    def channel_freqs(self) -> list[float]:
        numbers = (self.channel,) if isinstance(self.channel, int) else self.channel or ()
        return list(dict.fromkeys(CHANNEL_CENTERS[number] for number in numbers))

    @property
    def channel_freq(self) -> float | None:
        return next(iter(self.channel_freqs), None)

    def hints(self, for_file: bool) -> "Hints":
        """A stream is tuned to --freq, or else to --channel. A file was tuned already."""
        from rxpipe.blocks.samples import SampleType
        from rxpipe.blocks.sources.base import Hints

        by_channel = not for_file and self.freq is None and self.channel_freq is not None
        center_freq = self.channel_freq if by_channel else self.freq
        sample_type = SampleType.parse(self.format) if self.format else None
        return Hints(
            self.rate,
            center_freq,
            sample_type,
            self.rx_channel,
            self.swap_iq,
            self.variable,
            by_channel,
        )


def is_file(source: object) -> bool:
    """Whether a SOURCE names a recording, and not a stream or an array."""
    if isinstance(source, str):
        return source != "-" and not source.startswith(("soapy:", "sim:", "zmq-sub:", "zmq-pull:"))
    return isinstance(source, os.PathLike)
