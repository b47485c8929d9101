"""SigMF collections, which name recordings that lie beside them."""

import json
import re
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import sigmf
from rxpipe.blocks.formats.text import decode, read_limited

SUFFIX = ".sigmf-collection"
MAX_BYTES = 2**20


def contents(path: Path) -> list[Path]:
    text = decode(read_limited(path, MAX_BYTES), str(path))
    try:
        streams = json.loads(text)["collection"]["core:streams"]
        names = [each["name"] if isinstance(each, dict) else each[0] for each in streams]
        outside = [name for name in names if re.search(r"[/\\\0]", name)]
    except (ValueError, LookupError, TypeError, RecursionError):
        names = []
    if not names:
        raise InputError(f"{path} is no SigMF collection: it has no list of core:streams")
    if outside:
        raise InputError(f"{path}: {outside[0][:60]!r} reaches outside the collection's folder")
    return [sigmf.meta_path(path.parent / (name + sigmf.META)) for name in names]
