"""Running a helper as compiled code, which is how the product runs it."""

from functools import cache
from types import FunctionType

from rxpipe.blocks.kernels.toolkit.consecutive import cursor_at
from rxpipe.blocks.kernels.toolkit.jit import kernel
from rxpipe.blocks.kernels.toolkit.lanes import raw


def _plain(given):
    return helper(*given)  # noqa: F821


def _with_cursor(first, x, start, rest):
    return helper(*first, cursor_at(x, start), *rest)  # noqa: F821


@cache
def _entry(form, helper):
    """It passes for a kernel of the helper's own file, so it is cached until that changes."""
    name = helper.__name__ + form.__name__
    source = getattr(helper, "py_func", helper).__code__.co_filename
    code = form.__code__.replace(co_filename=source, co_name=name, co_qualname=name)
    return kernel(FunctionType(code, globals() | {"helper": helper}))


def call(helper, *arguments):
    return _entry(_plain, helper)(arguments)


def call_at(helper, first, samples, start, *rest):
    """With a cursor on `samples` between the arguments `first` and the rest."""
    return _entry(_with_cursor, helper)(first, raw(samples), start, rest)
