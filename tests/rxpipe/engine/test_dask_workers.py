"""A real Dask scheduler and two worker processes, on loopback."""

import subprocess
import sys
from threading import Event

import numpy as np
import pytest
from containers import write_sigmf
from support import RECORDINGS, essence, free_endpoint, run, start

import rxpipe
from rxpipe.engine.batch import replay_all
from rxpipe.engine.dask_workers import DaskCluster
from rxpipe.evaluate.trials import Batch, Experiment, run_batch
from rxpipe.settings.detect import Settings

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    address, dask = free_endpoint(), [sys.executable, "-m", "dask"]
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = [*dask, "scheduler", "--host", address, *quiet]
    worker = [
        *dask,
        "worker",
        address,
        "--host",
        "127.0.0.1",
        "--nthreads",
        "1",
        "--no-nanny",
        *quiet,
    ]
    processes = [
        subprocess.Popen(command, stderr=subprocess.DEVNULL)
        for command in (scheduler, worker, worker)
    ]
    try:
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    captures = [{}, {"sample_start": 2_000_000, "global_index": 3_000_000}]
    samples = (RECORDINGS / "demo.sigmf-data").read_bytes() * 5
    return write_sigmf(tmp_path_factory.mktemp("cluster") / "x", samples, "ci8", captures=captures)


def test_many_files_keep_their_order(cluster, recording):
    paths = [str(recording), "missing.cs16", str(RECORDINGS / "paper"), str(RECORDINGS / "demo")]
    local, remote = (
        list(replay_all(paths, Settings.parse({"scheduler": s}), Event()))
        for s in (None, cluster[0])
    )
    for messages in (local, remote):
        messages.remove(next(m for m in messages if isinstance(m, rxpipe.InputError)))
    assert [m.file for m in remote if m.type != "status"] == [
        m.file for m in local if m.type != "status"
    ]
    assert essence(remote) == essence(local)


@pytest.mark.parametrize("name", ["demo", "paper", "no_uwb"])
def test_the_bundled_recordings_give_the_local_messages(cluster, name):
    assert essence(run(RECORDINGS / name, scheduler=cluster[0])) == essence(run(RECORDINGS / name))


def test_studies_give_the_same_numbers(cluster):
    batches = [
        Batch(Experiment({"": {"detector": "prop1"}}, (-6,)), {}, 0, range(n, n + 3))
        for n in (0, 3)
    ]
    remote = DaskCluster(cluster[0], Event())
    np.testing.assert_array_equal(
        list(remote.map(run_batch, batches)), list(map(run_batch, batches))
    )
    remote.close()


def test_the_result_is_the_local_one_though_a_worker_dies(cluster, recording):
    """Every frame is longer than a job, so every event straddles a split."""
    messages = []
    for message in rxpipe.receive(recording, scheduler=cluster[0], chunk_samples=100_000):
        messages.append(message)
        if message.type == "detection" and message.seq == 1:
            cluster[1].kill()
    assert essence(messages) == essence(run(recording))
    assert messages[-1].detections >= 15


def test_an_absent_scheduler_is_named(recording, monkeypatch):
    monkeypatch.setattr("rxpipe.engine.dask_workers.CONNECT_SECONDS", 0.2)
    with pytest.raises(rxpipe.InputError, match="cannot reach a Dask scheduler"):
        run(recording, scheduler=free_endpoint())


def test_a_scheduler_that_is_killed_gives_a_clear_error():
    address, quiet = free_endpoint(), ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "dask", "scheduler", "--host", address, *quiet]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:
        try:
            distributed.Client(address, timeout=60).close()
            with start("detect", RECORDINGS / "demo", "--scheduler", address) as process:
                assert any("no workers" in line for line in process.stderr)
                scheduler.kill()
                said = process.communicate(timeout=120)[1]
        finally:
            scheduler.kill()
    assert process.returncode == 1 and "Dask cluster failed" in said and "Traceback" not in said
