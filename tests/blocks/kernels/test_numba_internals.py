"""A changed numba, a damaged cache and a full disk must each cost no more than compiling."""

import os
import re
import subprocess
import sys

import pytest
from support import ROOT

PROGRAM = """
import logging
from typing import NamedTuple

import numba
import numpy as np

logging.basicConfig()
{before}
from rxpipe.blocks.kernels.toolkit.consecutive import load, reduce_sum
from rxpipe.blocks.kernels.toolkit.jit import helper, inline, kernel
from rxpipe.blocks.kernels.toolkit.reference import by_reference
from rxpipe.blocks.kernels.toolkit.vector import LANES, floats


class Job(NamedTuple):
    values: np.ndarray
    factor: float


@inline
def twice(value):
    return 2 * value


@helper
def scaled_sum(job):
    total = 0.0
    for first in range(0, job.values.size, LANES):
        total += reduce_sum(load(floats(job.values), first))
    return total * job.factor


@kernel
def entry(job):
    return twice(scaled_sum(job))


assert entry(by_reference(Job(np.arange(32, dtype="f4").reshape(2, 16), 3.0))) == 2976
assert twice("in Python ") == "in Python in Python "
print("loaded" if entry.stats.cache_hits else "compiled", LANES)
"""


@pytest.fixture
def run(tmp_path):
    """Runs the program. Returns whether it "compiled" or "loaded", its lanes, and its warnings."""
    (tmp_path / "program.py").write_text(PROGRAM.format(before="exec(__import__('sys').argv[1])"))

    def run(before="", **variables):
        done = subprocess.run(
            [sys.executable, "-B", tmp_path / "program.py", before],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        how, lanes = done.stdout.split()
        return how, int(lanes), done.stderr.splitlines()

    return run


def quietly(result):
    how, _, warnings = result
    assert not warnings
    return how


def cached_files(tmp_path):
    return [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


CHANGES = {
    "module": "import sys; numba.njit(lambda: 0)(); sys.modules['numba.core.caching'] = None",
    "class": "numba.njit(lambda: 0)(); del numba.core.codegen.JITCodeLibrary",
    "method": "del numba.core.compiler.CompileResult._reduce",
    "signature": "from numba.core.codegen import JITCodeLibrary as L\n"
    "old = L._optimize_final_module\n"
    "L._optimize_final_module = lambda self, level=3: old(self)",
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_numba_costs_one_warning(run, change):
    how, _, (warning,) = run(CHANGES[change])
    assert how == "compiled" and "is not as rxpipe expects" in warning


def test_a_damaged_entry_is_replaced(run, tmp_path):
    assert quietly(run()) == "compiled"
    (entry,) = cached_files(tmp_path)
    whole = entry.read_bytes()
    # The last still unpickles, since only the machine code within it is overwritten.
    code = re.search(rb"\x7fELF|\xcf\xfa\xed\xfe", whole).end() + 60
    for damaged in (
        whole[:-100],
        b"",
        b"garbage",
        whole[:code] + b"\xcc" * 200 + whole[code + 200 :],
    ):
        entry.write_bytes(damaged)
        assert quietly(run()) == "compiled"
        assert entry.read_bytes() != damaged
    assert quietly(run()) == "loaded"


def test_a_full_disk_leaves_no_part_of_a_file(run, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert quietly(run(limit)) == "compiled"
    assert not cached_files(tmp_path)


def test_a_disk_that_has_become_read_only_is_still_read(run):
    # Permissions would not stop root, so the call that makes files is refused instead.
    refuse = (
        "import errno, os\n"
        "def refuse(*arguments, **named): raise OSError(errno.EROFS, 'Read-only file system')\n"
        "os.open = refuse"
    )
    assert [quietly(run(each)) for each in (refuse, "", refuse)] == ["compiled"] * 2 + ["loaded"]


def test_the_cache_keeps_the_builds_for_8_and_16_lanes_apart(run):
    results = [run(RXPIPE_LANES=lanes)[:2] for lanes in ("8", "16", "8", "16")]
    assert results == [("compiled", 8), ("compiled", 16), ("loaded", 8), ("loaded", 16)]


def test_no_other_kernel_file_imports_private_parts_of_numba():
    imports = {
        (path.name, line)
        for path in (ROOT / "blocks/kernels").rglob("*.py")
        for line in re.findall(r"^ *(?:from|import) numba\.(?!extending).*", path.read_text(), re.M)
    }
    assert {line for name, line in imports if name != "numba_internals.py"} == {
        "from numba.core import cgutils"
    }
