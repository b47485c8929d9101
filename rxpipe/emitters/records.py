"""What a report holds. docs/emitters.md defines every field."""

import msgspec


class _Record(msgspec.Struct, kw_only=True, tag_field="type", tag=str.lower):
    @property
    def type(self) -> str:
        return self.__class__.__name__.lower()

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


class Emitter(_Record, kw_only=True):
    """One device, as far as its frames tell."""

    emitter: int
    session: int | None
    address: str | None
    channel: int | None
    family: str | None
    code_index: int | None
    frames: int
    carrier_offset_hz: float | None
    snr_db: float | None
    interval_s: float | None
    first_seen_s: float
    last_seen_s: float
    first_seen: str | None
    last_seen: str | None
    airtime_share: float
    doubt: str | None
    activity: list[tuple[float, float]]
    """When it sent, as ranges in seconds, to about a 500th of its last time."""
    run: str
    sensor: str | None
    file: str | None


class Slot(msgspec.Struct, kw_only=True):
    """One frame of a round."""

    emitter: int
    at_s: float
    duration_s: float
    packet: str
    message: str | None = None


class Reply(msgspec.Struct, kw_only=True):
    """From the RMARKER of emitter `to` to that of `emitter`."""

    emitter: int
    to: int
    reply_s: float
    """By the receiver's clock."""
    own_clock_s: float | None
    """By the clock of `emitter`. It needs the centre frequency."""
    relation: str = "answers"
    """Or `follows`, where it is only known to send next."""
    error_s: float | None = None
    """The two frames' usual `rmarker_error_s`, combined. Echoes do not average out."""


class Session(_Record, kw_only=True):
    """Emitters that range with one another."""

    session: int
    emitters: list[int]
    rounds: int
    block_s: float | None
    slot_s: float | None
    protocol: str | None
    round: list[Slot]
    replies: list[Reply]
    run: str
    doubt: str | None = None


class ListedFrame(msgspec.Struct, kw_only=True):
    run: str
    at_s: float
    emitter: int | None
    text: str


class Report(msgspec.Struct, kw_only=True):
    emitters: list[Emitter]
    sessions: list[Session]
    run_seconds: dict[str, float]
    detections: int
    unidentified: int
    """Detections that show no preamble, and so belong to no emitter."""
    forgotten_frames: int
    """Of the rarest emitters, which were dropped to bound memory."""
    gaps: int
    skipped_samples: int
    damaged_lines: int = 0
    run_rates: dict[str, float | None] = {}
    frames: list[ListedFrame] = []
    """The first 200, in words."""
