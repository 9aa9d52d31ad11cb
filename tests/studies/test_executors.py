"""Results do not depend on who does the work."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

import pfcore as pf
from pfcore.studies.what_ifs import executors
from tests.simple import NETWORKS, quietly

distributed = pytest.importorskip("distributed")


def both(net, executor=None, progress=None):
    outages = quietly(pf.outages, net, executor=executor, progress=progress)
    samples = quietly(pf.monte_carlo, net, samples=9000, seed=3, executor=executor)
    return outages.table, outages.vuf_pct, samples.vuf_pct, samples.breaches


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.fixture(scope="module")
def expected(net):
    return both(net)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.slow
def test_threads(net, expected):
    with ThreadPoolExecutor(3) as pool:
        assert_same(both(net, pool), expected)


@pytest.mark.slow
def test_processes(net, expected):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(both(net, pool), expected)


@pytest.mark.slow
def test_a_cluster(net, expected, client):
    assert_same(both(net, client), expected)


def test_the_scheduler_option(pfcore, client, tmp_path):
    arguments = "monte-carlo", NETWORKS / "study66.toml", "--samples", 50
    assert pfcore(*arguments, "--out", "here")[0] == 0
    assert pfcore(*arguments, "--out", "there", "--scheduler", client.scheduler.address)[0] == 0
    assert (tmp_path / "here/monte_carlo.csv").read_text() == (tmp_path / "there/monte_carlo.csv").read_text()


@pytest.mark.slow
def test_a_worker_lost_midway(net, expected, client):
    before, killed = client.run(os.getpid), []

    def kill_one(done, total):
        if 0 < done < total and not killed:
            killed.append(next(iter(before.values())))
            os.kill(killed[0], 9)

    assert_same(both(net, client, kill_one), expected)
    assert killed[0] not in client.run(os.getpid).values()


def test_a_broken_executor_is_reported(net):
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(pf.PfcoreError, match="the executor did not finish"):
        pf.outages(net, executor=pool)


@pytest.mark.slow
def test_the_loss_of_the_last_worker_is_told(net, monkeypatch):
    class LosingClient(ThreadPoolExecutor):
        """It has a worker when first asked, and then none."""

        def __init__(self):
            super().__init__(1)
            self.workers = [{"worker": 1}]

        def nthreads(self):
            return self.workers.pop() if self.workers else {}

        def submit(self, function, *arguments, pure=None):
            return function(*arguments) if pure is not None else super().submit(function, *arguments)

        def get_executor(self, pure):
            return self

    monkeypatch.setattr(executors, "_WATCH_SECONDS", 0)
    with LosingClient() as client, pytest.warns(pf.PfcoreWarning, match="lost its last worker"):
        pf.monte_carlo(net, samples=10, seed=0, executor=client)
