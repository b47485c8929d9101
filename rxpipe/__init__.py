"""Find IEEE 802.15.4a/z ultra-wideband signals by their cyclic features."""

import importlib

from rxpipe.api import caf, detect, measure, receive, report, simulate, table
from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.messages import (
    Detection,
    Frame,
    Gap,
    ImpulseResponse,
    Mac,
    Message,
    Onset,
    Signal,
    Spectrum,
    Start,
    Status,
    Summary,
    Window,
)
from rxpipe.emitters.records import Emitter, Finding, Range, Reply, Report, Round, Session, Slot
from rxpipe.measure.records import Measurement
from rxpipe.subscriber import Missed, subscribe

__all__ = [
    "Detection",
    "Emitter",
    "Finding",
    "Frame",
    "Gap",
    "ImpulseResponse",
    "InputError",
    "Mac",
    "Measurement",
    "Message",
    "Missed",
    "Onset",
    "Range",
    "Reply",
    "Report",
    "Round",
    "Session",
    "Signal",
    "Slot",
    "SourceError",
    "Spectrum",
    "Start",
    "Status",
    "Summary",
    "Window",
    "caf",
    "detect",
    "measure",
    "receive",
    "report",
    "simulate",
    "subscribe",
    "table",
]


def __getattr__(name: str) -> object:
    """`theory` needs numba, so it is imported at its first use."""
    if name == "theory":
        return importlib.import_module("rxpipe.theory")
    raise AttributeError(f"module 'rxpipe' has no attribute {name!r}")
