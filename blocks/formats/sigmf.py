"""SigMF recordings: a metadata file beside a dataset."""

import logging
import re
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.sigmf_meta import MAX_BYTES, Fields, Metadata
from rxpipe.blocks.formats.text import read_limited
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Break, Hints, Mark
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Capture, Recording

log = logging.getLogger(__name__)

META, DATA = ".sigmf-meta", ".sigmf-data"
CAPTURE_DATA = re.compile(r"uwb-[0-9a-f]{12}-\d{6,}\.sigmf-data")
"""The name that --capture gives."""


def base_of(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in (META, DATA) else path


def _beside(path: Path, suffix: str) -> Path:
    """The recording's file with this suffix, in whichever case it was saved."""
    if path.suffix.lower() == suffix:
        return path
    name = base_of(path).name
    spellings = [path.parent / (name + form) for form in (suffix, suffix.upper(), suffix.title())]
    return next(filter(Path.exists, spellings), spellings[0])


def meta_path(path: Path) -> Path:
    return _beside(path, META)


def load_metadata(path: Path) -> Metadata:
    return Metadata(read_limited(path, MAX_BYTES), str(path))


def dataset_name(meta: Metadata) -> str | None:
    """`core:dataset`, which may name only a file beside the metadata."""
    name = meta.globals.text("core:dataset")
    if name and (re.search(r"[/\\\0]", name) or name in (".", "..")):
        raise InputError(
            f"{meta.name}: core:dataset {name[:60]!r} reaches outside the recording's folder; "
            "it must be a plain file name"
        )
    return name or None


def data_path(path: Path, meta: Metadata) -> Path:
    name = dataset_name(meta)
    if name is None:
        return _beside(path, DATA)
    data = path.parent / name
    if data.resolve().parent != path.parent.resolve():
        raise InputError(
            f"{meta.name}: core:dataset is a link that reaches outside the recording's folder"
        )
    return data


def read(path: Path, hints: Hints) -> Recording:
    """Open a recording by either of its files, or by their base name."""
    meta = load_metadata(meta_path(path))
    values = meta.globals.values
    if values.get("core:metadata_only") is True and "core:dataset" not in values:
        raise InputError(f"{meta.name} is marked core:metadata_only: it comes with no samples")
    file = MappedFile(data_path(path, meta))
    recording = assemble(meta, file, 0, len(file), hints)
    recording.meta_path = meta_path(path)
    return recording


def assemble(meta: Metadata, file: MappedFile, offset: int, size: int, hints: Hints) -> Recording:
    """The recording whose dataset is `size` bytes of `file` from `offset`."""
    kind = hints.sample_type or _sample_type(meta)
    channels = meta.globals.count("core:num_channels", 1)
    if not 1 <= channels <= 2**16:
        raise InputError(f"{meta.name}: core:num_channels must be from 1 to 65536")
    try:
        rate = meta.globals.number("core:sample_rate")
    except InputError:
        if not (rate := hints.rate):
            raise
    starts = [entry.count("core:sample_start") - meta.first_index for entry in meta.captures]
    if starts != sorted(starts):
        raise InputError(f"{meta.name}: its captures are not in order of core:sample_start")
    entries = meta.captures
    if starts[0]:
        starts, entries = [0, *starts], [Fields({}, meta.name, ""), *entries]
    end, pieces = offset + size - meta.globals.count("core:trailing_bytes"), []
    for entry, start, following in zip(entries, starts, [*starts[1:], None], strict=True):
        offset += entry.count("core:header_bytes")
        if start and offset > end:
            log.warning(
                "%s ends before its capture at sample %d: it was cut short", file.path, start
            )
            break
        length = max(0, end - offset)
        if following is not None:
            length = min(length, (following - start) * kind.size * channels)
        pieces.append(file.samples(offset, length, kind, channels, hints.rx_channel))
        offset += length if following is None else (following - start) * kind.size * channels
    captures = _captures(entries, starts, hints.rate or rate or 1.0)
    return Recording(file, pieces, hints, rate, captures, "SigMF metadata")


def _sample_type(meta: Metadata) -> SampleType:
    name = meta.globals.text("core:datatype")
    if not name:
        raise InputError(f"{meta.name} has no core:datatype: give the sample type with --format")
    try:
        return SampleType.parse(name)
    except InputError as error:
        raise InputError(f"{meta.name}: core:datatype is an {error}") from None


def _captures(entries: list[Fields], starts: list[int], rate: float) -> list[Capture]:
    """Find the gaps and retunes between captures."""
    captures: list[Capture] = []
    index, expected_ns, center_freq, blur_ns = 0, None, None, 0.0
    for entry, start in zip(entries, starts, strict=True):
        mark = Mark(entry.time("core:datetime"), entry.number("core:frequency"))
        elapsed = start - captures[-1].position if captures else 0
        lost = entry.count("core:global_index", index + elapsed) - index - elapsed
        index += elapsed + lost
        if expected_ns is not None:
            expected_ns += round((elapsed + lost) * 1e9 / rate)
        blur_ns = max(blur_ns, _resolution_ns(entry))
        gap = None
        if start and lost:
            gap = Break("gap in recording", lost if lost > 0 else None)
        elif start and mark.time_ns is not None and expected_ns is not None:
            late = (mark.time_ns - expected_ns) * rate / 1e9
            # Rounding to seconds seldom explains nearly a whole one, and a gap is the safer guess.
            tolerance_ns = 2 * blur_ns if blur_ns < 1e9 else 0.9e9
            if abs(late) > max(1.0, tolerance_ns * rate / 1e9):
                known = 0 < late < 2**60 and (blur_ns <= 1 or blur_ns * rate <= 1e9)
                gap = Break("time jump", round(late) if known else None)
        if center_freq is not None and mark.center_freq not in (None, center_freq):
            gap = Break("retune", gap.lost if gap else 0)
        captures.append(Capture(start, mark, gap))
        expected_ns = expected_ns if mark.time_ns is None else mark.time_ns
        center_freq = center_freq if mark.center_freq is None else mark.center_freq
    return captures


def _resolution_ns(entry: Fields) -> float:
    text = entry.text("core:datetime")
    fraction = re.search(r"[.,](\d{1,9})", text or "")
    return 10.0 ** (9 - (len(fraction[1]) if fraction else 0)) if text else 0.0
