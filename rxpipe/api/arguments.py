"""The sources and the options that every function takes."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from numbers import Number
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


def is_list_of_samples(thing: object) -> bool:
    """Of numbers, or of pairs of them. It is one source."""
    if not (isinstance(thing, list | tuple) and thing):
        return False
    is_number_or_pair = getattr(thing[0], "size", math.inf) <= 2
    return is_number_or_pair or isinstance(thing[0], Number | list | tuple)


def listed(sources: Any) -> list[Any]:
    if is_list_of_samples(sources) or not isinstance(sources, list | tuple | set | Iterator):
        return [sources]
    if not (items := sorted(sources, key=str) if isinstance(sources, set) else list(sources)):
        raise InputError("the list of sources is empty")
    return items


def settings_of(options: dict[str, Any], sources: Sequence[object] = ()) -> "Settings":
    """Among the options, `config` names a settings file."""
    from rxpipe.settings.toml_file import settings_from

    flags = dict(options)
    config = flags.pop("config", None)
    return settings_from(Path(config) if config else None, flags, sources)[1]


def raise_all(errors: list[InputError]) -> None:
    if errors:
        raise InputError("; ".join(map(str, errors)))
