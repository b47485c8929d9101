import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from support import RECORDINGS, ROOT, cli

from rxpipe.blocks.kernels.toolkit import jit
from rxpipe.engine import compilation


@pytest.mark.parametrize(
    ("changed", "reached"),
    [
        ("decode/receiver.py", True),
        ("phy/reed_solomon.py", True),
        ("kernels/toolkit/vector.py", True),
        ("kernels/sign_caf.py", False),
        ("sinks/pcap.py", False),
    ],
)
def test_the_cache_is_keyed_on_all_that_a_kernel_reaches(changed, reached, tmp_path, monkeypatch):
    blocks = shutil.copytree(ROOT / "blocks", tmp_path / "blocks")
    monkeypatch.setattr(jit, "_BLOCKS", blocks)
    before = jit.source_key(blocks / "decode/receiver.py")
    (blocks / changed).write_text((blocks / changed).read_text() + "# A change.\n")
    jit._read.cache_clear()
    assert (jit.source_key(blocks / "decode/receiver.py") != before) == reached


def test_compiling_is_announced_only_when_it_happens(tmp_path):
    options = "detect", "recordings/paper", "--detector", "energy", "--no-identify"
    first, second = (
        subprocess.run(
            [sys.executable, "-m", "rxpipe", *options],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            cwd=ROOT,
            capture_output=True,
            text=True,
            check=True,
        ).stderr
        for _ in range(2)
    )
    assert first.count("compiling for this processor") == 1 and "compiling" not in second


def compile_from_scratch():
    """As when numba first misses the cache. Returns the second process's exit code, if any."""
    with ExitStack() as stack:
        watcher = compilation._Watcher(stack, share_work=True)
        watcher.on_start(None)
        return watcher.child and watcher.child.wait()


def test_the_second_process_runs_no_file_of_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "random.py").write_text("open('ran', 'w')")
    monkeypatch.chdir(tmp_path)
    assert compile_from_scratch() == 0 and not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("name", "value"), [("frozen", True), ("executable", "/opt/app/viewer")])
def test_an_application_starts_no_copy_of_itself(name, value, monkeypatch):
    monkeypatch.setattr(sys, name, value, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("it was started"))
    assert compile_from_scratch() is None


def test_without_the_compiler_it_says_that_it_cannot_run():
    done = cli("detect", RECORDINGS / "demo", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2 and "unset NUMBA_DISABLE_JIT" in done.stderr
    assert "Traceback" not in done.stderr
