"""Measurements in words and cells, for the terminal and the page alike."""

from collections import Counter
from collections.abc import Iterator, Sequence

from rxpipe.measure import limits
from rxpipe.measure.records import CHECKS, FIELDS, Measurement
from rxpipe.measure.summary import Spread, summary_of

HEADS = ("frame", "SNR dB", "carrier ppm", "clock ppm", "lobe ns", "side", "pulse", "mask dB")
FIELD_NAMES = dict(zip(FIELDS, ("SHR", "STS", "PHR", "payload"), strict=True))
FEWEST_DEVIATING = 5
"""Of fewer frames, the range says more than a standard deviation."""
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
        _number(frame.side_lobe, ".3f"),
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
        where = f"{frame.sts_counter:+,} blocks from the IV"
        where = where if frame.sts_slot is None else f"in FiRa's slot {frame.sts_slot}"
        yield f"STS: {how} ({frame.sts_match:.2f}), {where}"


def against_limits(frame: Measurement, pulse: limits.PulseLimits) -> Iterator[list[str]]:
    """A row for each check: its name, value, limit and verdict."""
    checks, ppm = frame.checks, f"within {limits.MOST_PPM:g} ppm"
    least_ns, most = 1e9 * pulse.least_main_lobe, limits.MOST_SIDE_LOBE
    width, side = frame.main_lobe_ns, frame.side_lobe
    # The pulse has one verdict, and a failure lies with the value that is beyond its limit.
    is_narrow, is_high = (width or least_ns) < least_ns, (side or 0) > most
    of_width, of_side = (
        "pass" if checks.pulse == "fail" and not is_beyond else checks.pulse
        for is_beyond in (is_narrow, is_high)
    )
    rows = [
        ("carrier", _number(frame.carrier_ppm, "+.2f"), " ppm", ppm, checks.carrier),
        ("clock", _number(frame.clock_ppm, "+.2f"), " ppm", ppm, checks.clock),
        ("pulse width", _number(width, ".3f"), " ns", f"at least {least_ns:g} ns", of_width),
        ("pulse side lobe", _number(side, ".3f"), "", f"at most {most}", of_side),
        ("mask margin", _number(frame.mask_margin_db, "+.2f"), " dB", "at least 0 dB", checks.mask),
    ]
    if frame.sts_match is not None:
        rows.append(("sts", _number(frame.sts_match, ".2f"), "", "that of the key", checks.sts))
    for name, value, unit, limit, result in rows:
        why = f"not judged, since {checks.reasons.get(name.split()[0])}"
        yield [name, value + unit * (value != "-"), limit, _result(result) if result else why]


def overall(frames: Sequence[Measurement]) -> str:
    results = {name: {getattr(f.checks, name) for f in frames} for name in (*CHECKS, "sts")}
    if failed := [name for name, own in results.items() if "fail" in own]:
        return f"FAIL: {', '.join(failed)}"
    passed = [name for name, own in results.items() if "pass" in own]
    rest = [name for name in CHECKS if name not in passed]
    if not passed:
        return "No verdict"
    return f"Pass: {', '.join(passed)}" + f"; no verdict on {', '.join(rest)}" * bool(rest)


def _spread_text(spread: Spread, form: str, unit: str) -> str:
    low, middle, high = (_number(each, form) for each in (spread.min, spread.median, spread.max))
    deviation = f", deviation {spread.deviation:.2g}" if spread.count >= FEWEST_DEVIATING else ""
    return f"median {middle} {unit}" + f" ({low} to {high}{deviation})" * (low != high)


def summary(frames: Sequence[Measurement]) -> Iterator[str]:
    """For each check: how the frames did, their range, and why any got no verdict."""
    totals = summary_of(frames)
    yield f"{len(frames):,} frame{'s' * (len(frames) != 1)} measured"
    for check in CHECKS if frames else ():
        (name, form, unit), counts = _SUMMED[check], totals.checks[check]
        parts = [f"{counts[each]} {_result(each)}" for each in ("pass", "fail") if counts[each]]
        if spread := totals.spreads[name]:
            parts.append(_spread_text(spread, form, unit))
        if check == "pulse" and (lobes := totals.spreads["side_lobe"]):
            parts.append(f"side lobe up to {lobes.max:.3f}, of {limits.MOST_SIDE_LOBE} allowed")
        reasons = Counter(frame.checks.reasons.get(check) for frame in frames)
        parts += (f"{count} not judged, since {why}" for why, count in reasons.items() if why)
        yield f"{check}: {'; '.join(parts)}"
    results = Counter(frame.checks.sts for frame in frames if frame.sts_match is not None)
    words = {"pass": "pass", "fail": "FAIL, not that of the key", None: "not judged, in noise"}
    if results:
        yield f"sts: {'; '.join(f'{count} {words[each]}' for each, count in results.items())}"
