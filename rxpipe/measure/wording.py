"""Measurements in words and cells, for the terminal and the page alike."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from rxpipe.measure.records import CHECKS, FIELDS, Measurement

HEADS = ("frame", "SNR dB", "carrier ppm", "clock ppm", "lobe ns", "side", "pulse", "mask dB")
FIELD_NAMES = dict(zip(FIELDS, ("SHR", "STS", "PHR", "payload"), strict=True))
_SUMMED = {
    "carrier": ("carrier_ppm", "+.2f", "ppm"),
    "clock": ("clock_ppm", "+.2f", "ppm"),
    "pulse": ("main_lobe_ns", ".2f", "ns wide"),
    "mask": ("mask_margin_db", "+.1f", "dB of margin"),
}


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form.replace(".", "z."))


def _result(result: str | None) -> str:
    return {"pass": "pass", "fail": "FAIL", None: "?"}[result]


def cells(frame: Measurement) -> list[str]:
    def judged(value: float | None, form: str, result: str | None) -> str:
        return "?" if value is None else f"{_number(value, form)} {_result(result)}"

    return [
        str(frame.number),
        _number(frame.snr_db, ".0f"),
        judged(frame.carrier_ppm, "+.2f", frame.checks.carrier),
        judged(frame.clock_ppm, "+.2f", frame.checks.clock),
        _number(frame.main_lobe_ns, ".2f"),
        _number(frame.side_lobe, ".2f"),
        _result(frame.checks.pulse),
        judged(frame.mask_margin_db, "+.1f", frame.checks.mask),
    ]


def details(frame: Measurement) -> Iterator[str]:
    """Each field's level and NRMSE, and what the key says of the STS."""
    for label, values, form in ("level dB", frame.level_db, "+.1f"), ("NRMSE", frame.nrmse, ".3f"):
        known = {name: getattr(values, field) for field, name in FIELD_NAMES.items()}
        parts = [f"{name} {_number(v, form)}" for name, v in known.items() if v is not None]
        if parts:
            yield f"{label}: {', '.join(parts)}"
    if frame.sts_match is not None and frame.sts_counter is None:
        yield "STS: not that of the key, at any counter near the IV"
    elif frame.sts_match is not None:
        how = "matches the key" if frame.sts_match > 0 else "is the key's, with every sign turned"
        yield f"STS: {how} ({frame.sts_match:.2f}), {frame.sts_counter:+,} blocks from the IV"


def summary(frames: Sequence[Measurement]) -> Iterator[str]:
    """For each check: how the frames did, their range, and why any got no verdict."""
    yield f"{len(frames):,} frame{'s' * (len(frames) != 1)} measured"
    for check in CHECKS if frames else ():
        name, form, unit = _SUMMED[check]
        results = Counter(getattr(frame.checks, check) for frame in frames)
        parts = [f"{results[each]} {_result(each)}" for each in ("pass", "fail") if results[each]]
        if values := [value for frame in frames if (value := getattr(frame, name)) is not None]:
            low, middle, high = (
                _number(v, form) for v in (min(values), median(values), max(values))
            )
            parts.append(f"median {middle} {unit}" + f" ({low} to {high})" * (low != high))
        reasons = Counter(frame.checks.reasons.get(check) for frame in frames)
        parts += (f"{count} not judged, since {why}" for why, count in reasons.items() if why)
        yield f"{check}: {'; '.join(parts)}"
