"""The receiver still says of each stored scene what it said when that was stored."""

import json
from pathlib import Path

import pytest
from stored_scenes import summary_of

STORED = list(map(json.loads, Path(__file__).with_name("stored_scenes.jsonl").open()))


@pytest.mark.parametrize("stored", STORED, ids=lambda stored: stored["scene"])
def test_a_scene_gives_the_same_detections(stored):
    found = summary_of(stored["scene"])
    assert len(found) == len(stored["detections"]) > 0
    for new, old in zip(found, stored["detections"], strict=True):
        assert (new["kind"], new["psdu"]) == (old["kind"], old["psdu"])
        # Without a frame, the edges are those of the windows that happened to be tested.
        assert new["edges"] == pytest.approx(old["edges"], abs=0.02 if old["rmarker"] else 11)
        assert new["rmarker"] == pytest.approx(old["rmarker"], abs=1e-3)
        assert new["levels"] == pytest.approx(old["levels"], abs=0.7)
