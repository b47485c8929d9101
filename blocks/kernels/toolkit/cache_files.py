"""The files that hold one kernel's compiled forms.

Damaged machine code would crash the process that loads it, so each file begins with a checksum.
No index lists the files, so processes that compile side by side cannot spoil each other's work.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_CHECKSUM_BYTES = 32


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + content).digest()


class CacheFiles(NamedTuple):
    folder: Path
    name: str
    """The start of each file's name, for people to read."""
    identity: str
    """Whatever tells this kernel from others that have the same name and folder."""

    def _path(self, key: str) -> Path:
        digest = hashlib.sha256((self.identity + key).encode()).hexdigest()
        return self.folder / f"{self.name}-{digest[:16]}.nbc"

    def read(self, key: str) -> bytes | None:
        """Returns what was written under this key, or None if that is missing or damaged."""
        path = self._path(key)
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        content = stored[_CHECKSUM_BYTES:]
        return content if stored[:_CHECKSUM_BYTES] == _checksum(path, content) else None

    def write(self, key: str, content: bytes) -> None:
        """Replace the key's file in one step. If that fails, it raises and leaves nothing."""
        path = self._path(key)
        self.folder.mkdir(exist_ok=True)
        descriptor, partial = tempfile.mkstemp(".partial", dir=self.folder)
        try:
            with open(descriptor, "wb") as file:
                file.write(_checksum(path, content) + content)
            os.replace(partial, path)
        finally:
            with suppress(OSError):
                os.unlink(partial)
