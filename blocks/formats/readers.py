"""Choosing the reader for a file. To add a format, write its file and add its line here."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import gr_meta, npy, raw, sigmf, sigmf_archive, wav
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.recording import Recording

log = logging.getLogger(__name__)

Reader = Callable[[Path, Hints], Recording]

READERS: dict[str, Reader] = {
    sigmf.META: sigmf.read,
    sigmf.DATA: sigmf.read,
    sigmf_archive.SUFFIX: sigmf_archive.read,
    ".wav": wav.read,
    ".rf64": wav.read,
    ".npy": npy.read,
    ".hdr": gr_meta.read,
}
UNTYPED = (".raw", ".bin", ".iq", ".dat")
PACKED = (".gz", ".xz", ".bz2", ".zst", ".zip", ".7z", ".npz")


def open_recording(path: Path, hints: Hints) -> Recording:
    try:
        if path.is_file():
            return _reader(path, hints)(path, hints)
        if sigmf.meta_path(path).is_file():
            return sigmf.read(path, hints)
        for parent in path.parents:
            if parent.suffix.lower() == sigmf_archive.SUFFIX and parent.is_file():
                return sigmf_archive.read(parent, hints, path.relative_to(parent).as_posix())
        if (archive := Path(f"{path}{sigmf_archive.SUFFIX}")).is_file():
            return sigmf_archive.read(archive, hints)
        if path.is_dir():
            raise InputError(f"{path} is a folder: name one recording in it")
        if path.exists():
            raise InputError(f"{path} is not a regular file: for a pipe, read `-` instead")
        if re.match(r"(tcp|ipc|zmq[\w-]*|soapy|sim|driver)([:=]|$)", str(path)):
            raise InputError(
                "no such file, and a stream is written like soapy:driver=uhd, "
                "zmq-sub:tcp://127.0.0.1:5555 or sim:"
            )
        raise InputError(f"no such file: {path}")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _reader(path: Path, hints: Hints) -> Reader:
    suffix = path.suffix.lower()
    if suffix in PACKED:
        raise InputError(f"{path} is compressed: unpack it first, or pipe raw samples into `-`")
    if suffix == sigmf.DATA and hints.sample_type and not sigmf.meta_path(path).exists():
        return raw.read
    if suffix in READERS:
        return READERS[suffix]
    if _dataset_of(path.with_suffix(sigmf.META)) == path:
        return lambda path, hints: sigmf.read(path.with_suffix(sigmf.META), hints)
    with path.open("rb") as file:
        head = file.read(149)
    if gr_meta.is_meta(head) or gr_meta.header_path(path).is_file():
        return gr_meta.read
    return wav.read if wav.is_wav(head) else npy.read if head.startswith(npy.MAGIC) else raw.read


def recordings_in(path: Path) -> Iterator[Path]:
    """The path itself, or each recording in a folder and its subfolders, or in an archive."""
    if os.path.isdir(path):
        try:
            entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
        except OSError:
            entries = []
            yield path
        described = {data for entry in entries if (data := _dataset_of(entry))}
        for entry in entries:
            suffix = entry.suffix.lower()
            inner = entry.with_suffix("").suffix.lower()
            if entry.is_dir() and entry.is_symlink():  # It could lead round in a circle.
                log.warning("%s is a link, and is left out: name it to replay it", entry)
            elif suffix == ".hdr" and inner in (*UNTYPED, *raw.EXTENSIONS):
                continue  # Its samples are listed themselves.
            elif entry.is_dir() or (
                (inner if suffix in PACKED else suffix) in (*READERS, *raw.EXTENSIONS, *UNTYPED)
                and entry not in described
            ):
                yield from recordings_in(entry)
    elif path.suffix.lower() == sigmf_archive.SUFFIX and os.path.isfile(path):
        try:
            yield from sigmf_archive.contents(path)
        except (InputError, OSError):
            yield path  # Opening it will say what is wrong.
    else:
        yield path


def _dataset_of(path: Path) -> Path | None:
    if path.suffix.lower() != sigmf.META:
        return None
    try:
        return sigmf.data_path(path, sigmf.load_metadata(path))
    except InputError:
        return path.with_suffix(sigmf.DATA)
