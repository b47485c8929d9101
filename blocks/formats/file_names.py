"""Settings that recorders put in file names. Such rules can misfire, so their finds are logged."""

import re
from typing import NamedTuple

from rxpipe.blocks.clock import parse_time
from rxpipe.blocks.units import parse_number

_NUMBER = r"\d{1,12}(?:\.\d{1,9})?"


class Named(NamedTuple):
    rate: float | None = None
    center_freq: float | None = None
    time_ns: int | None = None
    sample_type: str | None = None


def settings_in(stem: str) -> Named:
    if gqrx := re.search(r"gqrx_(\d{8})_(\d{6})_(\d{1,12})_(\d{1,12})_fc$", stem, re.IGNORECASE):
        try:
            time_ns = parse_time(f"{gqrx[1]}T{gqrx[2]}")
        except ValueError:
            time_ns = None
        return Named(float(gqrx[4]), float(gqrx[3]), time_ns, "cf32")
    words = re.split(r"[_\s-]", stem)

    def only(unit: str) -> float | None:
        """A name that gives two different values gives none."""
        found = {
            parse_number(word)
            for word in words
            if re.fullmatch(_NUMBER + unit, word, re.IGNORECASE)
        }
        return found.pop() if len(found) == 1 else None

    rate, center_freq = only("[kmg]?sps"), only("[kmg]?hz")  # As SDR++ and SDR# write it.
    # rtl_433 writes 433.92M for the frequency and 250k for the rate, and people also write 2M4.
    # Either alone could mean anything, and 5m is a distance.
    spelled = [
        float(f"{m[1]}.{m[2]}e6")
        for word in words
        if (m := re.fullmatch(r"(\d{1,4})M(\d{1,3})", word))
    ]
    rate, center_freq = (
        rate or only("k") or next(iter(spelled), None),
        center_freq or only("(?-i:M)"),
    )
    if not (rate and center_freq):
        rate, center_freq = only("[kmg]?sps"), only("[kmg]?hz")
    return Named(rate, center_freq)
