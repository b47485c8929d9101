"""Files that are written whole. Only an earlier one of the same kind is overwritten."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from rxpipe.blocks.errors import InputError, SourceError


def check_replaceable(path: Path, flag: str, kind: str, is_ours: Callable[[bytes], bool]) -> None:
    """`is_ours` is given the file's first bytes."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder: give {flag} a file name")
        if path.is_file():
            with path.open("rb") as file:
                if (head := file.read(4096)) and not is_ours(head):
                    raise InputError(f"{path} exists and is not a {kind}: choose another file")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    try:
        os.makedirs(path.parent, exist_ok=True)
        with path.open("wb") as file:
            yield file
    except OSError as error:
        # A full or failing disk is no mistake of the user's.
        failed = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO)
        kind = SourceError if failed else InputError
        raise kind(f"cannot write {path}: {error.strerror}") from None
