"""Each command as a user runs it, with nothing that only one system has.

If RXPIPE_REFERENCE names a folder, Linux stores its results there, and the others must match them.
"""

import csv
import gzip
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from serving import get
from support import RECORDINGS, cli, free_endpoint, lines, of, start, until

import rxpipe

pytestmark = pytest.mark.portable

IS_WINDOWS = sys.platform == "win32"
OF_ONE_RUN = {"run", "sensor", "file", "elapsed_s", "threads", "source"}
RAW = ("-s", "998.4M", "-f", "6489.6M", "--format", "cs8")


def alike(found, wanted):
    """Numbers may differ a little, since systems' mathematics libraries round differently."""
    if isinstance(wanted, dict):
        assert found.keys() == wanted.keys()
        for key in wanted.keys() - OF_ONE_RUN:
            alike(found[key], wanted[key])
    elif isinstance(wanted, list):
        for pair in zip(found, wanted, strict=True):
            alike(*pair)
    else:
        assert found == (pytest.approx(wanted, rel=1e-3) if isinstance(wanted, float) else wanted)


@pytest.fixture
def same_as_on_linux(request):
    def check(result):
        if folder := os.environ.get("RXPIPE_REFERENCE"):
            path = Path(folder, f"{request.node.name}.json")
            if sys.platform == "linux" and not path.exists():
                path.write_text(json.dumps(result))
            alike(json.loads(json.dumps(result)), json.loads(path.read_text()))

    return check


@pytest.fixture
def folder(tmp_path):
    """It holds the `exchange` recording, under a name with spaces."""
    (folder := tmp_path / "my captures").mkdir()
    for suffix in (".sigmf-meta", ".sigmf-data"):
        shutil.copy(RECORDINGS / f"exchange{suffix}", folder / f"bench 1{suffix}")
    return folder


