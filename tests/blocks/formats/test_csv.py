"""A frame as CSV, in the forms that people save."""

from functools import cache

import numpy as np
import pytest
from support import RATE

import rxpipe
from rxpipe.blocks.formats.readers import open_recording
from rxpipe.blocks.sources.base import Hints

PSDU = "618873f2f002000100004044"


@cache
def rows(data, unit=1.0):
    """The real frame's last SYNC symbols and all that follows, which is quicker to write."""
    frame = np.fromfile(data / "uwb/dw1000_frame.cf32", np.complex64)[110_000:] / 32768
    return "".join(
        f"{n / RATE / unit:.9e},{v.real:.5f},{v.imag:.5f}\n" for n, v in enumerate(frame.tolist())
    )


def with_cell(text, line, column, cell):
    lines = text.split("\n")
    cells = lines[line].split(",")
    cells[column] = cell
    lines[line] = ",".join(cells)
    return "\n".join(lines)


FORMS = {
    "units row": lambda t: ("Time,I,Q\ns,V,V\n" + t(1)).encode(),
    "units row, scaled": lambda t: ("Zeit,Re,Im\n(ns),(mV),(mV)\n" + t(1e-9)).encode(),
    "unit in title": lambda t: ("Time (us),I,Q\n" + t(1e-6)).encode(),
    "code page": lambda t: ("Time [\xb5s],I [V],Q [V]\r\n" + t(1e-6).replace("\n", "\r\n")).encode(
        "cp1252"
    ),
    "pandas": lambda t: ("time_ms,real,imag\n" + t(1e-3)).encode("utf-8-sig"),
    "comment": lambda t: ("# t i q\n" + t(1).replace(",", " ")).encode(),
    "decimal comma": lambda t: (
        "sep=;\nt;I;Q\n" + t(1).replace(",", ";").replace(".", ",")
    ).encode(),
    "tabs": lambda t: (
        "Scope,7\n\nTime/ns\tIn-phase\tQuadrature\n" + t(1e-9).replace(",", "\t")
    ).encode("utf-16"),
    "empty first cell": lambda t: ("Time,I,Q\n" + with_cell(t(1), 0, 1, "")).encode(),
    "empty cells": lambda t: (
        "Time,I,Q\n" + with_cell(with_cell(t(1), 1198, 2, ""), 7, 0, "")
    ).encode(),
    "spaces and units": lambda t: ("Time (us) I (V) Q (V)\n" + t(1e-6).replace(",", " ")).encode(),
    "row numbers": lambda t: (
        ",Time,I,Q\n" + "".join(f"{n},{row}\n" for n, row in enumerate(t(1).split()))
    ).encode(),
    "thinned export": lambda t: ("Sample Rate,5e9\nTime,I,Q\n" + t(1)).encode(),
    "a column named like a setting": lambda t: (
        "Time,I,Q,Clock\n" + t(1).replace("\n", ",1\n")
    ).encode(),
    "empty column": lambda t: ("Time,I,Q,Notes\n" + t(1).replace("\n", ",\n")).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_real_frame_decodes(form, data, tmp_path, caplog):
    (path := tmp_path / "x.csv").write_bytes(FORMS[form](lambda unit: rows(data, unit)))
    caplog.set_level("INFO", "rxpipe")
    assert [each.frame.psdu for each in rxpipe.detect(path) if each.frame] == [PSDU]
    assert " as I and " in caplog.text


def test_two_channels_are_i_and_q_only_if_asked_and_a_guess_is_told(data, tmp_path, caplog):
    (path := tmp_path / "x.csv").write_text("TIME,CH1 (V),CH2 (V)\n" + rows(data))
    for variable in ("CH1,CH2", "2,3"):
        assert next(rxpipe.detect(path, variable=variable)).frame.psdu == PSDU
    assert not caplog.text
    assert not open_recording(path, Hints()).sample_type.is_complex and "--variable" in caplog.text
    with pytest.raises(rxpipe.InputError, match="It has TIME, CH1"):
        open_recording(path, Hints(variable="CH3"))


def test_untitled_columns_say_how_they_were_taken(data, caplog, tmp_path):
    (path := tmp_path / "x.csv").write_bytes((data / "instruments/rs_rtp_02.Wfm.csv").read_bytes())
    both, second = (open_recording(path, Hints(1e9, variable=each)) for each in (None, "2"))
    assert (
        caplog.text.count("column 1 as I and column 2 as Q") == caplog.text.count("--variable") == 1
    )
    assert second.view(0, 99)[:, 0].tolist() == both.view(0, 99)[:, 1].tolist()
