"""The sources and the options that every function takes."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from rxpipe.blocks.errors import InputError

if TYPE_CHECKING:
    from rxpipe.engine.wiring import Input
    from rxpipe.settings.detect import Settings

Sources: TypeAlias = "Input | Iterable[Input]"


def is_one_source(thing: object) -> bool:
    """A name, an array or a simulation."""
    return (
        isinstance(thing, str | os.PathLike) or hasattr(thing, "dtype") or hasattr(thing, "truth")
    )


def listed(sources: Any) -> list[Any]:
    """A list of numbers, or of pairs of them, is samples: it is one source."""
    if not isinstance(sources, list | tuple | set | Iterator):
        return [sources]
    items = sorted(sources, key=str) if isinstance(sources, set) else list(sources)
    if not items:
        raise InputError("the list of sources is empty")
    is_samples = not is_one_source(items[0]) or getattr(items[0], "size", 3) <= 2
    return [items] if is_samples else items


def settings_of(options: dict[str, Any], sources: Sequence[object] = ()) -> "Settings":
    """Among the options, `config` names a settings file."""
    from rxpipe.settings.toml_file import settings_from

    flags = dict(options)
    config = flags.pop("config", None)
    return settings_from(Path(config) if config else None, flags, sources)[1]


def raise_all(errors: list[InputError]) -> None:
    if errors:
        raise InputError("; ".join(map(str, errors)))
