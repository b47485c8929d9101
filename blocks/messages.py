"""The messages a receiver sends. docs/messages.md defines every field."""

from collections import Counter
from typing import Any, TypeVar

import msgspec

SCHEMA = 1


class Message(msgspec.Struct, kw_only=True, tag_field="type", tag=str.lower):
    """What every message carries. `seq` counts from 0 within a run and a type."""

    schema: int = SCHEMA
    run: str
    seq: int
    sensor: str | None = None
    file: str | None = None

    @property
    def type(self) -> str:
        return self.__class__.__name__.lower()

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


class _Setup(Message, kw_only=True):
    rate: float
    center_freq: float | None
    detector: str
    pfa: float
    window_samples: int
    hop_samples: int
    decimation: int = 1


class Start(_Setup, kw_only=True):
    """A run begins."""


class Onset(Message, kw_only=True):
    """An event's first hit."""

    event: int
    start_sample: int
    time: str | None


class Signal(msgspec.Struct, kw_only=True):
    """What kind of UWB an event was. A field is None where the evidence is not clear."""

    family: str | None = None
    code_length: int | None = None
    spacing: int | None = None
    code_index: int | None = None
    fields: list[str] = []
    payload_mbps: float | None = None
    snr_db: float | None = None
    carrier_offset_hz: float | None = None

    def __str__(self) -> str:
        rate = f" {self.payload_mbps:.3g} Mb/s" if self.payload_mbps else ""
        parts = [
            f"code {self.code_index}" if self.code_index else self.family,
            "+".join(name + rate * (name == "payload") for name in self.fields),
            None if self.snr_db is None else f"SNR {self.snr_db:z.0f} dB",
        ]
        return ", ".join(filter(None, parts))


class Detection(Message, kw_only=True):
    """An event that has ended, or one second of an event that goes on."""

    event: int
    start_sample: int
    end_sample: int
    time: str | None
    duration_s: float
    detector: str
    statistic: float
    threshold: float
    log10_p: float
    power_dbfs: float | None
    center_freq: float | None
    signal: Signal | None = None


class Gap(Message, kw_only=True):
    """Samples that were lost or cannot be used."""

    start_sample: int
    lost_samples: int | None
    cause: str


class Summary(Message, kw_only=True):
    """A run's final counters."""

    samples_received: int
    samples_analysed: int
    samples_skipped: int
    samples_lost: int
    windows: int
    windows_detected: int
    detections: int
    elapsed_s: float
    gaps: int = 0
    messages_refused: int = 0


class Status(_Setup, kw_only=True):
    """A heartbeat: the set-up, the counters so far, and the levels."""

    samples_received: int
    samples_analysed: int
    samples_skipped: int
    samples_lost: int
    windows: int
    windows_detected: int
    detections: int
    elapsed_s: float
    gaps: int = 0
    messages_refused: int = 0
    ring_fill: float = 0.0
    noise_dbfs: float | None = None
    clipping: float = 0.0


class Window(Message, kw_only=True):
    """One window's decision."""

    start_sample: int
    end_sample: int
    statistic: float
    threshold: float
    detected: bool


AnyMessage = Start | Onset | Detection | Gap | Status | Summary | Window
TYPES = tuple(kind.__name__.lower() for kind in AnyMessage.__args__)

decode = msgspec.json.Decoder(AnyMessage).decode

Kind = TypeVar("Kind", bound=Message)


class Stamper:
    """Makes the messages of one run, and numbers them."""

    def __init__(self, run: str, sensor: str | None, file: str | None) -> None:
        self._common: dict[str, Any] = {"run": run, "sensor": sensor, "file": file}
        self._sent: Counter[type[Message]] = Counter()

    def __call__(self, kind: type[Kind], **fields: Any) -> Kind:
        self._sent[kind] += 1
        return kind(seq=self._sent[kind] - 1, **self._common, **fields)
