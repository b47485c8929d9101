"""The --filter language: terms such as `src=4556 snr>5 code!=9,10`, all of which must hold."""

import difflib
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Detection, Frame, Mac, Signal
from rxpipe.blocks.phy.channels import CHANNEL_CENTERS, channel_at
from rxpipe.blocks.ranging_messages import MESSAGE_NAMES, PROTOCOLS
from rxpipe.blocks.units import parse_number

MAX_CHARACTERS = 2000
_ORDERS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_TERM = re.compile(
    r"\s*([A-Za-z_]\w*)(?:\s*(==|!=|>=|<=|=|>|<)\s*|\s+)([\w.:+-]+(?:\s*,\s*[\w.:+-]+)*)\s*"
)
_NO_SIGNAL, _NO_FRAME, _NO_MAC = Signal(), Frame(rmarker_offset_s=0), Mac(type="")


def _nearest(word: str, known: "tuple[str, ...] | dict[str, Any]") -> str:
    found = difflib.get_close_matches(word, list(known), 1, 0.0)
    return f"did you mean {found[0]!r}? Choose from {', '.join(known)}"


def _hex(text: str) -> str:
    """A short address has 4 digits and a long one 16. Leading zeros may be left out."""
    if not re.fullmatch("[0-9a-f]{1,16}", digits := text.removeprefix("0x").replace(":", "")):
        raise InputError(f"{text[:40]!r} is not an address in hex, like 4556")
    return digits.zfill(4 if len(digits) <= 4 else 16)


def _channel(text: str) -> int | None:
    """A wide channel cannot be told from the narrow one that shares its centre."""
    if text not in map(str, range(len(CHANNEL_CENTERS))):
        raise InputError(f"{text[:40]!r} is no channel: they go from 0 to 15")
    return channel_at(CHANNEL_CENTERS[int(text)])


def _word_of(known: tuple[str, ...]) -> Callable[[str], str]:
    def check(text: str) -> str:
        if text not in known:
            raise InputError(f"unknown value {text[:40]!r}: {_nearest(text, known)}")
        return text

    return check


def _verdict(text: str) -> bool:
    return _word_of(("ok", "bad", "good", "true", "false", "1", "0"))(text) in (
        "ok",
        "good",
        "true",
        "1",
    )


class _Facts(NamedTuple):
    found: Detection
    signal: Signal
    frame: Frame
    mac: Mac
    emitter: int | None
    session: int | None


class _Key(NamedTuple):
    parse: Callable[[str], Any]
    values: Callable[[_Facts], tuple[Any, ...]]


KEYS = {
    "src": _Key(_hex, lambda facts: (facts.mac.src,)),
    "dst": _Key(_hex, lambda facts: (facts.mac.dst,)),
    "addr": _Key(_hex, lambda facts: (facts.mac.src, facts.mac.dst)),
    "pan": _Key(_hex, lambda facts: (facts.mac.pan,)),
    "channel": _Key(_channel, lambda facts: (channel_at(facts.found.center_freq),)),
    "code": _Key(parse_number, lambda facts: (facts.signal.code_index,)),
    "sp": _Key(parse_number, lambda facts: (facts.signal.sts_packet,)),
    "snr": _Key(parse_number, lambda facts: (facts.signal.snr_db,)),
    "len": _Key(parse_number, lambda facts: (facts.frame.psdu and len(facts.frame.psdu) // 2,)),
    "fcs": _Key(_verdict, lambda facts: (facts.frame.fcs_ok,)),
    "protocol": _Key(_word_of(PROTOCOLS), lambda facts: (facts.mac.protocol,)),
    "message": _Key(_word_of(MESSAGE_NAMES), lambda facts: (facts.mac.message,)),
    "emitter": _Key(parse_number, lambda facts: (facts.emitter,)),
    "session": _Key(parse_number, lambda facts: (facts.session,)),
}


class _Term(NamedTuple):
    key: str
    relation: str
    wanted: tuple[Any, ...]

    def holds(self, facts: _Facts) -> bool:
        """What is not known equals nothing, and is neither more nor less."""
        known = [value for value in KEYS[self.key].values(facts) if value is not None]
        if self.relation in _ORDERS:
            return any(_ORDERS[self.relation](value, self.wanted[0]) for value in known)
        # An SNR is shown in whole decibels, so that is what it equals.
        equal = any(
            (round(v) if isinstance(v, float) else v) in self.wanted or v in self.wanted
            for v in known
        )
        return equal != (self.relation == "!=")


@dataclass(frozen=True)
class Filter:
    terms: tuple[_Term, ...]

    @classmethod
    def parse(cls, text: object) -> Self:
        if not isinstance(text, str) or len(text) > MAX_CHARACTERS:
            raise InputError(f"must be a text of at most {MAX_CHARACTERS:,} characters")
        terms, rest = [], text.strip().lower()
        while rest:
            if not (match := _TERM.match(rest)):
                raise InputError(
                    f"cannot read {rest[:40]!r}: write terms like src=4556 snr>5 code!=9,10"
                )
            terms.append(_term(match[1], match[2] or "=", match[3]))
            rest = rest[match.end() :]
        return cls(tuple(terms))

    @property
    def needs_grouping(self) -> bool:
        """Whether it can judge a frame only once the frames are grouped into emitters."""
        return any(term.key in ("emitter", "session") for term in self.terms)

    def __call__(
        self, found: Detection, emitter: int | None = None, session: int | None = None
    ) -> bool:
        signal, frame = found.signal or _NO_SIGNAL, found.frame or _NO_FRAME
        facts = _Facts(found, signal, frame, frame.mac or _NO_MAC, emitter, session)
        return all(term.holds(facts) for term in self.terms)


def before_and_after_grouping(wanted: Filter | None) -> tuple[Filter | None, Filter | None]:
    """One that names an emitter or a session waits, so that the numbers are those of all frames."""
    return (None, wanted) if wanted and wanted.needs_grouping else (wanted, None)


def refuse_grouping(wanted: Filter | None) -> None:
    """For whoever sees one frame at a time."""
    if wanted and wanted.needs_grouping:
        raise InputError(
            "--filter: only `report`, the monitor and rxpipe.table know a frame's emitter and "
            "session. Try `rxpipe report --csv FILE` with this filter, or filter on src"
        )


def _term(key: str, relation: str, values: str) -> _Term:
    if key not in KEYS:
        raise InputError(f"unknown key {key[:40]!r}: {_nearest(key, KEYS)}")
    wanted = tuple(KEYS[key].parse(each.strip()) for each in values.split(","))
    if relation in _ORDERS and (KEYS[key].parse is not parse_number or len(wanted) > 1):
        raise InputError(f"{key}{relation}{values[:40]}: only one number can be more or less")
    return _Term(key, relation, wanted)
