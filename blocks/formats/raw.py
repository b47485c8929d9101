"""Files of bare samples. All that is known of them is in their name."""

from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.file_names import settings_in
from rxpipe.blocks.samples import SampleType
from rxpipe.blocks.sources.base import Hints, Mark
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Capture, Recording

_SPELLINGS = {
    "cf32": "fc32 cfile complex",
    "cf64": "fc64",
    "cs32": "sc32 ci32 c32",
    "cs16": "sc16 ci16 c16 complex32s",
    "cs8": "sc8 ci8 c8 complex16s",
    "cu8": "uc8 complex16u",
    **dict.fromkeys(("f32", "f64", "s16", "s8", "u8"), ""),
}
EXTENSIONS = {
    f".{word}": name for name, more in _SPELLINGS.items() for word in [name, *more.split()]
}


def read(path: Path, hints: Hints) -> Recording:
    file = MappedFile(path)
    named = settings_in(path.stem)
    stated = EXTENSIONS.get(path.suffix.lower(), named.sample_type)
    kind = hints.sample_type or (SampleType.parse(stated) if stated else None)
    if kind is None:
        raise InputError(
            f"the sample type of {path} is unknown: give --format (cs8, cu8, cs16 or cf32)"
        )
    pieces = [file.samples(0, len(file), kind, channel=hints.rx_channel)]
    capture = Capture(0, Mark(named.time_ns, named.center_freq))
    recording = Recording(file, pieces, hints, named.rate, [capture], "name")
    recording.meta_path = path.with_suffix(".sigmf-meta")
    return recording
