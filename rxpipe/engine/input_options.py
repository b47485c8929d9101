"""Which options each kind of source obeys. None is passed over in silence."""

import logging

from rxpipe.blocks.errors import InputError
from rxpipe.settings.detect import Settings, is_file

log = logging.getLogger(__name__)

_LIVE = ("radio", "ZMQ stream", "simulated scene")
OBEYED_BY = {
    **dict.fromkeys(("gain", "antenna", "bandwidth", "dwell"), ("radio",)),
    **dict.fromkeys(("clock_source", "time_source", "stream_args"), ("radio",)),
    **dict.fromkeys(("tags", "key", "item_size"), ("ZMQ stream",)),
    **dict.fromkeys(("stall_timeout", "exit_on_stall"), _LIVE),
    "variable": ("recording",),
    "format": ("recording", "pipe", *_LIVE),
}
"""These only get a warning elsewhere, so that one settings file serves a radio and its captures."""


def kind_of(source: object) -> str:
    if is_file(source) or not isinstance(source, str):
        return "recording" if is_file(source) else "array"
    kinds = {"-": "pipe", "soapy": "radio", "sim": "simulated scene"}
    return kinds.get(source.partition(":")[0], "ZMQ stream")


def check_options(kind: str, settings: Settings) -> None:
    """Refuse those that would change what is received."""
    if kind != "radio" and len(settings.channel_freqs) > 1:
        raise InputError("only a radio can visit several channels: give --channel one of them")
    if kind != "radio" and settings.converter:
        raise InputError(
            "--converter tunes a radio. For other samples give the true --freq, and --swap-iq if "
            "the oscillator lay above it"
        )
    if kind not in ("radio", "recording") and settings.rx_channel:
        raise InputError(f"--rx-channel is for a radio or a recording: this {kind} has only one")
    for name, kinds in OBEYED_BY.items():
        if kind not in kinds and getattr(settings, name) != getattr(Settings, name):
            own = " or a ".join(kinds)
            log.warning("--%s is for a %s, and is left aside", name.replace("_", "-"), own)
