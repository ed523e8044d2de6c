"""Other processes give what this one does, even if some of them die."""

import os
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import ptecol
from ptecol.replication.executors import IsolatedProcessPool
from tests.replication.toys import SCENARIOS, run

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")
study = partial(run, models=ptecol.cjs, replicates=8, measure=lambda *_: {"process": os.getpid()})


def killing_one_worker(marker):
    """A scenario whose fourth replicate kills its process, the first time that it runs."""
    simulate = SCENARIOS["few"]

    def scenario(random_seed, replicate):
        if replicate == 3 and not marker.exists():
            marker.write_text(str(os.getpid()))
            os._exit(1)
        return simulate(random_seed=random_seed)

    return {"few": scenario}


@pytest.fixture(scope="module")
def expected():
    return study({"few": SCENARIOS["few"]}).estimates


def test_local_processes(expected, tmp_path):
    found = study(killing_one_worker(tmp_path / "killed"), workers=1)
    pd.testing.assert_frame_equal(found.estimates, expected, check_exact=True)
    assert found.fits["process"].nunique() == 2
    assert os.getpid() not in set(found.fits["process"])


def test_a_task_that_always_kills_its_process_fails_alone():
    with IsolatedProcessPool(2) as pool:
        fatal, others = pool.submit(os._exit, 1), [pool.submit(abs, -k) for k in range(4)]
        assert [each.result() for each in others] == [0, 1, 2, 3]
        assert "died 3 times" in str(fatal.exception())


@pytest.mark.one_stack
def test_a_dask_scheduler_with_two_workers_of_which_one_is_killed(expected, tmp_path):
    with ExitStack() as stack:
        cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
        address = stack.enter_context(cluster).scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        workers = [stack.enter_context(subprocess.Popen(command)) for _ in range(2)]
        for worker in workers:
            stack.callback(worker.kill)
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        found = study(killing_one_worker(tmp_path / "killed"), executor=address, folder=tmp_path)
        alive = {worker.pid: worker.poll() is None for worker in workers}
    assert alive.pop(int((tmp_path / "killed").read_text())) is False
    assert list(alive.values()) == [True]
    pd.testing.assert_frame_equal(found.estimates, expected, check_exact=True)
    assert len(list(tmp_path.glob("replicates/*/*.json"))) == 8
