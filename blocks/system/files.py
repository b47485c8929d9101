"""Mapping, locking and deleting files."""

import ctypes
import mmap
import os
import shutil
import sys
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from rxpipe.blocks.system import bus_errors

if sys.platform == "win32":
    import _winapi
    import msvcrt

    _SHARE_ALL = 7
    """Others may read, write and delete it."""

    def _open_shared(path: str, flags: int) -> int:
        """A file that Python has opened as usual cannot be marked for deletion."""
        access, how = _winapi.GENERIC_READ, _winapi.OPEN_EXISTING
        create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
        create.restype = ctypes.c_ssize_t
        if (handle := create(path, ctypes.c_uint(access), _SHARE_ALL, None, how, 0, None)) == -1:
            raise ctypes.WinError(ctypes.get_last_error())
        return msvcrt.open_osfhandle(handle, flags)

    def _delete_once_unmapped(path: Path) -> None:
        os.close(os.open(path, os.O_RDONLY | os.O_TEMPORARY))

    def release_pages(address: int, size: int) -> None:
        """Windows takes a mapped file's pages back by itself, when it needs the memory."""

    def share_folder(folder: Path, when_alone: Callable[[], None]) -> int:
        """A folder cannot be locked, so each user keeps a file in it, which ends with the user."""
        marker = folder / f".rxpipe-{uuid.uuid4().hex[:8]}.lock"
        lock = os.open(marker, os.O_CREAT | os.O_TEMPORARY)
        if list(folder.glob(".rxpipe-*.lock")) == [marker]:
            with suppress(OSError):
                when_alone()
        return lock

else:
    import fcntl

    _open_shared, _delete_once_unmapped = os.open, os.unlink
    _libc = ctypes.CDLL(None)

    def release_pages(address: int, size: int) -> None:
        """Take a mapped file's pages out of resident memory. They stay readable."""
        # Through ctypes, because mmap.madvise holds the GIL.
        _libc.madvise(ctypes.c_void_p(address), ctypes.c_size_t(size), mmap.MADV_DONTNEED)

    def share_folder(folder: Path, when_alone: Callable[[], None]) -> int:
        """Call `when_alone` if no other process uses the folder.

        Returns a descriptor, which tells others of this process until it is closed.
        """
        lock = os.open(folder, os.O_RDONLY)
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            when_alone()
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_SH)
        return lock


def map_file(path: Path) -> mmap.mmap:
    """For reading. If the file shrinks, what is gone reads as zeros where the system allows it."""
    with open(path, "rb", opener=lambda name, flags: _open_shared(os.fspath(name), flags)) as file:
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if sys.platform == "linux":
        # Mapping a file in small pages can cost a quarter as much as analysing it.
        with suppress(OSError):
            mapped.madvise(mmap.MADV_HUGEPAGE)
    address = np.frombuffer(mapped, np.uint8).ctypes.data
    bus_errors.guarded[address] = len(mapped)
    bus_errors.install()
    weakref.finalize(mapped, bus_errors.guarded.pop, address, None)
    return mapped


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Its files are deleted afterwards, but one that was mapped lasts as long as its mapping."""
    folder = Path(tempfile.mkdtemp(prefix="rxpipe-"))
    try:
        yield folder
    finally:
        for path in list(folder.rglob("*")):
            with suppress(OSError):
                _delete_once_unmapped(path)
        shutil.rmtree(folder, ignore_errors=True)
