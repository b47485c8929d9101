"""Every command and snippet of the guides runs, and prints what its guide shows.

`...` stands for anything. The simulated radio stands in for a HackRF.
"""

import io
import os
import re
import shlex
import shutil
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from serving import get, serving
from support import RECORDINGS, ROOT, cli, free_endpoint, start, until

GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))


def words(text):
    """With numbers cut to two digits, since processors round differently."""
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.2g}", " ".join(text.split()))


def assert_shows(shown, printed):
    pattern = ".*".join(re.escape(words(part)) for part in shown.split("..."))
    assert re.fullmatch(pattern, words(printed)), printed


def run_command(command, request):
    """Returns its status and what it printed. No fixed port is used, since tests run at once."""
    if "driver=hackrf" in command:
        request.getfixturevalue("driver")
    match shlex.split(command.replace("driver=hackrf", "driver=rxpipe_sim,like=hackrf")):
        case ["mkdir", folder]:
            os.mkdir(folder)
            return 0, ""
        case ["ls", folder]:
            return 0, "\n".join(sorted(os.listdir(folder)))
        case ["rxpipe", "monitor"]:
            return watch_the_site(), ""
        case ["rxpipe", "detect", *arguments]:
            done = cli("detect", *arguments, "--publish", "none")
        case ["rxpipe", *arguments]:
            done = cli(*arguments)
    return done.returncode, done.stdout


def watch_the_site():
    endpoint = free_endpoint()
    flags = "--config", "site.toml", "--log", "live.jsonl", "--publish", endpoint
    with start("detect", *flags) as receiver, serving("monitor", endpoint) as port:
        try:
            until(
                lambda: (
                    get(port, "/healthz")[0] == 200 and "poll" in get(port, "/detections.csv")[1]
                )
            )
        finally:
            receiver.terminate()
    return receiver.returncode


def run_console(block, request):
    steps, status = re.split(r"(?m)^\$ ", block)[1:], 0
    assert steps
    for command, _, shown in (step.partition("\n") for step in steps):
        if command == "echo $?":
            status, printed = 0, str(status)
        else:
            assert status == 0, "the guide does not show that the command before this one fails"
            status, printed = run_command(command, request)
        assert_shows(shown, printed)
    assert status == 0


@pytest.mark.parametrize("guide", GUIDES, ids=lambda path: path.stem)
def test_a_guide(guide, tmp_path, monkeypatch, request):
    shutil.copytree(RECORDINGS, tmp_path / "recordings")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names, printed = {}, io.StringIO()
    for kind, block in re.findall(r"(?s)```(\w*)\n(.*?)```", guide.read_text("utf-8")):
        if kind == "console":
            run_console(block, request)
        elif kind == "toml":
            Path(block.splitlines()[0].removeprefix("# ")).write_text(block)
        elif kind == "python":
            with redirect_stdout(printed := io.StringIO()):
                exec(block, names)
        else:
            assert kind == "text"
            assert_shows(block, printed.getvalue())


def test_every_link_of_the_manual_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
        return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in titles}

    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("hardware/**/*.md")):
        for path, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (
                page,
                path,
                anchor,
            )
