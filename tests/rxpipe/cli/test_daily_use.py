"""Filters, tables in a terminal, and --help."""

import os
import re
import struct
import subprocess
from contextlib import suppress

import pytest
import typer
from support import COMMAND, RATE, RECORDINGS, cli, free_endpoint, lines, of, run, scene, start

import rxpipe
from rxpipe.blocks.filters import Filter
from rxpipe.cli import app

EXCHANGE = RECORDINGS / "exchange"


@pytest.fixture(scope="module")
def frames():
    """A poll, a response and a final, then a data frame, an SP3 frame and another data frame."""
    return [*rxpipe.detect(EXCHANGE), *rxpipe.detect(RECORDINGS / "demo")]


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("", "012345"),
        ("src=4556", "02"),
        ("SRC 4556  message = final", "2"),
        ("dst=0xFFFF,4157 pan=deca", "0235"),
        ("addr=1", "35"),
        ("addr!=4556", "345"),
        ("snr>2 code!=9,10", "5"),
        ("snr=6", "3"),
        ("sp=3", "4"),
        ("len>=15 len<24", "1"),
        ("fcs=ok channel=9", "35"),
        ("fcs=bad", ""),
        ("protocol=decawave message!=poll", "12"),
    ],
)
def test_a_filter_keeps(text, kept, frames):
    assert "".join(str(n) for n, each in enumerate(frames) if Filter.parse(text)(each)) == kept


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("scr=1", "did you mean 'src'"),
        ("message=pol", "did you mean 'poll'"),
        ("src=xyz", "in hex"),
        ("src>1", "only one number"),
        ("snr>", "cannot read"),
        ("__import__('os')", "cannot read"),
        ("snr>1 " * 999, "at most"),
    ],
)
def test_a_bad_filter_is_explained(text, cause):
    with pytest.raises(rxpipe.InputError, match=f"--filter.*{cause}"):
        rxpipe.detect(EXCHANGE, filter=text)


def test_a_filtered_run_has_no_holes_and_keeps_nothing_else(tmp_path):
    messages = run(EXCHANGE, filter="src=4556", capture=tmp_path)
    first, second = of("detection", messages)
    assert (first.seq, second.seq, messages[-1].detections) == (0, 1, 2)
    assert second.since_previous_s == pytest.approx(460e-6, abs=1e-8)
    assert len(list(tmp_path.glob("*.sigmf-data"))) == 2


def test_listen_and_report_take_the_same_filter(tmp_path):
    endpoint, log = free_endpoint(), tmp_path / "x.jsonl"
    with start("listen", endpoint, "--once", "--json", "--filter", "src=4157") as listener:
        run(EXCHANGE, publish=endpoint, wait_for=1, log=log)
        heard = lines(listener.stdout.read())
    assert [row["type"] for row in heard].count("detection") == 1
    assert "missed" not in [row["type"] for row in heard]
    for source in log, EXCHANGE:
        assert [e.frames for e in rxpipe.report(source, filter="src=4556").emitters] == [2]


def in_terminal(columns, *arguments):
    pty, fcntl, termios = map(pytest.importorskip, ("pty", "fcntl", "termios"))
    reader, writer = pty.openpty()
    fcntl.ioctl(writer, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=writer, stderr=subprocess.DEVNULL
    ):
        os.close(writer)
        text = b""
        with suppress(OSError):
            while more := os.read(reader, 4096):
                text += more
    os.close(reader)
    return text.decode().splitlines()


def test_tables_fit_the_terminal(tmp_path):
    long = "dw3000:src=0011223344556677:dst=8899aabbccddeeff:bytes=40,twr"
    scene(signal=long).render(0, 1_600_000).tofile(path := tmp_path / "x.cf32")
    narrow, wide = (
        in_terminal(width, "detect", path, "-s", RATE, "--bytes") for width in (80, 160)
    )
    assert narrow[0].split() == ["start", "SNR", "len", "FCS", "message", "from", ">", "to"]
    assert narrow[1].endswith("0011223344556677 > 8899aabbccddeeff") and "41 cc 00" in narrow[2]
    assert "log10 p" in wide[0] and "poll" in "".join(narrow)
    assert max(map(len, narrow + in_terminal(80, "report", path, "-s", RATE)[1:])) <= 80
    assert cli("detect", EXCHANGE).stdout.split()[:4] == ["event", "start", "since", "last"]


def test_help_is_grouped_and_each_command_has_an_example():
    root = typer.main.get_command(app)
    assert "...\n" not in cli("--help").stdout.partition("Commands:")[2]
    for name, command in root.commands.items():
        text = command.get_help(typer.Context(command, info_name=name))
        assert f"Examples:\n  rxpipe {name}" in text and "list[str]" not in text
        sections = re.split(r"\n(?=\S.*:\n)", text)
        assert max(len(re.findall(r"\n  -", section)) for section in sections) <= 14, name
