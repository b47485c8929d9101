"""Compilation and its cache.

numba's own cache fails where nothing is writable, and misses changes to a callee in another file.
So kernels are cached in a folder named after this toolkit's content, and a kernel calls only the
toolkit and its own file.
"""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _cache_folder() -> str | None:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    user = os.getuid() if hasattr(os, "getuid") else 0
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [Path(os.environ.get("NUMBA_CACHE_DIR") or home, "rxpipe")]
    with contextlib.suppress(OSError):
        roots.append(Path(tempfile.gettempdir(), f"rxpipe-{user}"))
    for root in roots:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        # The cache holds code, so a folder that someone else made will not do.
        if root.lstat().st_uid == user and os.access(root, os.W_OK):
            return str(root / digest.hexdigest()[:12])
    return None


def kernel(function: Function, nogil: bool = True) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where possible."""
    config: Any = numba.config
    folder, before = _cache_folder(), config.CACHE_DIR
    options: dict[str, Any] = {"nogil": nogil, "error_model": "numpy"}
    config.CACHE_DIR = folder or before
    try:
        return cast(Function, numba.njit(cache=folder is not None, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = before


def short_kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, since it ends sooner than another thread would hand it back."""
    return kernel(function, nogil=False)


def helper(function: Function, **more: bool) -> Function:
    """Compile a function that only kernels call. It allocates nothing, so counts no references."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options, **more)(function))


def inline(function: Function) -> Function:
    """A helper that is always compiled into its caller."""
    return helper(function, forceinline=True)
