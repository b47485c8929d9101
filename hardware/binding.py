"""libSoapySDR's C API, through ctypes."""

import ctypes
import os
from contextlib import suppress
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_longlong, c_size_t, c_void_p
from functools import cache
from typing import Any

from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.system.places import load_library, soapy_libraries

RX = 1


class Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))

    @classmethod
    def of(cls, values: dict[str, str]) -> "Kwargs":
        array = c_char_p * len(values)
        return cls(
            len(values), array(*map(str.encode, values)), array(*map(str.encode, values.values()))
        )

    def as_dict(self) -> dict[str, str]:
        return {_text(self.keys[i]): _text(self.values[i]) for i in range(self.size)}


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


_CHANNEL = c_void_p, c_int, c_size_t
_STRINGS, _LENGTH = POINTER(c_char_p), POINTER(c_size_t)
_OWNED_TEXT = POINTER(ctypes.c_char)
_LIBRARY: dict[str, tuple[Any, ...]] = {  # The result's type, then the arguments'.
    "_getLibVersion": (c_char_p,),
    "_listModules": (_STRINGS, _LENGTH),
    "_free": (None, c_void_p),
    "Strings_clear": (None, POINTER(_STRINGS), c_size_t),
    "KwargsList_clear": (None, POINTER(Kwargs), c_size_t),
    "Device_lastError": (c_char_p,),
    "Device_lastStatus": (c_int,),
    "Device_enumerateStrArgs": (POINTER(Kwargs), c_char_p, _LENGTH),
    "Device_makeStrArgs": (c_void_p, c_char_p),
    "Device_unmake": (c_int, c_void_p),
    "Device_getDriverKey": (_OWNED_TEXT, c_void_p),
    "Device_getNumChannels": (c_size_t, c_void_p, c_int),
    "Device_listClockSources": (_STRINGS, c_void_p, _LENGTH),
    "Device_listTimeSources": (_STRINGS, c_void_p, _LENGTH),
    "Device_setClockSource": (c_int, c_void_p, c_char_p),
    "Device_getClockSource": (_OWNED_TEXT, c_void_p),
    "Device_setTimeSource": (c_int, c_void_p, c_char_p),
    "Device_getTimeSource": (_OWNED_TEXT, c_void_p),
    "Device_hasHardwareTime": (c_bool, c_void_p, c_char_p),
    "Device_setHardwareTime": (c_int, c_void_p, c_longlong, c_char_p),
    "Device_getSampleRateRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "Device_getFrequencyRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "Device_getBandwidthRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "Device_hasGainMode": (c_bool, *_CHANNEL),
    "Device_setSampleRate": (c_int, *_CHANNEL, c_double),
    "Device_getSampleRate": (c_double, *_CHANNEL),
    "Device_setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "Device_getFrequency": (c_double, *_CHANNEL),
    "Device_setBandwidth": (c_int, *_CHANNEL, c_double),
    "Device_getBandwidth": (c_double, *_CHANNEL),
    "Device_listAntennas": (_STRINGS, *_CHANNEL, _LENGTH),
    "Device_setAntenna": (c_int, *_CHANNEL, c_char_p),
    "Device_getAntenna": (_OWNED_TEXT, *_CHANNEL),
    "Device_listGains": (_STRINGS, *_CHANNEL, _LENGTH),
    "Device_setGainMode": (c_int, *_CHANNEL, c_bool),
    "Device_setGain": (c_int, *_CHANNEL, c_double),
    "Device_getGain": (c_double, *_CHANNEL),
    "Device_setGainElement": (c_int, *_CHANNEL, c_char_p, c_double),
    "Device_getGainElement": (c_double, *_CHANNEL, c_char_p),
    "Device_getStreamFormats": (_STRINGS, *_CHANNEL, _LENGTH),
    "Device_getNativeStreamFormat": (_OWNED_TEXT, *_CHANNEL, POINTER(c_double)),
    "Device_setupStream": (c_void_p, c_void_p, c_int, c_char_p, _LENGTH, c_size_t, POINTER(Kwargs)),
    "Device_getStreamMTU": (c_size_t, c_void_p, c_void_p),
    "Device_activateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong, c_size_t),
    "Device_deactivateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong),
    "Device_closeStream": (c_int, c_void_p, c_void_p),
}


def _text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")


def _load() -> ctypes.CDLL:
    chosen = os.environ.get("RXPIPE_SOAPY_LIBRARY")
    for name in [chosen] if chosen else soapy_libraries():
        with suppress(OSError, AttributeError):
            loaded = load_library(name)
            loaded.SoapySDR_getABIVersion.restype = c_char_p
            return loaded
    raise InputError(
        "the SoapySDR library was not found. Install it and your radio's module (`apt install "
        "libsoapysdr0.8`, `brew install soapysdr`, or on Windows radioconda or PothosSDR), or set "
        "RXPIPE_SOAPY_LIBRARY to its path"
    )


@cache
def library() -> ctypes.CDLL:
    loaded = _load()
    if not (abi := _text(loaded.SoapySDR_getABIVersion())).startswith("0.8"):
        raise InputError(f"SoapySDR has the ABI {abi}, and only 0.8 will do: install that version")
    for function, (result, *arguments) in _LIBRARY.items():
        entry = getattr(loaded, "SoapySDR" + function)
        entry.restype, entry.argtypes = result, arguments
    return loaded


def last_error() -> str:
    """Of this thread's latest call. The next call clears it."""
    return _text(library().SoapySDRDevice_lastError())


def call(function: str, *arguments: Any) -> Any:
    """Call a function of `_LIBRARY`. Text and lists are converted, and a failure is raised."""
    loaded, length = library(), c_size_t()
    kind = _LIBRARY[function][0]
    values = [value.encode() if isinstance(value, str) else value for value in arguments]
    if kind in (_STRINGS, POINTER(Kwargs), POINTER(Range)):
        values.append(byref(length))
    result = getattr(loaded, "SoapySDR" + function)(*values)
    failed = function.startswith("Device") and loaded.SoapySDRDevice_lastStatus()
    if failed or (kind is c_int and result) or (kind is c_void_p and not result):
        raise SourceError(
            f"{function.removeprefix('Device_')} failed: {last_error() or f'code {result}'}"
        )
    found: Any = _text(result) if kind is c_char_p else result
    if kind is _OWNED_TEXT:
        found = _text(ctypes.cast(result, c_char_p).value)
        loaded.SoapySDR_free(result)
    elif kind is _STRINGS:
        found = [_text(result[i]) for i in range(length.value)]
        loaded.SoapySDRStrings_clear(byref(result), length)
    elif kind is POINTER(Kwargs):
        found = [result[i].as_dict() for i in range(length.value)]
        loaded.SoapySDRKwargsList_clear(result, length)
    elif kind is POINTER(Range):
        found = [(result[i].minimum, result[i].maximum) for i in range(length.value)]
        loaded.SoapySDR_free(result)
    return found


def read_stream_address() -> int:
    return ctypes.cast(library().SoapySDRDevice_readStream, c_void_p).value or 0
