"""The stream index on a Dask cluster of real processes, one of which is killed during a search."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
from distributed import Client, LocalCluster

from gainmarket_server.market.buying import shortlisting
from gainmarket_server.storage import summaries
from support.data import decoys, make_world
from support.processes import clean_environment, freeze, wait_until


@pytest.fixture
def cluster():
    """A client of the scheduler, and each worker's process by its address."""
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        scheduler = stack.enter_context(LocalCluster(n_workers=0, processes=False, **loopback))
        client = stack.enter_context(Client(scheduler, set_as_default=False))
        command = [sys.executable, "-m", "dask", "worker", scheduler.scheduler_address]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += ["--nthreads=1", "--no-nanny"]
        processes = {}
        for name in ("one", "two"):
            processes[name] = subprocess.Popen(
                [*command, f"--name={name}"], env=clean_environment(), stderr=subprocess.DEVNULL
            )
            stack.callback(processes[name].wait)
            stack.callback(processes[name].kill)
        client.wait_for_workers(2, timeout=90)
        workers = client.scheduler_info()["workers"]
        yield client, {address: processes[info["name"]] for address, info in workers.items()}


def shards_on(client):
    return {
        worker: {key for key in keys if key.startswith("Shard")}
        for worker, keys in client.has_what().items()
    }


def test_a_cluster_keeps_the_shards_and_gives_the_local_shortlist_though_a_worker_dies(
    open_market, cluster, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(shortlisting, "MOST_UNINDEXED", 10)
    monkeypatch.setattr(summaries, "_SHARD_STREAMS", 8)
    shortlists = []
    search = shortlisting.StreamIndex.shortlist

    def recorded(*arguments):
        shortlists.append(search(*arguments))
        return shortlists[-1]

    monkeypatch.setattr(shortlisting.StreamIndex, "shortlist", recorded)
    client, workers = cluster
    world = make_world(4000)
    url = f"sqlite:///{tmp_path / 'market.db'}"
    local = open_market(database_url=url, divide=False)
    seller = local.seller("shop")
    seller.upload(world.streams.strong)
    seller.upload(decoys(world.streams.index, 44, np.random.default_rng(0)), progress=False)
    seller.upload(world.streams.weak)
    expected = world.buy(local.buyer("depot", funds=10**4)).predictions
    assert shortlists[0].sure == {1, 46}
    assert 0 < len(shortlists[0].doubtful) < 44

    spread = open_market(database_url=url, divide=False, dask_scheduler=client.scheduler.address)
    buyer = spread.buyer("depot")
    placed = shards_on(client)
    assert [len(keys) for keys in placed.values()] == [3, 3]
    assert world.buy(buyer).predictions.equals(expected)
    assert shards_on(client) == placed
    assert "here" not in caplog.text

    (victim, process), (survivor, _) = workers.items()
    freeze(process)
    with ThreadPoolExecutor(1) as pool:
        order = pool.submit(world.buy, buyer)
        wait_until(lambda: client.processing()[victim])
        process.kill()
        assert order.result().predictions.equals(expected)
    assert "shards lost" in caplog.text

    wait_until(lambda: len(shards_on(client)[survivor]) == 6)
    assert placed[survivor] < shards_on(client)[survivor]
    assert world.buy(buyer).predictions.equals(expected)
    assert shortlists == [shortlists[0]] * 4
