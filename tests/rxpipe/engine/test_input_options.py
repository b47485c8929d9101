"""Each option of the input, against each kind of source: it is obeyed, or there is word of it."""

import os
import sys
from contextlib import closing
from threading import Event

import numpy as np
import pytest
from containers import complex_instruments
from support import RATE, free_endpoint, noise

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.samples import from_complex
from rxpipe.engine.wiring import open_source
from rxpipe.settings.detect import Settings

PAIRS = from_complex(noise(4096) / 30, np.dtype("i2"))
FILES = {"x.cs16": PAIRS.tobytes()} | complex_instruments(PAIRS)
STREAMS = ("array", "-", "sim:", "zmq", "soapy:driver=rxpipe_sim")
OPTIONS = {
    "rate": "500M",
    "freq": "6489.6M",
    "channel": 5,
    "swap_iq": True,
    "format": "cs8",
    "variable": "nothing",
    "rx_channel": 1,
    "converter": "9G",
    "gain": 7,
    "antenna": "RX2",
    "bandwidth": "300M",
    "clock_source": "external",
    "key": "k",
    "item_size": 8,
    "tags": True,
    "stall_timeout": "7s",
    "exit_on_stall": True,
}


def outcome(what, options, caplog):
    """All that can be seen of a source without running it."""
    caplog.clear()
    try:
        with closing(open_source(what, Settings.parse(options), Event())) as source:
            inner = vars(source) | vars(getattr(source, "_decoder", source))
            seen = [source.describe(), source.mirrored, getattr(source, "stall_seconds", None)]
            seen += [getattr(source, "exit_on_stall", None), getattr(source, "_request", None)]
            return (
                seen,
                [repr(v) for v in inner.values() if isinstance(v, tuple | int | str | bytes)],
                caplog.text,
            )
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(
    "kind", [*STREAMS, "x.cs16", "column.mat", "iq.csv", "x.wv", "x.sigmf.zip"]
)
def test_no_option_is_passed_over_in_silence(kind, tmp_path, caplog, monkeypatch, request):
    what = {"array": PAIRS, "zmq": f"zmq-sub:{free_endpoint()}"}.get(kind, kind)
    usual = {"rate": RATE} | ({"format": "cs16"} if kind in ("-", "zmq") else {})
    if kind in FILES:
        (what := tmp_path / kind).write_bytes(FILES[kind])
    if kind.startswith("soapy"):
        request.getfixturevalue("driver")
    with open(os.devnull) as nothing:
        monkeypatch.setattr(sys, "stdin", nothing)
        plain = outcome(what, usual, caplog)
        assert not isinstance(plain, str) and plain == outcome(what, usual, caplog)
        ignored = [n for n, v in OPTIONS.items() if outcome(what, usual | {n: v}, caplog) == plain]
    assert not ignored
