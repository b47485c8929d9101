"""What can go wrong in one round of a simulated ranging session."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.sim.frames import PRESETS, Frame

KINDS = ("missing", "late", "early", "collision", "bad-fcs", "other-settings", "shared-address")
SHIFT_SECONDS, COLLISION_SECONDS = 15e-6, 30e-6
"""By how much a reply is late or early, and how long after it an intruder's RMARKER comes."""
MOST_FAULTS = 200


class Fault(NamedTuple):
    kind: str
    round: int
    responder: int = 1
    """Both count from 1."""

    @property
    def shift(self) -> float:
        return {"late": SHIFT_SECONDS, "early": -SHIFT_SECONDS}.get(self.kind, 0.0)


class Sending(NamedTuple):
    role: str
    device: int
    frame: Frame
    at: float
    """Its RMARKER, from that of the round's first frame."""


def parse_faults(text: str) -> list[Fault]:
    """`KIND@ROUND` or `KIND@ROUND.RESPONDER`, joined by `/`."""
    faults = []
    for word in text.split("/"):
        kind, _, place = word.partition("@")
        numbers = place.split(".")
        is_valid = len(numbers) < 3 and all(
            n.isdecimal() and len(n) < 9 and int(n) for n in numbers
        )
        if kind not in KINDS or not is_valid:
            raise InputError(
                f"faults: {word[:40]!r} is not KIND@ROUND, like late@3. "
                f"The kinds are {', '.join(KINDS)}"
            )
        faults.append(Fault(kind, *map(int, numbers)))
    if len({fault.round for fault in faults}) < len(faults) or len(faults) > MOST_FAULTS:
        raise InputError(f"faults: give one for each round, and at most {MOST_FAULTS}")
    return faults


def spoil(sendings: list[Sending], fault: Fault, intruder: int, keeps_slots: bool) -> list[Sending]:
    """The round's frames with the fault. Lateness is in their times already."""
    sendings = sendings.copy()
    n = next(
        n for n, s in enumerate(sendings) if (s.role, s.device) == ("response", fault.responder)
    )
    response, frame = sendings[n], sendings[n].frame
    if fault.kind == "missing":
        del sendings[n : n + (1 if keeps_slots else 2)]
    elif fault.kind == "other-settings":
        codes = frame.family.codes
        other = codes[(codes.index(frame.code) + 1) % len(codes)]
        sendings[n] = response._replace(frame=replace(frame, code=other))
    elif fault.kind == "collision":
        stranger = replace(PRESETS["fira"], code=frame.code)
        sendings.append(Sending("intruder", intruder, stranger, response.at + COLLISION_SECONDS))
    elif fault.kind == "bad-fcs":  # In the responder's frame with bytes, or else in the last one.
        with_bytes = [n for n, each in enumerate(sendings) if each.frame.sp != 3]
        n = next((n for n in with_bytes if sendings[n].device == fault.responder), with_bytes[-1])
        psdu = sendings[n].frame.psdu_of(np.random.default_rng(0), fault.round - 1)
        wrong = replace(sendings[n].frame, psdu=psdu[:-1] + bytes([psdu[-1] ^ 1]))
        sendings[n] = sendings[n]._replace(frame=wrong)
    elif fault.kind == "shared-address":
        if frame.sp == 3:
            raise InputError("faults: only the responses of twr have an address to share")
        last = sendings[-1].at + response.at - sendings[n - 1].at
        sendings.append(Sending("intruder", intruder, frame, last))
    return sendings
