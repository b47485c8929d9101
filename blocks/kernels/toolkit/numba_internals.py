"""Every use of the parts of numba that it does not document, and what to do without them.

They give rxpipe a cache on disk, helpers that are optimised only once, and code that counts no
references. numba may change them in any release, so they are checked when this module is imported.
If one is not as expected, a warning is logged, and only numba's documented interface is used. The
results are then the same, but every run must compile anew.
"""

import inspect
import logging
import pickle
from collections.abc import Callable
from functools import cache, reduce
from importlib import import_module
from typing import Any

import llvmlite
import numba
from numba import extending

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.kernels.toolkit.cache_files import CacheFiles

log = logging.getLogger(__name__)

if getattr(numba.config, "DISABLE_JIT", False):
    raise InputError("rxpipe's kernels cannot be interpreted: unset NUMBA_DISABLE_JIT")

_EXPECTED: dict[str, str | None] = {
    "codegen:get_host_cpu_features": "",
    "codegen:JITCPUCodegen.magic_tuple": "self",
    "codegen:JITCPUCodegen.set_env": "self env_name env",
    "codegen:JITCodeLibrary.__init__": "self codegen name",
    "codegen:JITCodeLibrary._ensure_finalized": "self",
    "codegen:JITCodeLibrary._finalize_final_module": "self",
    "codegen:JITCodeLibrary._finalized": None,
    "codegen:JITCodeLibrary._optimize_final_module": "self",
    "codegen:JITCodeLibrary.codegen": None,
    "codegen:JITCodeLibrary.get_pointer_to_function": "self name",
    "codegen:JITCodeLibrary.has_dynamic_globals": None,
    "compiler:Compiler.define_pipelines": "self",
    "compiler:CompileResult._rebuild": None,
    "compiler:CompileResult._reduce": "self",
    "caching:NullCache.load_overload": "self sig target_context",
    "caching:NullCache.save_overload": "self sig cres",
    "cpu:CPUTargetOptions._nrt": None,
    "cpu:CPUTargetOptions.forceinline": None,
    "cpu:CPUTargetOptions.no_cfunc_wrapper": None,
    "cpu:CPUTargetOptions.no_cpython_wrapper": None,
    "dispatcher:Dispatcher._compile_for_args": "self args kws",
    "dispatcher:Dispatcher._insert": None,
    "dispatcher:Dispatcher.get_call_template": "self args kws",
    "serialize:dumps": "obj",
    "typing.templates:AttributeTemplate.resolve": "self value attr",
}
"""The parts of `numba.core` that are used, with their parameters' names where those matter."""

_PLAIN_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_OPTIONS = _PLAIN_OPTIONS | {"_nrt": False, "no_cfunc_wrapper": True}


def _part(name: str) -> Any:
    module, path = name.split(":")
    return reduce(getattr, path.split("."), import_module(f"numba.core.{module}"))


def _first_difference() -> str | None:
    """Describes the first private part that is not as expected, if there is one."""
    for name, parameters in _EXPECTED.items():
        try:
            part = _part(name)
            if (
                parameters is not None
                and " ".join(inspect.signature(part).parameters) != parameters
            ):
                return f"{name} has other parameters"
        except (ImportError, AttributeError, TypeError, ValueError):
            return f"{name} is missing"
    for name in ("infer_getattr", "lower_getattr_generic"):
        if not hasattr(extending, name):
            return f"extending:{name} is missing"
    if not hasattr(numba.njit(lambda: None), "_cache"):
        return "dispatcher:Dispatcher._cache is missing"
    return None


_DIFFERENCE = _first_difference()
AS_EXPECTED = _DIFFERENCE is None
if not AS_EXPECTED:
    log.warning(
        "numba %s is not as rxpipe expects (%s), so kernels are compiled in every run "
        "and may be slower; another version of numba should cure that",
        numba.__version__,
        _DIFFERENCE,
    )


def cpu_features() -> str:
    """The features of the processor that numba compiles for, such as "+avx2,-avx512f"."""
    chosen: str | None = getattr(numba.config, "CPU_FEATURES", None)
    if chosen is not None:
        return chosen
    return str(_part("codegen:get_host_cpu_features")()) if AS_EXPECTED else ""


