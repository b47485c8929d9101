"""A file mapped into memory."""

import logging
import mmap
import stat
from pathlib import Path

import numpy as np

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import Samples, SampleType
from rxpipe.blocks.system.files import map_file, release_pages

log = logging.getLogger(__name__)

_MARGIN_BYTES = 2**21
"""The kernel maps whole groups of pages around the one that was touched."""


class MappedFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            if not stat.S_ISREG(path.stat().st_mode):
                raise InputError(f"{path} is not a regular file: for a pipe, read `-` instead")
            if not path.stat().st_size:
                raise InputError(f"{path} is empty")
            self._map = map_file(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        self.bytes = np.frombuffer(self._map, np.uint8)

    @property
    def growth(self) -> int:
        """In bytes, since it was opened."""
        return self._map.size() - len(self)

    def __len__(self) -> int:
        return len(self.bytes)

    def read(self, offset: int, count: int) -> bytes:
        return self._map[offset : offset + count]

    def samples(
        self, offset: int, size: int, kind: SampleType, channels: int = 1, channel: int = 0
    ) -> Samples:
        """One channel of `size` bytes from `offset`, up to the last whole sample."""
        if channel >= channels:
            raise InputError(
                f"{self.path} has no --rx-channel {channel}: it has {channels}, from 0"
            )
        count, extra = divmod(size, kind.size * channels)
        if extra:
            log.warning(
                "%s ends in the middle of a sample: its last %d bytes are left out",
                self.path,
                extra,
            )
        values = self.bytes[offset : offset + size - extra].view(kind.scalar)
        return values.reshape(count, channels, kind.parts)[:, channel]

    def forget(self, used: Samples) -> None:
        """Unmap the pages under `used`, so that resident memory stays flat. They stay readable."""
        if not used.size:
            return
        base = self.bytes.ctypes.data
        for column in (used,) if used.strides[0] > abs(used.strides[1]) else used.T:
            low, high = np.lib.array_utils.byte_bounds(column)
            low = max(base, low - low % mmap.PAGESIZE - _MARGIN_BYTES)
            release_pages(low, high - low)
