"""gzip, xz, bzip2, zstd and zip, around any other format."""

import bz2
import gzip
import lzma
import shutil
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from rxpipe.blocks.errors import InputError, require_extra
from rxpipe.blocks.formats import sigmf, unpacked

SUFFIXES = (".gz", ".xz", ".bz2", ".zst", ".zip")
MAX_MEMBERS = 1000


def _zstd(path: Path) -> Any:
    require_extra("zstandard", "instruments", f"{path}, which is zstd,")
    return _WholeZstd(path)


class _WholeZstd:
    """zstandard's own reader takes a file that was cut short for a whole one."""

    def __init__(self, path: Path) -> None:
        import zstandard

        self._file, self._new = path.open("rb"), zstandard.ZstdDecompressor().decompressobj
        self._frame, self._rest = self._new(), b""

    def read(self, count: int) -> bytes:
        # Four bytes can unpack to 128 kB, so it is fed a little at a time.
        while data := self._rest or self._file.read(2048):
            self._frame = self._new() if self._frame.eof else self._frame
            out: bytes = self._frame.decompress(data)
            self._rest = self._frame.unused_data if self._frame.eof else b""
            if out:
                return out
        if not self._frame.eof:
            raise EOFError("it ends within a frame")
        return b""

    def close(self) -> None:
        self._file.close()


_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _zstd,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_ZIP = b"PK\x03\x04"


def is_compressed(head: bytes) -> bool:
    return head.startswith((*_OPENERS, _ZIP))


def _pieces(stream: Any) -> Iterator[bytes]:
    try:
        yield from iter(partial(stream.read, unpacked.PIECE_BYTES), b"")
    finally:
        stream.close()


def unpack(path: Path, head: bytes, folder: Path) -> None:
    """Into an empty folder, under the names that tell what the contents are."""
    name = path.stem if path.suffix.lower() in SUFFIXES else path.name
    try:
        if head.startswith(_ZIP):
            _unzip(path, folder)
            return
        opener = next(each for magic, each in _OPENERS.items() if head.startswith(magic))
        unpacked.write(path, _pieces(opener(path)), folder / name)
    except InputError:
        raise
    except Exception as error:  # Each library has errors of its own.
        raise InputError(f"{path} cannot be unpacked: {error or type(error).__name__}") from None
    if (
        name.lower().endswith(sigmf.DATA)
        and (meta := sigmf.meta_path(path.parent / name)).is_file()
    ):
        shutil.copy(meta, folder)


def _unzip(path: Path, folder: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if not each.is_dir()]
        if len(members) > MAX_MEMBERS:
            raise InputError(f"{path} has more members than the limit of {MAX_MEMBERS:,}")
        unpacked.check_room(path, sum(each.file_size for each in members))
        used = 0
        for member in members:
            name = PurePosixPath(member.filename.replace("\\", "/")).name
            if (folder / name).exists():
                raise InputError(f"{path} holds {name[:60]!r} twice: unpack it yourself")
            if not name.startswith("."):
                used = unpacked.write(path, _pieces(archive.open(member)), folder / name, used)