class _KernelCache:
    """Takes the place of a dispatcher's own cache. Whatever fails here costs only a compilation."""

    def __init__(self, files: CacheFiles) -> None:
        self._files = files
        self.cache_path = str(files.folder)

    @staticmethod
    def _key(signature: Any, codegen: Any) -> str:
        return repr((signature, codegen.magic_tuple(), numba.__version__, llvmlite.__version__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Unlike numba's, this does not first load the whole compiler, which takes 0.5 s."""
        try:
            content = self._files.read(self._key(signature, context.codegen()))
            if content is None:
                return None
            stored_signature, parts = pickle.loads(content)
            if stored_signature != signature:  # Different types can have the same name.
                return None
            return _part("compiler:CompileResult")._rebuild(context, *parts)
        except Exception as error:
            log.debug("a kernel in %s cannot be loaded: %r", self.cache_path, error)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if not result.library.has_dynamic_globals:  # Those are addresses in this process.
                content = _part("serialize:dumps")((signature, result._reduce()))
                self._files.write(self._key(signature, result.library.codegen), content)
        except Exception as error:
            log.debug("a kernel cannot be saved in %s: %r", self.cache_path, error)


def compile_kernel(function: Callable[..., Any], nogil: bool, files: CacheFiles | None) -> Any:
    """Wrap a function that Python calls. Its first call compiles it, or reads it from `files`."""
    if not AS_EXPECTED:
        return numba.njit(nogil=nogil, **_PLAIN_OPTIONS)(function)
    compiled = numba.njit(nogil=nogil, **_OPTIONS)(function)
    if files:
        compiled._cache = _KernelCache(files)
    return compiled


@cache
def _helper_compiler() -> type:
    """A compiler whose output is only ever linked into a kernel, and is optimised there.

    numba would optimise and assemble each helper together with all that it calls, so the deepest
    ones would be compiled once for every caller above them.
    """

    class HelperLibrary(_part("codegen:JITCodeLibrary")):  # type: ignore[misc]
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
            """There is no machine code that could hold the environment."""

    class HelperCompiler(_part("compiler:Compiler")):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            state = self.state
            state.library = HelperLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
            return super().define_pipelines()

    return HelperCompiler


def compile_helper(function: Callable[..., Any], always_inline: bool) -> Any:
    """Wraps a function that compiled code calls. If Python calls it, it is interpreted."""
    if not AS_EXPECTED:
        return extending.register_jitable(**_PLAIN_OPTIONS)(function)
    options = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _helper_compiler()}
    if always_inline:
        options["forceinline"] = True
    compiled = numba.njit(**options)(function)
    resolve = compiled.get_call_template
    # Otherwise it is compiled anew for each constant that it is called with.
    compiled.get_call_template = lambda kinds, named: resolve(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    compiled._insert = lambda *overload: None
    compiled._compile_for_args = lambda *arguments, **named: function
    return compiled


def define_fields(
    owner_class: type, type_of: Callable[[Any, str], Any], emit: Callable[..., Any]
) -> Callable[[str], None]:
    """Lets compiled code read the fields of a class of numba types, whatever their names.

    `type_of(owner, name)` gives a field's type or None, and `emit(context, builder, owner, value,
    name)` reads it. The function that is returned must be called with each name before its use.
    """
    if AS_EXPECTED:

        class Fields(_part("typing.templates:AttributeTemplate")):  # type: ignore[misc]
            key = owner_class

            def generic_resolve(self, owner: Any, name: str) -> Any:
                return type_of(owner, name)

        extending.infer_getattr(Fields)
        extending.lower_getattr_generic(owner_class)(emit)
        return lambda name: None

    @cache
    def declare(name: str) -> None:
        def typed(typing_context: Any, owner: Any) -> Any:
            def emit_field(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                return emit(context, builder, owner, values[0], name)

            return type_of(owner, name)(owner), emit_field

        def typed_getter(owner):  # type: ignore[no-untyped-def]  # It must match the lambda.
            return None if type_of(owner, name) is None else lambda owner: read(owner)

        read = extending.intrinsic(typed)
        extending.overload_attribute(owner_class, name)(typed_getter)

    return declare
