"""Replicas, workers and a Dask cluster on one PostgreSQL, with one of each killed."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from gainmarket import Buyer, Operator, UnavailableError
from gainmarket_server.mechanism.pricing import OPENING_BUYERS
from support.data import BEYOND_ONE_STREAM
from support.estimators import controlled_environment, fits
from support.processes import Process, clean_environment, free_port, wait_until


def logged(process, event):
    lines = (json.loads(line) for line in process.log.splitlines() if line.startswith("{"))
    return [line for line in lines if line["event"] == event]


def test_replicas_and_workers_share_one_market(stack, serve, postgres, world, tmp_path):
    url, env = postgres.new_database(), controlled_environment(tmp_path)
    shared = {"database_url": url, "no_divide": None}
    one = serve(**shared)
    with ThreadPoolExecutor(3) as pool:
        starting = [
            pool.submit(Process, "serve", port=0, env=env, data_dir=tmp_path / "other", **shared),
            *(pool.submit(Process, "worker", database_url=url, env=env) for _ in range(2)),
        ]
        other, *workers = (stack.enter_context(each.result()) for each in starting)
    assert other.operator_key is None
    one.operator.deposit("depot", 10**5)
    there = one.client(Buyer, "depot", other.address, retry_seconds=0)
    operator_there = stack.enter_context(Operator(other.address, one.operator.api_key))

    # One learner.
    before = operator_there.status().price
    for number in range(OPENING_BUYERS + 1):
        newcomer = one.client(Buyer, f"buyer {number}")
        one.operator.deposit(f"buyer {number}", 1000)
        world.buy(newcomer, 900)
    assert operator_there.status().price == one.operator.status().price > 5 * before

    # Coherent caches: a correction made through one replica is sold by the other.
    assert world.buy(there, 1000).gain > BEYOND_ONE_STREAM
    one.seller.upload(world.streams.idle.rename("strong"))
    assert world.buy(there, 1000).gain < 0.2
    one.seller.upload(world.streams.strong)

    # A replica dies amid an order, and the retry goes to the other.
    one.operator.settle()
    (tmp_path / "slow").touch()
    with ThreadPoolExecutor(1) as pool:
        buying = pool.submit(world.buy, there, 1000, model="controlled", request_id="moved")
        wait_until(lambda: fits(tmp_path))
        other.kill()
        with pytest.raises(UnavailableError):
            buying.result()
    assert one.operator.accounts().held["depot"] == 0
    purchase = world.buy(one.buyer, 1000, model="controlled", request_id="moved")

    # A worker dies amid that order's division, and the other takes it over.
    by_id = {worker.process.pid: worker for worker in workers}
    busy = wait_until(lambda: by_id.get(fits(tmp_path)[-1]))
    busy.kill()
    (tmp_path / "slow").unlink()
    one.assert_sound()
    sales = one.operator.sales()

    def divided():
        return [line["order_id"] for worker in workers for line in logged(worker, "divided")]

    wait_until(lambda: purchase.order_id in divided())
    assert sorted(divided()) == sorted(sales.index[sales.payment > 0])


def test_dask_gives_the_local_results_even_when_its_machines_die(stack, serve, world, tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"

    def dask(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        env = clean_environment(**controlled_environment(tmp_path))
        process = subprocess.Popen(
            [*command, "--dashboard-address", "127.0.0.1:0"], env=env, **quiet
        )
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    scheduler = dask("scheduler", "--port", address.rpartition(":")[2])
    workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    url = f"sqlite:///{tmp_path / 'market.db'}"
    cluster = serve(database_url=url, dask_scheduler=address, division="shapley", max_refits=40)
    # Enough players that permutations are sampled.
    echoes = (
        np.random.default_rng(1).normal(size=(len(world.streams), 15))
        + world.streams[["weak"]].to_numpy()
    )
    cluster.seller.upload(pd.DataFrame(echoes, world.streams.index))
    cluster.operator.deposit("depot", 10**5)

    # Low enough for noise, and high enough for any of the models to buy something.
    bid = round(world.price_for(cluster.buyer, cluster.operator) * 4 / 5)

    def trade(buyer, **options):
        purchase = world.buy(buyer, bid, **options)
        cluster.operator.settle()
        paid = cluster.seller.statement().set_index("order_id").loc[purchase.order_id]
        return purchase.predictions.tolist(), purchase.payment, paid.earned.tolist()

    def uses_both_workers():
        trade(cluster.buyer, model="controlled")
        return {worker.pid for worker in workers} <= set(fits(tmp_path))

    wait_until(uses_both_workers, 90)
    models = [
        {},
        {"model": "controlled"},
        {"model": "random_forest", "model_params": {"n_estimators": 3}},
    ]
    on_cluster = [trade(cluster.buyer, **options) for options in models]

    for victim in (workers[0], scheduler):
        (tmp_path / "fits").unlink()
        (tmp_path / "slow").touch()
        with ThreadPoolExecutor(1) as pool:
            trading = pool.submit(trade, cluster.buyer, model="controlled")
            wait_until(lambda: workers[1].pid in fits(tmp_path))
            victim.kill()
            (tmp_path / "slow").unlink()
            assert trading.result() == on_cluster[1]
        assert (cluster.server.process.pid in fits(tmp_path)) == (victim is scheduler)

    assert [trade(cluster.buyer, **options) for options in models] == on_cluster
    cluster.assert_sound()
