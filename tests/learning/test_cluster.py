"""Learning and tuning on Dask, with real schedulers and workers on the loopback address."""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import CancelledError
from contextlib import ExitStack
from pathlib import Path

import pytest

import fluidq
from fluidq.learning.workers import workers

distributed = pytest.importorskip("distributed")

NETWORK = fluidq.reentrant_network(4, seed=1, load=0.7)
OPTIONS = {"region": "interior", "samples": 1500, "test_states": 300}
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# Dask's profiler keeps reading every thread's stack, which can deadlock Python 3.11.
NO_PROFILER = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}


@pytest.fixture
def dask(tmp_path):
    """Start `dask` commands, which are all ended after the test."""
    broken = tmp_path / "broken" / "fluidq.py"
    broken.parent.mkdir()
    broken.write_text("raise ModuleNotFoundError('No module named fluidq')")
    with ExitStack() as stack:

        def start(*arguments, has_fluidq=True):
            path = Path(fluidq.__file__).parents[1] if has_fluidq else broken.parent
            environment = os.environ | NO_PROFILER | {"PYTHONPATH": str(path)}
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = subprocess.Popen(
                command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture
def scheduler(dask, tmp_path):
    file = tmp_path / "scheduler.json"
    process = dask("scheduler", "--port", "0", "--scheduler-file", file, has_fluidq=False)
    while not (file.exists() and file.read_text().endswith("}")):
        assert process.poll() is None
        time.sleep(0.1)
    return json.loads(file.read_text())["address"], process


def test_a_cluster_gives_the_same_policy_though_a_worker_is_killed(dask, scheduler, tmp_path):
    address, _ = scheduler
    fluidq.learn(NETWORK, **OPTIONS, jobs=1).save(tmp_path / "local.json")
    doomed, _ = (dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2))
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)

    def kill_midway(stage, done, total):
        if stage == "Solving" and 0 < done < total:
            doomed.kill()

    policy = fluidq.learn(NETWORK, **OPTIONS, scheduler=address, progress=kill_midway)

    assert doomed.poll() is not None
    policy.save(tmp_path / "cluster.json")
    assert (tmp_path / "cluster.json").read_text() == (tmp_path / "local.json").read_text()


def test_a_missing_worker_a_missing_install_and_a_lost_scheduler(dask, scheduler, monkeypatch):
    address, process = scheduler
    with monkeypatch.context() as patch:
        patch.setattr("fluidq.learning.workers.WORKERLESS_SECONDS", 0)
        with pytest.raises(fluidq.InputError, match="has had no worker"):
            fluidq.learn(NETWORK, **OPTIONS, scheduler=address)
    dask("worker", address, "--nthreads", "1", "--no-nanny", has_fluidq=False)
    with pytest.raises(fluidq.InputError, match=r"No module named fluidq.*Install fluidq"):
        fluidq.learn(NETWORK, **OPTIONS, scheduler=address)
    with pytest.raises(OSError, match="lost the Dask scheduler"):
        fluidq.learn(NETWORK, **OPTIONS, scheduler=address, progress=lambda *_: process.kill())


@pytest.mark.parametrize(
    ("scheme", "words"), [("tcp", "does not answer"), ("tpc", "is not a scheduler's address")]
)
def test_an_unreachable_scheduler_and_a_misspelt_address(scheme, words):
    with socket.socket() as closed:  # bound, so that the port is ours, but not listening
        closed.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(fluidq.InputError, match=f'"{address}" {words}'):
            fluidq.learn(NETWORK, **OPTIONS, scheduler=address)


@pytest.mark.parametrize("address", ["", " ", 8786])
def test_what_is_no_address_is_refused_and_starts_no_cluster(address, monkeypatch):
    monkeypatch.setattr(distributed, "Client", lambda *_, **__: pytest.fail("it was passed on"))
    with pytest.raises(fluidq.InputError, match="not a scheduler's address"):
        fluidq.learn(NETWORK, **OPTIONS, scheduler=address)


def test_a_cluster_raises_a_task_s_errors_and_tunes_as_threads_do(dask, scheduler, monkeypatch):
    address, _ = scheduler
    dask("worker", address, "--nthreads", "1", "--no-nanny")
    with workers(None, address) as cluster_map:
        # Dask itself raises each of these kinds when the cluster is at fault.
        for kind in RuntimeError, RecursionError, OSError, TimeoutError, CancelledError:
            code = f"from concurrent.futures import *; raise {kind.__name__}('in the task')"
            with pytest.raises(kind, match=r"^in the task$"):
                list(cluster_map(exec, [code]))
        with monkeypatch.context() as patch:
            patch.setattr(fluidq, "__version__", "0.0.0")
            with pytest.raises(fluidq.InputError, match=r"Install fluidq 0\.0\.0"):
                list(cluster_map(abs, [1]))

    options = {"shared": True, "effort": 0.05}
    there = fluidq.tune(NETWORK, scheduler=address, **options)
    here = fluidq.tune(NETWORK, **options)
    assert there.tuning == here.tuning and here.tuning["events"] > 0
