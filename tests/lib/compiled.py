"""Running a helper as compiled code, which is how the product runs it."""

from functools import cache

import numba

from rxpipe.blocks.kernels.toolkit.consecutive import cursor_at
from rxpipe.blocks.kernels.toolkit.lanes import raw

compiled = numba.njit(_nrt=False, no_cfunc_wrapper=True)


@cache
def _entries(helper):
    return (
        compiled(lambda given: helper(*given)),
        compiled(lambda first, x, start, rest: helper(*first, cursor_at(x, start), *rest)),
    )


def call(helper, *arguments):
    return _entries(helper)[0](arguments)


def call_at(helper, first, samples, start, *rest):
    """With a cursor on `samples` between the arguments `first` and the rest."""
    return _entries(helper)[1](first, raw(samples), start, rest)
