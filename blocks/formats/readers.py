"""Choosing the reader for a file. To add a format, write its file and add its line here."""

import logging
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import (
    blue,
    compressed,
    gr_meta,
    iq_tar,
    keysight,
    lecroy,
    log_file,
    matlab,
    npy,
    raw,
    rs_wv,
    scope_csv,
    sdriq,
    sigmf,
    sigmf_archive,
    sigmf_collection,
    tektronix,
    wav,
)
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.recording import Recording
from rxpipe.blocks.system.files import scratch_folder

log = logging.getLogger(__name__)

Reader = Callable[[Path, Hints], Recording]

BY_CONTENT: tuple[tuple[Callable[[bytes], bool], Reader], ...] = (
    (wav.is_wav, wav.read),
    (lambda head: head.startswith(npy.MAGIC), npy.read),
    (lambda head: gr_meta.is_meta(head[:149]), gr_meta.read),
    (matlab.is_matlab, matlab.read),
    (rs_wv.is_wv, rs_wv.read),
    (keysight.is_keysight, keysight.read),
    (lecroy.is_lecroy, lecroy.read),
    (tektronix.is_tektronix, tektronix.read),
    (blue.is_blue, blue.read),
    (sdriq.is_sdriq, sdriq.read),
)
BY_NAME: dict[str, Reader] = {
    sigmf.META: sigmf.read,
    sigmf.DATA: sigmf.read,
    sigmf_archive.SUFFIX: sigmf_archive.read,
    ".wav": wav.read,
    ".rf64": wav.read,
    ".npy": npy.read,
    ".hdr": gr_meta.read,
    ".mat": matlab.read,
    ".sdriq": sdriq.read,
}
"""Also for a file whose first bytes are damaged, so that its own reader says what is wrong."""
DAMAGED = (".tar", ".wv", ".trc", ".wfm", ".blue", *compressed.SUFFIXES)
UNTYPED = (".raw", ".bin", ".iq", ".dat")
_PACKETS = "a packet capture: open it in Wireshark, or save its payloads as raw samples"
_HDF5 = b"\x89HDF\r\n"
REFUSED = {
    **dict.fromkeys((b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1"), _PACKETS),
    b"\x0a\x0d\x0d\x0a": _PACKETS,
    b"TDSm": "TDMS: read it with npTDMS, and save the samples with numpy.save",
    _HDF5: "HDF5 or Digital RF: read it with h5py or digital_rf, and use numpy.save",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it first",
}
HEAD_BYTES = 520
_HAVE_VARIABLES = (matlab.read, scope_csv.read, rs_wv.read)


def open_recording(path: Path, hints: Hints) -> Recording:
    try:
        if reader := _reader_for(path, hints):
            if hints.variable and reader not in (*_HAVE_VARIABLES, _read_compressed):
                log.warning("--variable is for .mat, CSV and .wv, and is left aside for %s", path)
            return reader(path, hints)
        if path.is_dir():
            if (path / "drf_properties.h5").exists():
                raise InputError(f"{path} is {REFUSED[_HDF5]}")
            if not any(map(is_recording, path.rglob("*"))):
                raise InputError(f"the folder {path} holds no recording of a known type")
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


def _reader_for(path: Path, hints: Hints) -> Reader | None:
    """The path may also be a SigMF recording's base name, or a place within an archive."""
    if path.is_file():
        return _reader(path, hints)
    if sigmf.meta_path(path).is_file():
        return sigmf.read
    for parent in path.parents:
        if parent.suffix.lower() == sigmf_archive.SUFFIX and parent.is_file():
            inner = path.relative_to(parent).as_posix()
            return lambda path, hints: sigmf_archive.read(parent, hints, inner)
    if (archive := Path(f"{path}{sigmf_archive.SUFFIX}")).is_file():
        return lambda path, hints: sigmf_archive.read(archive, hints)
    return None


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _container(path: Path, head: bytes) -> Reader | None:
    """By the first bytes, whatever the name and --format say."""
    if compressed.is_compressed(head):
        return _read_compressed
    if head[257:262] == b"ustar":
        return _read_tar
    reader = next((reader for fits, reader in BY_CONTENT if fits(head)), None)
    for magic, what in () if reader else REFUSED.items():
        if head.startswith(magic):
            raise InputError(f"{path} is {what}")
    return reader


def _refuse_rohde_schwarz(path: Path, hints: Hints) -> None:
    """Their oscilloscopes save the settings and the samples as two files."""
    samples = path.with_suffix(f".Wfm{path.suffix}")
    if path.suffix.lower() == ".csv" and samples.is_file():
        raise InputError(f"{path} holds an R&S scope's settings: read {samples.name}, with --rate")
    is_raw = path.name.lower().endswith(".wfm.bin") and not hints.sample_type
    if is_raw or (path.suffix.lower() == ".bin" and samples.is_file()):
        raise InputError(
            f"{path} is part of an R&S scope's binary export, which is unsupported: save it as CSV"
        )


def _reader(path: Path, hints: Hints) -> Reader:
    suffix = path.suffix.lower()
    if suffix == sigmf.DATA and hints.sample_type and not sigmf.meta_path(path).exists():
        return raw.read
    if suffix in (sigmf.META, sigmf.DATA):
        return sigmf.read
    if _dataset_of(path.with_suffix(sigmf.META)) == path:
        return lambda path, hints: sigmf.read(path.with_suffix(sigmf.META), hints)
    if suffix == sigmf_collection.SUFFIX:
        raise InputError(
            f"{path} is a collection: name one, like {sigmf_collection.contents(path)[0]}"
        )
    _refuse_rohde_schwarz(path, hints)
    head = _head(path)
    if reader := _container(path, head) or BY_NAME.get(suffix):
        return reader
    if suffix == ".wfm":
        raise InputError(
            f"{path} is not a Tektronix .wfm, or is damaged. Other makers', such as Rigol's, are "
            "unsupported: save it as .bin or CSV"
        )
    if suffix in DAMAGED:
        raise InputError(
            f"{path} does not start as a {suffix} file does: it is damaged or misnamed"
        )
    if log_file.holds_messages(head):
        raise InputError(
            f"{path} is a log, which holds no samples. `detect` and `report` read its messages, "
            "if it is plain or packed with gzip, xz or bzip2"
        )
    if suffix in scope_csv.SUFFIXES or (
        len(head) == HEAD_BYTES and not head.translate(None, _TEXT)
    ):
        return scope_csv.read
    return gr_meta.read if gr_meta.header_path(path).is_file() else raw.read


_TEXT = bytes([9, 10, 13, *range(32, 123)])
"""Silent cu8, at 127 and 128, is not text."""


def _read_tar(path: Path, hints: Hints) -> Recording:
    members = sigmf_archive.members_of(path)
    is_sigmf = any(name.suffix == sigmf.META for name in members) or not iq_tar.describes(members)
    return (sigmf_archive.read if is_sigmf else iq_tar.read)(path, hints)


def _read_compressed(path: Path, hints: Hints) -> Recording:
    """The unpacked files are deleted at once, and last as long as their mapping."""
    with scratch_folder() as folder:
        compressed.unpack(path, _head(path), folder)
        files = sorted(folder.iterdir())
        if any(compressed.is_compressed(_head(each)) for each in files):
            raise InputError(f"{path} is compressed twice: unpack it once yourself")
        found = (
            files
            if len(files) == 1
            else list(dict.fromkeys(map(sigmf.base_of, recordings_in(folder))))
        )
        if len(found) != 1:
            raise InputError(
                f"{path} holds {len(found)} recordings: unpack it, and name the folder"
            )
        try:
            recording = open_recording(found[0], hints)
        except InputError as error:
            raise InputError(str(error).replace(str(folder), str(path))) from None
    recording.name, recording.meta_path = str(path), None
    return recording


def _zip_holds_recording(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            suffixes = {Path(name).suffix.lower() for name in archive.namelist()}
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
    return bool(suffixes & {*BY_NAME, *raw.EXTENSIONS, *UNTYPED, *DAMAGED})


def is_recording(path: Path) -> bool:
    """Of a file in a folder. CSV must be named by itself, since so much else is CSV."""
    if path.suffix.lower() == ".zip" and _zip_holds_recording(path):
        return True
    packed = path.suffix.lower() in compressed.SUFFIXES
    suffix = (path.with_suffix("") if packed else path).suffix.lower()
    if suffix in (*BY_NAME, *raw.EXTENSIONS, *UNTYPED, *DAMAGED):
        return True
    try:
        return not packed and path.is_file() and any(fits(_head(path)) for fits, _ in BY_CONTENT)
    except OSError:
        return False


def recordings_in(path: Path) -> Iterator[Path]:
    """The path itself, or each recording in a folder and its subfolders, or in an archive."""
    if os.path.isdir(path):
        try:
            entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
        except OSError:
            entries = []
            yield path
        described = {data for entry in entries if (data := _dataset_of(entry))}
        unknown: list[str] = []
        for entry in entries:
            suffix = entry.suffix.lower()
            inner = entry.with_suffix("").suffix.lower()
            if entry.is_dir() and entry.is_symlink():  # It could lead round in a circle.
                log.warning("%s is a link, and is left out: name it to replay it", entry)
            elif suffix == ".hdr" and inner in (*UNTYPED, *raw.EXTENSIONS):
                continue  # Its samples are listed themselves.
            elif _is_unfinished_capture(entry):
                log.warning("%s is a capture that was cut short, and is left out", entry)
            elif entry in described or suffix == sigmf_collection.SUFFIX:
                continue
            elif entry.is_dir() or is_recording(entry):
                yield from recordings_in(entry)
            else:
                unknown.append(entry.name)
        if unknown:
            names = ", ".join(unknown[:5]) + f" and {len(unknown) - 5} more" * (len(unknown) > 5)
            log.warning("in %s, left out as of no known type: %s", path, names)
    elif path.suffix.lower() == sigmf_collection.SUFFIX:
        try:
            yield from sigmf_collection.contents(path)
        except InputError:
            yield path  # Opening it will say what is wrong.
    elif path.suffix.lower() == sigmf_archive.SUFFIX and os.path.isfile(path):
        try:
            yield from sigmf_archive.contents(path)
        except (InputError, OSError):
            yield path  # Opening it will say what is wrong.
    else:
        yield path


def _is_unfinished_capture(path: Path) -> bool:
    return (
        bool(sigmf.CAPTURE_DATA.fullmatch(path.name)) and not path.with_suffix(sigmf.META).exists()
    )


def _dataset_of(path: Path) -> Path | None:
    if path.suffix.lower() != sigmf.META:
        return None
    try:
        return sigmf.data_path(path, sigmf.load_metadata(path))
    except InputError:
        return path.with_suffix(sigmf.DATA)
