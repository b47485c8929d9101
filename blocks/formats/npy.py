"""NumPy's .npy files. Only the header is parsed, so nothing is ever unpickled."""

import io
import logging
import math
import warnings
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.file_names import settings_in
from rxpipe.blocks.formats.layout import one_channel
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.base import Hints, Mark
from rxpipe.blocks.sources.mapping import MappedFile
from rxpipe.blocks.sources.recording import Capture, Recording

log = logging.getLogger(__name__)

MAGIC = b"\x93NUMPY"


def read(path: Path, hints: Hints) -> Recording:
    file, formats = MappedFile(path), np.lib.format
    head = io.BytesIO(file.read(0, 2**14))
    try:
        old = formats.read_magic(head) == (1, 0)
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = (
                formats.read_array_header_1_0 if old else formats.read_array_header_2_0
            )(head)
    except Exception:  # Its parser raises whatever Python's own does.
        raise InputError(f"{path} is not a .npy file, or its header is damaged") from None
    if dtype.kind not in "ciuf" or not shape or min(shape) < 0:
        raise InputError(f"{path} holds {dtype} of shape {shape}, which are no samples")
    offset, wanted = head.tell(), math.prod(shape) * dtype.itemsize
    if not wanted:
        raise InputError(f"{path} is empty: it holds no whole sample")
    if (size := len(file) - offset) != wanted:
        if (fortran or shape[0] < shape[-1]) and size < wanted:
            raise InputError(f"{path} was cut short, and its column order makes the rest useless")
        log.warning("%s holds %d bytes of samples, but its header says %d", path, size, wanted)
    rows = min(size, wanted) // (wanted // shape[0])
    if not rows:
        raise InputError(f"{path} is empty: it holds no whole sample")
    array: Samples = np.ndarray(
        (rows, *shape[1:]), dtype, file.bytes, offset, order="F" if fortran else "C"
    )
    if hints.sample_type and fortran and hints.sample_type.scalar != array.real.dtype:
        raise InputError(f"{path} is stored by column, so it cannot be read as another --format")
    if hints.sample_type and not fortran:
        array = file.samples(offset, array.nbytes, hints.sample_type)
    piece, named = one_channel(array, str(path), hints.rx_channel), settings_in(path.stem)
    return Recording(
        file, [piece], hints, named.rate, [Capture(0, Mark(None, named.center_freq))], "name"
    )
