"""Choosing the reader for a file. To add a format, write its file and add its line here."""

from collections.abc import Callable
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.sources import raw, sigmf
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.recording import Recording

READERS: dict[str, Callable[[Path, Hints], Recording]] = {
    sigmf.META: sigmf.read,
    sigmf.DATA: sigmf.read,
}


def open_recording(path: Path, hints: Hints) -> Recording:
    try:
        if not path.exists() and sigmf.meta_path(path).exists():
            return sigmf.read(path, hints)
        if not path.exists():
            raise InputError(f"no such file: {path}")
        return READERS.get(path.suffix.lower(), raw.read)(path, hints)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
