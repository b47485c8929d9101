"""Surviving a mapped file that shrinks. Reading past its new end would kill the process.

On Linux, the bus error is caught and the rest of that mapping becomes zeros. Its reader must then
see by the file's size that it is no longer to be trusted. Windows lets no mapped file shrink.
"""

import ctypes
import mmap
import platform
import signal
import sys
from functools import cache

_MAP_FIXED, _SA_SIGINFO = 0x10, 4
guarded: dict[int, int] = {}
"""Each mapping's first address, and its size."""


class _Action(ctypes.Structure):
    _fields_ = (
        ("handler", ctypes.c_void_p),
        ("mask", ctypes.c_char * 128),
        ("flags", ctypes.c_int),
        ("restorer", ctypes.c_void_p),
    )


_before = _Action()


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def _handle(number: int, details: list[int], context: int) -> None:
    """The fault is synchronous, so Python may run here as it could in any callback."""
    page, libc = details[2] - details[2] % mmap.PAGESIZE, _libc()
    for first, size in list(guarded.items()):
        if sys.platform == "linux" and first <= page < first + size:
            flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED
            place = ctypes.c_void_p(page), ctypes.c_size_t(first + size - page)
            libc.mmap(*place, mmap.PROT_READ, flags, -1, ctypes.c_long(0))
            return
    libc.sigaction(number, ctypes.byref(_before), None)  # It is not ours, and will strike again.


_Handler = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.POINTER(ctypes.c_size_t), ctypes.c_void_p)
_handler = _Handler(_handle)


@cache
def install() -> None:
    if sys.platform == "linux" and platform.machine() in ("x86_64", "aarch64"):
        action = _Action(ctypes.cast(_handler, ctypes.c_void_p), b"", _SA_SIGINFO)
        _libc().sigaction(int(signal.SIGBUS), ctypes.byref(action), ctypes.byref(_before))
