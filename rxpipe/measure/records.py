"""What is measured of a frame. docs/measure.md defines every field."""

import msgspec

FIELDS = ("shr", "sts", "phr", "payload")
CHECKS = ("carrier", "clock", "pulse", "mask")


class ByField(msgspec.Struct, kw_only=True):
    shr: float | None = None
    sts: float | None = None
    phr: float | None = None
    payload: float | None = None


class Checks(msgspec.Struct, kw_only=True):
    """Each is `pass`, `fail`, or None with its entry in `reasons`."""

    carrier: str | None = None
    clock: str | None = None
    pulse: str | None = None
    mask: str | None = None
    reasons: dict[str, str] = {}
    sts: str | None = None
    """Without a key or an STS it is None, and has no reason."""


class Measurement(msgspec.Struct, kw_only=True, tag_field="type", tag="measurement"):
    number: int
    """Among its recording's frames, from 1."""
    start_sample: int
    file: str | None = None
    channel: int | None = None
    code_index: int | None = None
    snr_db: float | None = None
    carrier_offset_hz: float | None = None
    carrier_ppm: float | None = None
    clock_ppm: float | None = None
    main_lobe_ns: float | None = None
    side_lobe: float | None = None
    mask_margin_db: float | None = None
    level_db: ByField = msgspec.field(default_factory=ByField)
    nrmse: ByField = msgspec.field(default_factory=ByField)
    sts_match: float | None = None
    sts_counter: int | None = None
    checks: Checks = msgspec.field(default_factory=Checks)
    sts_slot: int | None = None

    @property
    def type(self) -> str:
        return "measurement"

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)
