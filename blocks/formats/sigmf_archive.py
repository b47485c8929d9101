"""SigMF archives: tar files of recordings, which are mapped in place and never unpacked.

One recording of an archive is named ARCHIVE.sigmf/NAME.
"""

import tarfile
from itertools import islice
from pathlib import Path, PurePosixPath

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import sigmf
from rxpipe.blocks.formats.sigmf_meta import MAX_BYTES, Metadata
from rxpipe.blocks.formats.text import check_size
from rxpipe.blocks.sources.base import Hints
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Recording

SUFFIX = ".sigmf"
MAX_MEMBERS = 20_000

Members = dict[PurePosixPath, tarfile.TarInfo]


def members_of(path: Path) -> Members:
    try:
        with tarfile.open(path, "r:") as archive:
            found = list(islice(archive, MAX_MEMBERS + 1))
    except (tarfile.TarError, ValueError, OverflowError, MemoryError, RecursionError) as error:
        raise InputError(f"{path} is not a whole tar archive ({error})") from None
    if len(found) > MAX_MEMBERS:
        raise InputError(f"{path} has more members than the limit of {MAX_MEMBERS:,}")
    members = {}
    for member in found:
        name = PurePosixPath(member.name)
        if name.is_absolute() or ".." in name.parts:
            raise InputError(f"{path}: its member {member.name[:60]!r} reaches outside the archive")
        if name.suffix.lower() in (sigmf.META, sigmf.DATA):
            name = name.with_suffix(name.suffix.lower())
        members[name] = member
    return members


def _recordings(members: Members) -> list[PurePosixPath]:
    """macOS adds a hidden twin of every file."""
    return sorted(
        name for name in members if name.suffix == sigmf.META and not name.name.startswith("._")
    )


def contents(path: Path) -> list[Path]:
    """A path for each recording in the archive."""
    names = _recordings(members_of(path))
    return [path / name.with_suffix("") for name in names] if len(names) > 1 else [path]


def read(path: Path, hints: Hints, inside: str | None = None) -> Recording:
    file, members = MappedFile(path), members_of(path)
    if not (names := _recordings(members)):
        raise InputError(f"{path} holds no {sigmf.META} file")
    chosen = [name for name in names if inside in (None, str(name.with_suffix("")), name.stem)]
    if len(chosen) != 1:
        raise InputError(
            f"{path} holds {len(names)} recordings: name one, like "
            f"{path / names[0].with_suffix('')}"
        )

    def plain(name: PurePosixPath) -> tarfile.TarInfo:
        member = members.get(name)
        if not member or not member.isreg() or member.issparse():
            raise InputError(
                f"{path}: {name} is missing or is not a plain file; links are not followed"
            )
        if not 0 <= member.size <= len(file) - member.offset_data:
            raise InputError(f"{path} was cut short within {name}")
        return member

    entry, label = plain(chosen[0]), str(path / chosen[0])
    raw = file.read(entry.offset_data, min(entry.size, MAX_BYTES + 1))
    meta = Metadata(check_size(raw, label, MAX_BYTES), label)
    dataset = sigmf.dataset_name(meta)
    data = plain(chosen[0].with_name(dataset) if dataset else chosen[0].with_suffix(sigmf.DATA))
    return sigmf.assemble(meta, file, data.offset_data, data.size, hints)
