"""Compilation and its cache.

Python calls a *kernel*, and a kernel calls *helpers* from any file. numba's own cache misses a
change to another file, and fails where nothing is writable. So a kernel is cached in a folder that
is named after the content of its own file, and of every file that it imports, however indirectly.

Compiled code allocates nothing, so it counts no references. Callers bring the memory.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from rxpipe.blocks.kernels.toolkit import numba_internals
from rxpipe.blocks.kernels.toolkit.cache_files import CacheFiles
from rxpipe.blocks.kernels.toolkit.vector import LANES
from rxpipe.blocks.system.places import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_BLOCKS = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from rxpipe\.blocks([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A source file's digest, and the files of `blocks` that it imports."""
    text, imported = path.read_bytes(), []
    for module, names in _IMPORT.findall(text):
        place = _BLOCKS.joinpath(*module.decode().split("."))
        members = [place / name for name in re.findall(r"\w+", names.decode())]
        imported += [each.with_suffix(".py") for each in (members if place.is_dir() else [place])]
    return hashlib.sha256(text).digest(), [each for each in imported if each.is_file()]


def source_key(path: Path) -> str:
    """It changes with any code or constant that a kernel in this file can reach."""
    reached = [path]
    for each in reached:
        reached += set(_read(each)[1]) - set(reached)
    return hashlib.sha256(b"".join(sorted(_read(each)[0] for each in reached))).hexdigest()[:12]


@cache
def cache_root() -> Path | None:
    """The folder that holds compiled kernels, or None if they cannot be kept."""
    return cache_folder() if numba_internals.AS_EXPECTED else None


def _cache_files(function: Callable[..., Any]) -> CacheFiles | None:
    root, code = cache_root(), function.__code__
    if root is None or function.__closure__:  # The source does not show what a closure holds.
        return None
    source = Path(code.co_filename)
    try:
        folder = root / source_key(source)
    except OSError:  # Without its source, nothing would tell when the kernel has changed.
        return None
    place = function.__module__, function.__qualname__, code.co_firstlineno
    identity = repr((place, code.co_code, sys.implementation.cache_tag, LANES))
    return CacheFiles(folder, f"{source.stem}.{function.__name__}", identity)


def kernel(function: Function, nogil: bool = True) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where possible."""
    return cast(Function, numba_internals.compile_kernel(function, nogil, _cache_files(function)))


def short_kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, since it ends sooner than another thread would hand it back."""
    return kernel(function, nogil=False)


def helper(function: Function) -> Function:
    """Compile a function for compiled code to call. Called from Python, it is interpreted."""
    return cast(Function, numba_internals.compile_helper(function, always_inline=False))


def inline(function: Function) -> Function:
    """A helper that is always compiled into its caller."""
    return cast(Function, numba_internals.compile_helper(function, always_inline=True))
