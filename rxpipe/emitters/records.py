"""What a report holds. docs/emitters.md defines every field."""

import msgspec


class _Record(msgspec.Struct, kw_only=True, tag_field="type", tag=str.lower):
    @property
    def type(self) -> str:
        return self.__class__.__name__.lower()

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


class Range(msgspec.Struct, kw_only=True):
    """The median distance to emitter `to`, which is None if that was never heard."""

    to: int | None
    distance_m: float
    deviation_m: float | None
    count: int
    basis: str
    """`reported`, `timestamps` or `beside`."""
    to_address: str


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
    ranges: list[Range] = []
    antenna_delay_error_s: float | None = None
    """By how much its antenna delay is set too short, if the sniffer is beside it."""
    unanswered_polls: int = 0
    remarks: list[str] = []
    frames_by_hour: dict[str, int] = {}
    """By the UTC hour, like `2026-03-01T14`. Without a clock, by the run's hour, from `0`."""


class Slot(msgspec.Struct, kw_only=True):
    """One frame of a round."""

    emitter: int
    at_s: float
    duration_s: float
    packet: str
    message: str | None = None
    role: str | None = None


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
    count: int = 0
    deviation_s: float | None = None


class Finding(msgspec.Struct, kw_only=True):
    """Something that went wrong with a frame of `emitter`: in one round, or in `count` of them."""

    kind: str
    emitter: int | None
    count: int = 1
    role: str | None = None
    by_s: float | None = None
    """How late or early it was."""
    other: int | None = None
    """The emitter that overlapped it, or that has its address."""
    detail: str | None = None
    first_s: float | None = None
    first_time: str | None = None
    """These two tell when the first such round began."""


class Round(_Record, kw_only=True):
    session: int
    number: int
    at_s: float
    findings: list[Finding]
    complete: bool
    slots: list[str]
    """For each slot of the session's `round`: `ok`, a finding's kind, or empty if not judged."""
    time: str | None = None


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
    rounds_complete: int = 0
    rounds_unjudged: int = 0
    """Those that the run's start or end cut off, or that are unlike any usual one."""
    findings: list[Finding] = []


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
    rounds: list[Round] = []
    """Each session's first 60 faulty rounds, and its latest 60."""
    remarks: list[str] = []
    run_heard_from_s: dict[str, float] = {}
    """Above 0 for a run whose log begins in the middle."""
