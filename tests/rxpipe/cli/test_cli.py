import os
import signal
import socket
import subprocess
import sys

import pytest
from support import RECORDINGS, ROOT, cli, free_endpoint, lines, scene, start

from rxpipe import InputError, subscribe
from rxpipe.blocks.sinks.mailbox import CAPACITY
from rxpipe.cli import main
from rxpipe.settings.toml_file import settings_from
from rxpipe.sim.record import record

DEMO = RECORDINGS / "demo.sigmf-data"


def test_demo():
    result = cli("demo")
    assert (result.returncode, "3 detections" in result.stdout) == (0, True)


def test_a_plain_pyzmq_program_and_listen_get_every_detection():
    endpoint = free_endpoint()
    example = [sys.executable, ROOT / "examples/subscriber.py", endpoint]
    with subprocess.Popen(example, stdout=subprocess.PIPE, text=True) as plain:
        listener = start("listen", endpoint, "--json", "--once")
        sent = cli("detect", DEMO, "--json", "--publish", endpoint, "--wait-for", 2)
        assert lines(listener.communicate(timeout=60)[0]) == lines(sent.stdout)
        assert plain.communicate(timeout=60)[0].count("UWB at sample") == 3


def test_standard_input_cut_mid_sample_matches_the_file():
    options = "--json", "-s", "998.4M", "--format", "cs8", "--chunk-samples", 70_001, "--channel=9"
    piped = cli("detect", "-", *options, input=DEMO.read_bytes() + b"\1", text=False)
    assert b"middle of a sample" in piped.stderr
    found, wanted = (lines(r.stdout, "detection") for r in (piped, cli("detect", DEMO, "--json")))
    keys = "start_sample", "end_sample", "statistic", "signal"
    assert [[d[key] for key in keys] for d in found] == [[d[key] for key in keys] for d in wanted]
    assert len(found) == 3


def test_standard_input_of_the_wrong_type_gets_a_warning():
    piped = cli("detect", "-", "-s", "1G", "--format", "cu8", input=DEMO.read_bytes(), text=False)
    assert b"does not look like cu8" in piped.stderr


def test_a_terminal_gets_a_table_and_a_progress_bar():
    leader, follower = pytest.importorskip("pty").openpty()
    process = start(
        "detect", DEMO, stdout=follower, stderr=follower, env=os.environ | {"TERM": "xterm"}
    )
    os.close(follower)
    screen = b""
    with os.fdopen(leader, "rb", 0) as terminal, pytest.raises((OSError, EOFError)):
        while True:
            screen += (news := terminal.read(4096))
            if not news:
                raise EOFError
    assert process.wait() == 0
    assert b"FCS" in screen and b"100%" in screen


