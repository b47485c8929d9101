"""Putting the frames of rxpipe's own captures back into the run that wrote them.

Each capture is a recording by itself, but a report of one frame at a time would show no session.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import msgspec

from rxpipe.blocks.messages import Detection, Message

_NAME = re.compile(r"uwb-([0-9a-f]{12})-(\d{6,18})\.sigmf-(?:data|meta)")
_DESCRIPTION = re.compile(r"Event \d+ of (.*), at sample (\d{1,18})", re.DOTALL)


class _Origin(NamedTuple):
    run: str
    seq: int
    source: str
    shift: int
    """The run's index of the capture's first sample."""
    own: range
    """The samples of the detection that it was written for."""


@lru_cache(64)
def _origin_of(file: str) -> _Origin | None:
    if not (name := _NAME.fullmatch((path := Path(file)).name)):
        return None
    with suppress(OSError, LookupError, TypeError, ValueError, StopIteration):
        meta = msgspec.json.decode(path.with_suffix(".sigmf-meta").read_bytes())
        note = next(n for n in meta["annotations"] if n["core:generator"] == "rxpipe detect")
        own = range(
            note["core:sample_start"], note["core:sample_start"] + note["core:sample_count"]
        )
        if about := _DESCRIPTION.fullmatch(meta["global"]["core:description"]):
            return _Origin(name[1], int(name[2]), about[1], int(about[2]) - own.start, own)
    return None


def as_in_their_runs(messages: Iterable[Message]) -> Iterator[Message]:
    """A capture may hold its frame's neighbours too, which have captures of their own."""
    for message in messages:
        if not (origin := message.file and _origin_of(message.file)):
            yield message
        elif isinstance(message, Detection):
            edges = message.start_sample, message.end_sample
            shared = min(edges[1], origin.own.stop) - max(edges[0], origin.own.start)
            if shared > 0.9 * max(len(origin.own), edges[1] - edges[0]):
                start, end = (each + origin.shift for each in edges)
                place = {"run": origin.run, "seq": origin.seq, "file": origin.source}
                yield msgspec.structs.replace(message, start_sample=start, end_sample=end, **place)
