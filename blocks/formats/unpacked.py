"""Samples that must be unpacked or converted into a temporary file before they can be mapped."""

import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.system.files import scratch_folder
from rxpipe.blocks.units import si

PIECE_BYTES = 2**22
ALWAYS_BYTES, MOST_RATIO, MOST_BYTES = 2**28, 200, 2**36
SPARE_BYTES = 2**28


def check_room(origin: Path, size: int) -> None:
    """Beyond a small size, a file may grow only so many times, and never fill the disk."""
    if size > (limit := min(MOST_BYTES, max(ALWAYS_BYTES, MOST_RATIO * origin.stat().st_size))):
        raise InputError(
            f"{origin} unpacks to more than its limit of {si(limit, 'B', 3)}: unpack it yourself"
        )
    if shutil.disk_usage(tempfile.gettempdir()).free < SPARE_BYTES:
        raise InputError(f"no room to unpack {origin} in {tempfile.gettempdir()}: set TMPDIR")


def write(origin: Path, pieces: Iterable[bytes], target: Path, used: int = 0) -> int:
    """Returns how much has been written for `origin`, with what was `used` before."""
    with target.open("wb") as file:
        for piece in pieces:
            check_room(origin, used := used + len(piece))
            file.write(piece)
    return used


def mapped(origin: Path, pieces: Iterable[bytes]) -> MappedFile:
    """The file is deleted at once, and lasts as long as its mapping."""
    with scratch_folder() as folder:
        if not write(origin, pieces, target := folder / "samples"):
            raise InputError(f"{origin} is empty: it holds no whole sample")
        file = MappedFile(target)
    file.path = origin
    return file
