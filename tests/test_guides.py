"""Every command of the guides runs, and prints what its guide shows. `...` stands for anything."""

import re
import shlex
import shutil

import pytest
from support import RECORDINGS, ROOT, cli

GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))


def words(text):
    """With numbers cut to two digits, since processors round differently."""
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.2g}", " ".join(text.split()))


@pytest.mark.parametrize("guide", GUIDES, ids=lambda path: path.stem)
def test_a_guide(guide, tmp_path, monkeypatch):
    shutil.copytree(RECORDINGS, tmp_path / "recordings")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```console\n(.*?)```", guide.read_text(), re.DOTALL)
    steps = [step for block in blocks for step in re.split(r"(?m)^\$ ", block)[1:]]
    assert steps
    for step in steps:
        command, _, shown = step.partition("\n")
        done = cli(*shlex.split(command)[1:])
        assert done.returncode == 0, done.stderr
        pattern = ".*".join(re.escape(words(part)) for part in shown.split("..."))
        assert re.fullmatch(pattern, words(done.stdout)), done.stdout
