"""Executors on which a job may have to wait for a worker."""

import concurrent.futures
import contextlib
import time

import pytest
from helpers import lines, wait_for

import asktell
from asktell._simulation import dask_cluster

BOX = [(-2, 2)] * 2
pytestmark = pytest.mark.filterwarnings("ignore")


@contextlib.contextmanager
def local_cluster(folder, n_workers):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        distributed.LocalCluster(
            n_workers=n_workers, processes=False, local_directory=str(folder), **options
        ) as cluster,
        cluster.get_client() as client,
    ):
        yield cluster, client


@pytest.mark.parametrize("kind", ["threads", "client", "client's executor"])
def test_a_stop_keeps_the_running_job_and_drops_the_waiting_ones(tmp_path, kind):
    def model(x):
        with (tmp_path / "begun").open("a") as file:
            print(x, file=file)
        (tmp_path / "stop").touch()
        time.sleep(1)
        return 1.0

    with contextlib.ExitStack() as stack:
        if kind == "threads":
            executor = stack.enter_context(concurrent.futures.ThreadPoolExecutor(1))
        else:
            client = stack.enter_context(local_cluster(tmp_path, 1))[1]
            executor = client if kind == "client" else client.get_executor()
        result = asktell.minimize(model, BOX, budget=20, executor=executor, workers=6, stop_file=tmp_path / "stop")
    assert (result.reason, result.failures) == ("stop file", 0)
    assert result.evaluations == len(lines(tmp_path / "begun")) == 1


def test_wall_time_does_not_wait_for_a_first_worker(tmp_path):
    with local_cluster(tmp_path, 0) as (cluster, client):
        with pytest.raises(RuntimeError, match="stopped by the wall time before any evaluation"):
            asktell.minimize(sum, BOX, budget=20, executor=client, workers=4, wall_time=0.2)
        wait_for(lambda: not cluster.scheduler.tasks)


def test_an_adaptive_cluster_grows_to_its_maximum(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_cluster, "_REQUEST_SECONDS", 0)
    with local_cluster(tmp_path, 0) as (cluster, client):
        adaptive = cluster.adapt(minimum=0, maximum=3, interval="50ms", target_duration="50ms", wait_count=1000)
        options = {"budget": 100, "executor": client, "callback": lambda _: len(client.nthreads()) == 3}
        assert asktell.minimize(lambda x: time.sleep(0.2) or x @ x, BOX, **options).reason == "callback"
        assert dask_cluster.DaskCluster(client).size == 3
        adaptive.maximum = float("inf")
        assert dask_cluster.DaskCluster(client).size == 6
        adaptive.stop()
        assert dask_cluster.DaskCluster(client).size == 3
