"""The width of the processor's vectors changes no detection."""

import json
import os
import subprocess
import sys

import pytest
from stored_scenes import SCENES, assert_alike, summary_of
from support import ROOT

from rxpipe.blocks.kernels.toolkit.vector import LANES


@pytest.mark.skipif(not os.environ.get("CI"), reason="it compiles everything once more")
def test_8_and_16_lanes_give_the_same_detections():
    command = [sys.executable, ROOT / "tests/lib/stored_scenes.py"]
    other = subprocess.check_output(command, env=os.environ | {"RXPIPE_LANES": str(24 - LANES)})
    rows = list(map(json.loads, other.splitlines()))
    assert [row["scene"] for row in rows] == list(SCENES)
    for row in rows:
        assert_alike(summary_of(row["scene"]), row["detections"])
