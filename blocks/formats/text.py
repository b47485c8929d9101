"""Text files as editors really save them."""

import codecs
from pathlib import Path

from rxpipe.blocks.errors import InputError


def read_limited(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file() and path.exists():
            raise InputError(f"{path} is not a regular file")
        with path.open("rb") as file:
            return check_size(file.read(limit + 1), str(path), limit)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def check_size(raw: bytes, name: str, limit: int) -> bytes:
    if len(raw) > limit:
        raise InputError(f"{name} is larger than the limit of {limit // 2**20} MiB")
    return raw


def encoding_of(raw: bytes) -> str:
    """UTF-8, or UTF-16 or -32 where a byte-order mark or the zero bytes of ASCII show it."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"


def decode(raw: bytes, name: str) -> str:
    encoding = encoding_of(raw)
    try:
        return raw.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name} is not {encoding.upper()} text (line {line}): save it as UTF-8"
        ) from None
