"""The numeric variables of a MATLAB file of version 7.3, which is HDF5."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from rxpipe.blocks.errors import InputError, require_extra
from rxpipe.blocks.formats import unpacked
from rxpipe.blocks.formats.matlab_v5 import MAX_VARIABLES, Variable
from rxpipe.blocks.samples import Samples
from rxpipe.blocks.sources.mapping import MappedFile


@contextmanager
def _opened(file: MappedFile) -> Iterator[Any]:
    require_extra("h5py", "instruments", f"{file.path}, a MATLAB v7.3 file,")
    import h5py

    try:
        with h5py.File(file.path, "r", locking=False) as root:
            yield root
    except InputError:
        raise
    except Exception as error:  # HDF5's errors come as many kinds.
        raise InputError(f"{file.path} is damaged: {error}") from None


def _datasets(group: Any, depth: int) -> Iterator[Any]:
    """Links and storage that lead to other files are never followed."""
    import h5py

    for name in islice(group, MAX_VARIABLES):
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            if isinstance(entry := group[name], h5py.Group):
                yield from _datasets(entry, depth - 1) if depth else ()
            elif not (entry.external or entry.is_virtual):
                yield entry


def variables(file: MappedFile) -> dict[str, Variable]:
    with _opened(file) as root:
        return {
            entry.name[1:].replace("/", "."): Variable(
                math.prod(entry.shape), partial(_load, file, entry.name)
            )
            for entry in islice(_datasets(root, 1), MAX_VARIABLES)
            if (entry.dtype.kind in "iuf" or entry.dtype.names == ("real", "imag"))
            and entry.attrs.get("MATLAB_class") not in (b"char", b"logical")
            and not entry.attrs.get("MATLAB_empty")
        }


def _load(file: MappedFile, name: str) -> tuple[MappedFile, list[Samples]]:
    with _opened(file) as root:
        entry = root[name]
        shape, offset = entry.shape, entry.id.get_offset()
        if offset is None or offset + entry.nbytes > len(file):  # It is in chunks, or compressed.
            unpacked.check_room(file.path, entry.nbytes)
            axis = int(np.argmax(shape))
            each = max(1, unpacked.PIECE_BYTES * shape[axis] // entry.nbytes)
            cuts = (
                (slice(None),) * axis + (slice(n, n + each),) for n in range(0, shape[axis], each)
            )
            file = unpacked.mapped(
                file.path, (np.moveaxis(entry[cut], axis, 0).tobytes() for cut in cuts)
            )
            shape, offset = (shape[axis], *shape[:axis], *shape[axis + 1 :]), 0
        array: Samples = np.ndarray(shape, entry.dtype, file.bytes, offset)
    return file, [array["real"], array["imag"]] if array.dtype.names else [array]
