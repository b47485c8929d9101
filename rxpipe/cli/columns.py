"""A detection's row. A pipe gets every column, and a terminal those that fit it."""

from collections.abc import Callable
from typing import NamedTuple

from rxpipe.blocks.messages import Detection
from rxpipe.blocks.phy.channels import channel_at
from rxpipe.blocks.sinks.description import describe, since_previous
from rxpipe.blocks.units import si

LONG_ADDRESSES = 35
"""The room for two of them."""


class Column(NamedTuple):
    head: str
    width: int
    cell: Callable[[Detection], object]
    """The start's is None, since it needs the run's rate."""


def _power(found: Detection) -> str:
    return "" if found.power_dbfs is None else f"{found.power_dbfs:.1f}"


def _snr(found: Detection) -> str:
    return "" if not found.signal or found.signal.snr_db is None else f"{found.signal.snr_db:z.0f}"


def _fcs(found: Detection) -> str:
    return {True: "ok", False: "bad", None: ""}[found.frame.fcs_ok if found.frame else None]


def _message(found: Detection) -> str:
    """Or else the most that is known of the frame."""
    signal, mac = found.signal, found.frame and found.frame.mac
    if mac:
        return (mac.message or mac.type)[:10]
    if signal and signal.sts_packet is not None:
        return f"SP{signal.sts_packet}"
    return (
        "no time"
        if found.analysis == "skipped"
        else signal.fields[0][:10]
        if signal and signal.fields
        else ""
    )


def _addresses(found: Detection) -> str:
    mac = found.frame and found.frame.mac
    route = f"{mac.src or '?'} > {mac.dst or '?'}" if mac and (mac.src or mac.dst) else ""
    is_wide = bool(found.signal and found.signal.exceeds_channel)
    return f"{'clipped ' * bool(found.clipped)}{'wide ' * is_wide}{route}"


EVENT, START = Column("event", 5, lambda found: found.event), Column("start", 16, lambda _: None)
SINCE, POWER = Column("since last", 10, since_previous), Column("dBFS", 6, _power)
LENGTH = Column("length", 7, lambda found: si(found.duration_s, "s", 3))
CHANCE = Column("log10 p", 7, lambda found: f"{found.log10_p:.1f}")
PIPED = (EVENT, START, SINCE, LENGTH, CHANCE, POWER, Column("signal", 0, describe))

CODE = Column("code", 4, lambda found: found.signal and found.signal.code_index)
CHANNEL = Column("ch", 2, lambda found: channel_at(found.center_freq))
RATE = Column("Mb/s", 5, lambda found: found.signal and found.signal.payload_mbps)
_KEPT = (
    Column("SNR", 3, _snr),
    Column("len", 4, lambda found: found.frame and found.frame.psdu and len(found.frame.psdu) // 2),
    Column("FCS", 3, _fcs),
    Column("message", 10, _message),
    Column("from > to", 0, _addresses),
)
_WANTED = (CODE, SINCE, CHANNEL, LENGTH, RATE, POWER, EVENT, CHANCE)
"""The most wanted first."""


def columns_for(width: int | None) -> tuple[Column, ...]:
    if width is None:
        return PIPED
    start = START._replace(width=15)
    room = width - LONG_ADDRESSES - sum(each.width + 2 for each in (start, *_KEPT[:-1]))
    shown = {start}
    for column in _WANTED:
        room -= column.width + 2
        shown |= {column} if room >= 0 else set()
    order = EVENT, start, SINCE, LENGTH, CHANCE, POWER, CHANNEL, CODE, RATE
    return (*(each for each in order if each in shown), *_KEPT)
