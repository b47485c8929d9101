import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

from rxpipe.blocks.kernels.toolkit import jit


@pytest.mark.parametrize(
    ("changed", "reached"),
    [
        ("frames/receiver.py", True),
        ("phy/reed_solomon.py", True),
        ("kernels/toolkit/vector.py", True),
        ("kernels/sign_caf.py", False),
        ("sinks/pcap.py", False),
    ],
)
def test_the_cache_is_keyed_on_all_that_a_kernel_reaches(changed, reached, tmp_path, monkeypatch):
    blocks = shutil.copytree(ROOT / "blocks", tmp_path / "blocks")
    monkeypatch.setattr(jit, "_BLOCKS", blocks)
    before = jit.source_key(blocks / "frames/receiver.py")
    (blocks / changed).write_text((blocks / changed).read_text() + "# A change.\n")
    jit._read.cache_clear()
    assert (jit.source_key(blocks / "frames/receiver.py") != before) == reached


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
