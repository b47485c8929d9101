"""Settings files: TOML, with the names of `detect`'s flags as keys."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.text import decode, read_limited
from rxpipe.settings.detect import Settings, is_file
from rxpipe.settings.options import path as parse_path
from rxpipe.settings.options import suggestion

MAX_BYTES = 2**20


def settings_from(
    path: Path | None, flags: dict[str, Any], sources: Sequence[object] = ()
) -> tuple[list[str], Settings]:
    """The file's `source`, and its options with the flags that are not None laid over them."""
    stored, values = _read(path) if path else ([], {})
    given = {name: value for name, value in flags.items() if value is not None}
    # Either of these tunes a stream. A recording is shifted from the one to the other.
    if given.keys() & {"freq", "channel"} and not any(map(is_file, sources or stored)):
        values = {name: value for name, value in values.items() if name not in ("freq", "channel")}
    return stored, Settings.parse(values | given)


def _read(path: Path) -> tuple[list[str], dict[str, Any]]:
    """A [table] only groups keys."""
    content = decode(read_limited(path, MAX_BYTES), str(path))
    try:
        document = tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        remedy = 'Text needs quotes, like rate = "998.4M"'
        if re.search("hex value|Unescaped|Unicode scalar", str(error)):
            remedy = "Backslashes in double quotes are escapes: use single quotes, or /"
        raise InputError(f"{path} is not valid TOML: {error}. {remedy}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    known, values = [name.replace("_", "-") for name in (*Settings.declared(), "source")], {}
    for name, value in document.items():
        groups = isinstance(value, dict) and name.replace("_", "-") not in ("gain", "stream-args")
        for key, setting in value.items() if groups else [(name, value)]:
            if (dashed := key.replace("_", "-")) not in known:
                raise InputError(f"{path}: unknown key {key[:40]!r}{suggestion(dashed, known)}")
            if (plain := key.replace("-", "_")) in values:
                raise InputError(f"{path}: {dashed} is set twice")
            values[plain] = setting
    source = values.pop("source", [])
    try:
        Settings.parse(values)
        return list(map(parse_path, source if isinstance(source, list) else [source])), values
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix('--')}") from None
