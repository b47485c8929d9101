"""Helpers that the tests share."""

import json
import os
import socket
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import msgspec
import numpy as np
import pytest
from scipy.stats import binom

import rxpipe
from rxpipe.blocks.detectors.records import WINDOW
from rxpipe.engine.wiring import make_detector
from rxpipe.settings.detect import Settings
from rxpipe.sim.scene import Scene
from rxpipe.sim.settings import SceneSettings

ROOT = Path(__file__).parents[2]
RECORDINGS = ROOT / "recordings"
COMMAND = [sys.executable, "-m", "rxpipe"]
RATE = 998.4e6


def need(found, what):
    """Skip without a system package, except in CI, which installs them all."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def noise(count, seed=0):
    """Complex white noise of unit power."""
    values = np.random.default_rng(seed).standard_normal(2 * count, np.float32)
    return values.view(np.complex64) * np.float32(0.5**0.5)


def scene(**options):
    return Scene(SceneSettings.parse(options))


@cache
def _plain_detector(name, rate):
    return make_detector(Settings.parse({"detector": name}), rate)


def detector(name, rate=1e9, **options):
    if not options and name != "energy":  # It alone learns from what it sees.
        return _plain_detector(name, rate)
    return make_detector(Settings.parse({"detector": name, **options}), rate, options.get("freq"))


def settled(test, samples, stride=1):
    """The statistic of every `stride`th window, as a run would give it."""
    statistic = test.analyse(samples, stride).statistic
    windows = np.zeros(len(statistic), WINDOW)
    windows["statistic"] = statistic
    test.settle(windows)
    return windows["statistic"]


def run(source, rate=None, **options):
    return list(rxpipe.receive(source, rate, **options))


def of(kind, messages):
    return [message for message in messages if message.type == kind]


def essence(messages, *ignored):
    """What must be the same whenever the same samples are analysed."""
    drop = {"run", "elapsed_s", "file", *ignored}
    rows = [msgspec.to_builtins(message) for message in messages if message.type != "status"]
    rows.sort(key=lambda row: (row["type"], row["seq"]))
    return [{key: value for key, value in row.items() if key not in drop} for row in rows]


def assert_rate(count, trials, low, high):
    """The count must be plausible, at one in 10,000, for some chance from `low` to `high`."""
    assert binom.ppf(1e-4, trials, low) <= count <= binom.isf(1e-4, trials, high), count / trials


def cli(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, timeout=300, **{"text": True, **options})


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **{**pipes, **options})


def lines(text, kind=None):
    rows = [json.loads(line) for line in text.splitlines()]
    return [row for row in rows if kind in (None, row["type"])]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def until(condition, patience=60):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


TONES = np.array([0.0, 0.1234, -0.31, 0.2001])


def tones(count, power=10):
    period = np.exp(2j * np.pi * np.outer(np.arange(10_000), TONES)).sum(1)
    return np.resize(power**0.5 * period, count)