@pytest.fixture
def refuse(capsys, monkeypatch, tmp_path):
    """Run a command in this process, which must exit 2 with one line. Returns that line."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rxpipe.cli._prepare_process", lambda: None)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["rxpipe", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        (line,) = capsys.readouterr().err.splitlines()
        assert stopped.value.code == 2
        return line

    return call


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("detect missing.cs16 -s 1G", "no such file: missing.cs16"),
        ("detect empty.cs16 -s 1G", "empty.cs16 is empty"),
        ("detect some.cs16", "sample rate of some.cs16 is unknown"),
        ("detect some.bin -s 1G", "sample type of some.bin is unknown"),
        ("detect some.bin -s 1G --format cs12", "unknown sample type 'cs12'"),
        ("detect some.cs16 -s fast", "--rate: 'fast' is not a number"),
        ("detect some.cs16 -s 100M --features omega1", "does not fit a rate"),
        ("detect some.cs16 -s 1G --pfa 1", "between 0 and 1"),
        ("detect some.cs16 -s 1G --pfa 0", "between 0 and 1"),
        ("detect some.cs16 -s 1G --detector best", "unknown detector"),
        ("detect some.cs16 -s 1G --wait-for 1", "add --publish"),
        ("detect some.cs16 -s 1G --publish tcp://127.0.0.1:99999", "cannot use the endpoint"),
        ("detect - -s 1G", "--format"),
        ("detect some.cs16 -s 1G -f 6489.6", "did you mean 6489.6M"),
        ("detect some.cs16 -s 1G --hold 30", "like 30us"),
        ("detect some.cs16 -s 1G --log out --csv ./out", "same file"),
        ("detect tcp://127.0.0.1:1", "zmq-sub:"),
        ("simulate real", "rxpipe did not make"),
        ("detect", "needs a SOURCE"),
        ("detect --config typo.toml", "unknown key 'treads'; did you mean 'threads'?"),
        ("detect --config bare.toml", "Text needs quotes"),
        ("detect --config range.toml", "range.toml: pfa: a false-alarm"),
        ("simulate out --signal iphone", "unknown signal"),
        ("simulate out --signal fira:cod=3", "did you mean 'code'"),
        ("simulate out --duration 100000h", "more than 100,000 frames"),
    ],
)
def test_bad_input_is_named(refuse, tmp_path, arguments, cause):
    (tmp_path / "empty.cs16").touch()
    for name, text in {"typo": "treads = 2", "bare": "rate = 1G", "range": "pfa = 3"}.items():
        (tmp_path / f"{name}.toml").write_text(text)
    for name in ("some.cs16", "some.bin", "real.sigmf-data"):
        (tmp_path / name).write_bytes(bytes(400))
    assert cause in refuse(*arguments.split())


def test_a_port_in_use_is_named(refuse):
    with socket.create_server(("127.0.0.1", 0)) as owner:
        assert "already in use" in refuse("detect", DEMO, "--publish", owner.getsockname()[1])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_win_over_a_settings_file(tmp_path, encoding):
    text = 'source = "sim:"\nchannel = 5\njson = true\n'
    text += '[test]\npfa = 1e-6\nlags = [["2ns"], [0, "4ns"]]\n'
    (path := tmp_path / "x.toml").write_text(text, encoding, newline="\r\n")
    source, settings = settings_from(path, {"json": False, "freq": "4G", "pfa": None})
    assert (source, settings.json, settings.pfa) == (["sim:"], False, 1e-6)
    assert (settings.freq, settings.channel, settings.lags) == (4e9, None, ((2e-9,), (0, 4e-9)))


def test_a_recording_keeps_a_stored_channel_and_a_tilde_is_home(tmp_path):
    (path := tmp_path / "x.toml").write_text('source = "sim:"\nchannel = 5\ncapture = "~/x"')
    _, settings = settings_from(path, {"freq": "7.3G"}, ["wide.cs16"])
    assert (settings.freq, settings.channel) == (7.3e9, 5)
    assert settings.capture == os.path.expanduser("~") + "/x"


def test_simulate_replaces_only_what_it_made(tmp_path):
    for duration in ("100us", "200us"):
        meta = record(scene(duration=duration), tmp_path / "x")
    meta.write_text(text := meta.read_text().replace("rxpipe simulate", "an editor"))
    with pytest.raises(InputError, match="did not make"):
        record(scene(), meta)
    assert meta.read_text() == text


def test_a_closed_pipe_is_no_fault():
    with start("detect", "sim:rate=20M", "--publish", "none", "--windows") as process:
        process.stdout.close()
        assert "standard output was closed" in process.stderr.read()
    assert process.returncode == 0


def test_a_blocked_terminal_stalls_neither_the_analysis_nor_a_stop():
    endpoint, (reader, writer) = free_endpoint(), os.pipe()
    options = "--publish", endpoint, "--windows", "--wait-for", 1
    process = start("detect", "sim:rate=20M", *options, stdout=writer, stderr=writer)
    try:
        with subscribe(endpoint, ["status", "summary"], timeout=60) as subscription:
            messages = iter(subscription)
            # By then its messages are being dropped, and the warning of that cannot be printed.
            assert any(status.windows > 2 * CAPACITY for status in messages)
            process.terminate()
            assert any(message.type == "summary" for message in messages)
        assert process.wait(30) == 0
    finally:
        process.kill()
        os.close(reader)
        os.close(writer)


def test_the_example_profiles_load_and_say_they_are_untried():
    profiles = list(ROOT.glob("examples/profiles/*.toml"))
    assert len(profiles) == 5
    for path in profiles:
        (source,), settings = settings_from(path, {})
        assert (
            source.startswith("soapy:driver=") and settings.rate and "UNTRIED" in path.read_text()
        )


def test_ctrl_c_leaves_a_busy_replay_unfinished_and_says_what_was_skipped(tmp_path):
    demo, quiet = ((RECORDINGS / f"{name}.sigmf-data").read_bytes() for name in ("demo", "no_uwb"))
    (path := tmp_path / "x.cs8").write_bytes((demo + quiet) * 60)
    slow = (
        "import os, time, rxpipe.cli, rxpipe.engine.decode_job as w; job = w._decode;"
        "w._decode = lambda *a: os.write(2, b'job\\n') and time.sleep(0.1) or job(*a);"
        "rxpipe.cli.main()"
    )
    command = [sys.executable, "-c", slow, "detect", path, "-s", "998.4M", "--json", "--threads=2"]
    command += ["--chunk-samples=2000000"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, text=True) as child:
        next(line for line in child.stderr if line == "job\n")
        child.send_signal(signal.SIGINT)
        *rows, summary = lines(child.communicate()[0])
    analyses = [row["analysis"] for row in rows if row["type"] == "detection"]
    assert child.returncode == 0 and summary["frames_skipped"] == analyses.count("skipped") > 0
    assert 0 < analyses.count("done") < 20  # Each of the two workers has taken about 17.
