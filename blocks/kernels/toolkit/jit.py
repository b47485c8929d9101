"""Compilation and its cache.

Python calls a *kernel*, and a kernel calls *helpers* from any file. numba's own cache misses a
change to another file, and fails where nothing is writable. So a kernel is cached in a folder that
is named after the content of its own file, and of every file that it imports, however indirectly.

Compiled code allocates nothing, so it counts no references. Callers bring the memory.
"""

import contextlib
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_BLOCKS = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from rxpipe\.blocks([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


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
            return root
    return None


class _Cache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first load its whole compiler, which takes half a second."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Function, nogil: bool = True) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where possible."""
    config: Any = numba.config
    before, compiled = config.CACHE_DIR, numba.njit(nogil=nogil, **_OPTIONS)(function)
    try:
        if root := cache_root():
            config.CACHE_DIR = str(root / source_key(Path(function.__code__.co_filename)))
            compiled._cache = _Cache(function)
    except (RuntimeError, OSError):
        pass
    finally:
        config.CACHE_DIR = before
    return cast(Function, compiled)


def short_kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, since it ends sooner than another thread would hand it back."""
    return kernel(function, nogil=False)


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a kernel, and is optimised there.

    numba would optimise and assemble each helper together with all that it calls, so the deepest
    ones would be compiled once for every caller above them.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: object) -> None:
        """There is no machine code to hold it."""


class _HelperCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _HelperLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


def helper(function: Function, **more: bool) -> Function:
    """Compile a function for compiled code to call. Called from Python, it is interpreted."""
    options = _OPTIONS | more | {"no_cpython_wrapper": True, "pipeline_class": _HelperCompiler}
    compiled = numba.njit(**options)(function)
    resolve = compiled.get_call_template
    # Otherwise it is compiled anew for each constant that it is called with.
    compiled.get_call_template = lambda kinds, named: resolve(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    compiled._insert = lambda *overload: None
    compiled._compile_for_args = lambda *arguments, **named: function
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A helper that is always compiled into its caller."""
    return helper(function, forceinline=True)