def output(*arguments, **options):
    done = cli(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def messages_of(detections):
    return [each["frame"]["mac"]["message"] for each in detections]


def interruptible(*arguments, **options):
    own_console = subprocess.CREATE_NO_WINDOW if IS_WINDOWS else 0
    return start(*arguments, creationflags=own_console, **options)


CTRL_C = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
assert kernel.SetConsoleCtrlHandler(None, True) and kernel.GenerateConsoleCtrlEvent(0, 0)
"""


def interrupt(process):
    """Windows sends Ctrl-C to a whole console, so another process joins that and sends it."""
    if IS_WINDOWS:
        subprocess.run([sys.executable, "-c", CTRL_C, str(process.pid)], check=True)
    else:
        process.send_signal(signal.SIGINT)


def test_the_demo(same_as_on_linux):
    shown = re.sub(r", at \S+ \w?S/s|== .*(?=exchange)", "", output("demo"))
    assert "3 decoded" in shown and "2 emitters and 1 ranging session" in shown
    same_as_on_linux(shown)


def test_a_replay_with_every_output(folder, same_as_on_linux):
    files = {name: folder / f"all of {name}" for name in ("log", "csv", "pcap", "capture")}
    flags = [word for name, path in files.items() for word in (f"--{name}", path)]
    for _ in range(2):  # The second run adds to the files.
        printed = output(
            "detect", folder / "bench 1", "--json", "--annotate", "--sensor", "a", *flags
        )
    found = lines(printed, "detection")
    assert messages_of(found) == ["poll", "response", "final"]
    assert lines(files["log"].read_text("utf-8"), "detection")[3:] == found
    with files["csv"].open(newline="") as file:
        rows = [row["psdu"] for row in csv.DictReader(file)]
    assert rows == [f"0x{each['frame']['psdu']}" for each in found] * 2
    notes = json.loads((folder / "bench 1.sigmf-meta").read_text("utf-8"))["annotations"]
    captures = sorted(path.name for path in files["capture"].iterdir())
    assert len(captures) == 12 and all(re.fullmatch(r"[\w.-]+", name) for name in captures)
    assert len(lines(output("detect", files["capture"], "--json"), "detection")) == 6
    same_as_on_linux([found, notes, files["pcap"].read_bytes().hex()])


def test_a_log_through_a_pipe_into_rotating_files(tmp_path, same_as_on_linux):
    log = (Path(__file__).parent / "released/7efbd58/demo.jsonl").read_text("utf-8")
    output("detect", "-", "--log", tmp_path / "a b.jsonl", "--rotate", "1d", input=log)
    assert all(re.fullmatch(r"a b-\d{8}T000000Z\.jsonl", each.name) for each in tmp_path.iterdir())
    frames = rxpipe.table(tmp_path)
    assert list(frames["event"]) == [each["event"] for each in lines(log, "detection")] != []
    same_as_on_linux(frames["emitter"].tolist())


def test_a_slice(same_as_on_linux):
    found = lines(output("detect", RECORDINGS / "hackrf", "--json"), "detection")
    assert messages_of(found) == ["poll", "response", "final"] * 3
    same_as_on_linux(found)


def test_samples_in_and_packets_out_through_pipes(same_as_on_linux):
    samples = (RECORDINGS / "exchange.sigmf-data").read_bytes()
    packets = output("detect", "-", *RAW, "--sensor", "a", "--pcap", "-", input=samples, text=False)
    frames = [each.frame for each in rxpipe.detect(RECORDINGS / "exchange")]
    assert len(frames) == 3 and all(bytes.fromhex(each.psdu) in packets for each in frames)
    same_as_on_linux(packets.hex())


def test_a_compressed_file_leaves_no_samples_behind(tmp_path):
    packed, scratch = tmp_path / "x.cs8.gz", tmp_path / "scratch"
    packed.write_bytes(gzip.compress((RECORDINGS / "exchange.sigmf-data").read_bytes(), 1))
    scratch.mkdir()
    assert "3 decoded" in output("detect", packed, *RAW, env=os.environ | {"TMPDIR": str(scratch)})
    assert not [path for path in scratch.rglob("*") if path.is_file()]


def test_a_zmq_stream_with_a_subscriber(same_as_on_linux):
    import zmq

    samples, results = free_endpoint(), free_endpoint()
    arguments = f"zmq-pull:{samples}", *RAW, "--publish", results, "--wait-for", 1
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as sender,
        rxpipe.subscribe(results, timeout=120) as subscription,
        start("detect", *arguments, "--duration", "1ms") as receiver,
    ):
        try:
            sender.linger, sender.sndtimeo, heard = 0, 120_000, []
            sender.bind(samples)
            sender.send((RECORDINGS / "exchange.sigmf-data").read_bytes() * 2)
            for message in subscription:
                heard.append(message)
                if message.type == "summary":
                    break
            assert receiver.wait(30) == 0
        finally:
            receiver.kill()
    found = [json.loads(each.to_json()) for each in of("detection", heard)[:3]]
    assert messages_of(found) == ["poll", "response", "final"]
    same_as_on_linux([[each["start_sample"], each["signal"], each["frame"]] for each in found])


@pytest.mark.parametrize("command", ["report", "measure"])
def test_a_page_and_its_records(command, folder, same_as_on_linux):
    page = folder / "a page.html"
    records = lines(output(command, folder / "bench 1", "--json", "--html", page))
    assert len(records) >= 3 and page.read_text("utf-8").endswith("</html>\n")
    same_as_on_linux(records)


def test_the_monitors_page(folder, same_as_on_linux):
    with interruptible("monitor", folder / "bench 1", "--port", 0) as monitor:
        try:
            served = (re.search(r"//127.0.0.1:(\d+)/", line) for line in monitor.stderr)
            port = int(next(filter(None, served))[1])
            until(lambda: get(port, "/detections.csv")[1].count("\n") == 4, 120)
            rows = list(csv.DictReader(get(port, "/detections.csv")[1].splitlines()))
            files = [get(port, path) for path in ("/", "/monitor.js", "/monitor.css")]
            interrupt(monitor)
            assert monitor.wait(30) == 0
        finally:
            monitor.kill()
    assert [row["message"] for row in rows] == ["poll", "response", "final"]
    assert [status for status, _ in files] == [200] * 3
    same_as_on_linux([files, [row["psdu"] for row in rows]])


def test_an_interrupt_ends_the_log_with_its_summary(tmp_path):
    log = tmp_path / "a.jsonl"
    with interruptible("detect", "-", *RAW, "--log", log, stdin=subprocess.PIPE) as receiver:
        try:  # The pipe stays open, so only the interrupt can end the run.
            receiver.stdin.buffer.write((RECORDINGS / "exchange.sigmf-data").read_bytes())
            receiver.stdin.flush()
            until(lambda: log.exists() and b'"start"' in log.read_bytes(), 120)
            interrupt(receiver)
            assert receiver.wait(30) == 0
        finally:
            receiver.kill()
    assert lines(log.read_text("utf-8"))[-1]["type"] == "summary"


def test_a_reader_that_goes_away_is_no_fault():
    with start("detect", RECORDINGS / "demo", "--json") as receiver:
        receiver.stdout.close()
        assert receiver.wait(120) == 0 and "Exception" not in receiver.stderr.read()


def test_a_console_that_is_not_utf_8(folder):
    options = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "text": False}
    name = "Büro 屋上 📡"
    printed = output("detect", folder / "bench 1", "--sensor", name, "--json", **options)
    assert {each["sensor"] for each in lines(printed.decode("utf-8"))} == {name}
    for suffix in (".sigmf-meta", ".sigmf-data"):
        shutil.copy(folder / f"bench 1{suffix}", folder / f"é屋{suffix}")
    assert "é\\u5c4b" in output("detect", folder, **options).decode("cp1252")


def test_simulate_and_inspect(tmp_path):
    output("simulate", tmp_path / "a b", "--signal", "dw3000", "--duration", "0.5ms")
    output("inspect", tmp_path / "a b", "--plot", tmp_path / "a b.png")
    assert (tmp_path / "a b.png").read_bytes().startswith(b"\x89PNG")


def test_the_installed_extcap_answers_and_captures(tmp_path):
    home = dict.fromkeys(("HOME", "APPDATA", "XDG_CONFIG_HOME"), str(tmp_path))
    # With no tshark on the path, it is installed where Wireshark usually looks.
    options = {"env": os.environ | home | {"PATH": os.environ["PATH"] if IS_WINDOWS else ""}}
    output("wireshark", "--install", **options)
    extcap = next(tmp_path.glob("?ireshark/extcap/rxpipe*"))
    assert extcap.suffix == ".exe" * IS_WINDOWS
    answer = subprocess.check_output([extcap, "--extcap-interfaces"], text=True)
    assert "interface {value=rxpipe}" in answer
    (fifo := tmp_path / "packets").touch()
    source = "--source", RECORDINGS / "exchange", "--filter", "snr>-5"
    subprocess.run([extcap, "--capture", "--fifo", fifo, *source], check=True, timeout=120)
    frames = [each.frame for each in rxpipe.detect(RECORDINGS / "exchange")]
    assert [bytes.fromhex(each.psdu) in fifo.read_bytes() for each in frames] == [True] * 3
    output("wireshark", "--uninstall", **options)
    assert not extcap.exists()


def test_soapysdr_is_looked_for_where_its_installers_put_it(tmp_path, monkeypatch):
    from rxpipe.blocks.system.places import soapy_libraries

    names = {"win32": "Library/bin/SoapySDR.dll", "darwin": "lib/libSoapySDR.dylib"}
    wanted = [tmp_path / "radioconda" / names.get(sys.platform, "lib/libSoapySDR.so.0.8")]
    wanted += [tmp_path / "PothosSDR/bin/SoapySDR.dll"] * IS_WINDOWS
    for path in wanted:
        path.parent.mkdir(parents=True)
        path.touch()
    for variable in ("HOME", "USERPROFILE", "PROGRAMFILES"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert set(wanted) <= set(map(Path, soapy_libraries()))


def test_the_cache_of_a_release_is_still_found(tmp_path, monkeypatch):
    from rxpipe.blocks.system.places import cache_folder

    (released := tmp_path / ".cache/rxpipe").mkdir(parents=True)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    for variable in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(variable, raising=False)
    assert cache_folder() == released
