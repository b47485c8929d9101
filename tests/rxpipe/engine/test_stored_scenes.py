"""The receiver still says of each stored scene what it said when that was stored."""

import json
from pathlib import Path

import pytest
from stored_scenes import assert_alike, summary_of

STORED = list(map(json.loads, Path(__file__).with_name("stored_scenes.jsonl").open()))


@pytest.mark.parametrize("stored", STORED, ids=lambda stored: stored["scene"])
def test_a_scene_gives_the_same_detections(stored):
    assert_alike(summary_of(stored["scene"]), stored["detections"])
