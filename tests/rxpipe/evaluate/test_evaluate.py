import csv

import numpy as np
import pytest
from support import assert_rate, cli

from rxpipe.evaluate.run import run_study
from rxpipe.evaluate.studies import STUDIES
from rxpipe.evaluate.studies import tests as named
from rxpipe.evaluate.trials import Batch, Experiment, run_batch


def test_prop1_and_prop2_reach_the_reference_pd():
    experiment = Experiment(named(["prop1", "prop2"]), (-10, -8, -4))
    hits = (run_batch(Batch(experiment, {}, 0, range(300))) < -2).sum(2)
    for row in hits:
        for count, reference in zip(row, (0.23, 0.5, 0.91), strict=True):
            assert_rate(count, 300, reference - 0.02, reference + 0.02)


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_gives_points_within_their_intervals(name):
    for _, points in run_study(
        STUDIES[name][:2], 2, 0, {}, lambda batches: map(run_batch, batches)
    ):
        assert points and np.isfinite([point.y for point in points]).all()
        assert all(p.low is None or p.low - 1e-9 <= p.y <= p.high + 1e-9 for p in points)


def test_the_command_writes_a_table_and_a_plot(tmp_path):
    assert cli("evaluate", "coloured", "--trials", 60, "--out", tmp_path).returncode == 0
    assert (tmp_path / "coloured.png").read_bytes().startswith(b"\x89PNG")
    with (tmp_path / "coloured.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["curve"] == "prop1, omega1"]
    assert float(rows[0]["y"]) < 0.2 < 0.8 < float(rows[-1]["y"])
    assert rows[0]["trials"] == "60"
