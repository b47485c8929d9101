"""The messages a receiver sends. docs/messages.md defines every field."""

from typing import Annotated

import msgspec

SCHEMA = 1

Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class Message(msgspec.Struct, kw_only=True, tag_field="type", tag=str.lower):
    """What every message carries. `seq` counts from 0 within a run and a type."""

    schema: int = SCHEMA
    run: str
    seq: Count
    sensor: str | None = None
    file: str | None = None

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


class _Setup(Message, kw_only=True):
    rate: float
    center_freq: float | None
    detector: str
    pfa: float
    window_samples: Count
    hop_samples: Count
    decimation: int = 1
    tuned_freq: float | None = None


class Start(_Setup, kw_only=True):
    """A run begins."""


class Onset(Message, kw_only=True):
    """An event's first hit."""

    event: Count
    start_sample: Count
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
    prf_mhz: float | None = None
    sync_symbols: Count | None = None
    sfd: str | None = None
    sts_packet: int | None = None
    exceeds_channel: bool = False
    """Its band is wider than the channel, so its centre may lie on the next one."""

    def __str__(self) -> str:
        rate = f" {self.payload_mbps:.3g} Mb/s" if self.payload_mbps else ""
        fields = "+".join(name + rate * (name == "payload") for name in self.fields)
        parts = [
            self.prf_mhz and f"PRF {self.prf_mhz:g}",
            f"code {self.code_index}" if self.code_index else self.family,
            fields if self.sts_packet is None else f"SP{self.sts_packet}{rate}",
            None if self.snr_db is None else f"SNR {self.snr_db:z.0f} dB",
            self.exceeds_channel and "wider than the channel",
        ]
        return ", ".join(str(part) for part in parts if part)


class Mac(msgspec.Struct, kw_only=True):
    """A MAC header. The PAN and the addresses are hex, most significant first."""

    type: str
    seq: int | None = None
    pan: str | None = None
    dst: str | None = None
    src: str | None = None
    protocol: str | None = None
    message: str | None = None
    """Which ranging message it is, where that is sure."""
    fields: Annotated[dict[str, int | float], msgspec.Meta(max_length=256)] | None = None
    """What the message holds in the clear, by name."""


class ImpulseResponse(msgspec.Struct, kw_only=True):
    step_s: float
    first_path: float
    """In taps."""
    real: Annotated[list[float], msgspec.Meta(max_length=1024)]
    imag: Annotated[list[float], msgspec.Meta(max_length=1024)]
    scale: tuple[float, float] | None = None
    """What the taps were divided by, as real and imaginary. None in a log from before it."""


class Frame(msgspec.Struct, kw_only=True):
    """When a frame came, and what it said."""

    rmarker_offset_s: float
    psdu: str | None = None
    fcs_ok: bool | None = None
    mac: Mac | None = None
    cir: ImpulseResponse | None = None
    rmarker_error_s: float | None = None
    """RMARKER lies within this, nine times in ten. None in a log from before this field."""

    def __str__(self) -> str:
        if not self.psdu:
            return ""
        mac, verdict = self.mac, f"{len(self.psdu) // 2} B, FCS {'ok' if self.fcs_ok else 'bad'}"
        if not mac:
            return verdict
        route = f"{mac.src or '?'} > {mac.dst or '?'}" if mac.src or mac.dst else mac.type
        named = f" {mac.message}" if mac.message else ""
        return f"{route}{'' if mac.seq is None else f' #{mac.seq}'}{named}, {verdict}"


class Detection(Message, kw_only=True):
    """A frame; or an event that holds none, once it has ended and after each second."""

    event: Count
    start_sample: Count
    end_sample: Count
    time: str | None
    duration_s: float
    detector: str
    statistic: float
    threshold: float
    log10_p: float
    power_dbfs: float | None
    center_freq: float | None
    signal: Signal | None = None
    analysis: str | None = None
    """`done`, `skipped` or `off`. None in a log from before this field."""
    frame: Frame | None = None
    since_previous_s: float | None = None
    clipped: bool | None = None
    """Whether clipping may have spoilt its time or its bytes. None where no preamble was found."""
    tuned_freq: float | None = None
    """Where a slice's samples are centred. None in a wide band."""


def rate_of(found: Detection) -> float:
    """For a reader who may have missed the run's start. Nonsense raises ArithmeticError."""
    return float(f"{(found.end_sample - found.start_sample) / found.duration_s:.13g}")


class Gap(Message, kw_only=True):
    """Samples that were lost or cannot be used."""

    start_sample: Count
    lost_samples: Count | None
    cause: str


class Summary(Message, kw_only=True):
    """A run's final counters."""

    samples_received: Count
    samples_analysed: Count
    samples_skipped: Count
    samples_lost: Count
    windows: Count
    windows_detected: Count
    detections: Count
    elapsed_s: float
    gaps: Count = 0
    messages_refused: Count = 0
    frames_skipped: Count = 0
    frames_decoded: Count = 0
    channel_seconds: dict[str, float] = {}


class Status(_Setup, kw_only=True):
    """A heartbeat: the set-up, the counters so far, and the levels."""

    samples_received: Count
    samples_analysed: Count
    samples_skipped: Count
    samples_lost: Count
    windows: Count
    windows_detected: Count
    detections: Count
    elapsed_s: float
    gaps: Count = 0
    messages_refused: Count = 0
    frames_skipped: Count = 0
    frames_decoded: Count = 0
    channel_seconds: dict[str, float] = {}
    ring_fill: float = 0.0
    noise_dbfs: float | None = None
    clipping: float = 0.0


class Window(Message, kw_only=True):
    """One window's decision."""

    start_sample: Count
    end_sample: Count
    statistic: float
    threshold: float
    detected: bool


class Spectrum(Message, kw_only=True):
    """The best window of the last tenth of a second. It is sent only while someone asks for it."""

    start_sample: Count
    rate: float
    center_freq: float | None
    power_dbfs: Annotated[list[float], msgspec.Meta(max_length=1024)]
    statistic: float
    threshold: float
    features: Annotated[dict[str, float], msgspec.Meta(max_length=64)]


AnyMessage = Start | Onset | Detection | Gap | Status | Summary | Window | Spectrum
TYPES = tuple(kind.__name__.lower() for kind in AnyMessage.__args__)

decode = msgspec.json.Decoder(AnyMessage).decode
