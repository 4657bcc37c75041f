"""Jobs give the same results when the place that should run them is far, stuck or missing."""

import multiprocessing
import os
from contextlib import ExitStack, closing
from functools import partial

import pytest
from distributed import LocalCluster

from gainmarket_server.runtime.cluster import Cluster
from gainmarket_server.runtime.compute import Compute
from gainmarket_server.runtime.pools import Processes
from support.jobs import overlapping_orders, where
from support.processes import wait_until
from support.relay import Relay


def test_overlapping_orders_complete_where_no_process_can_start():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        payments, alone = pool.apply(overlapping_orders)
    assert payments == [alone] * 20


def test_workers_that_die_as_they_start_are_not_started_again_at_once():
    with closing(Processes(1, partial(os._exit, 1))) as workers:
        assert workers.submit(os.getpid).exception(60)
        assert workers.submit(os.getpid) is None
        assert (workers.size(), workers.warm_up()) == (0, False)


@pytest.fixture
def dask():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster:
        yield cluster


@pytest.fixture
def behind_relay(dask):
    with ExitStack() as stack:

        def connect(delay, timeout_seconds):
            address = dask.scheduler_address.removeprefix("tcp://")
            relay = stack.enter_context(Relay(address, delay))
            compute = Compute(Cluster(f"tcp://{relay.address}", timeout_seconds))
            return stack.enter_context(closing(compute))

        yield connect


def run(compute, job, count, checkpoint=lambda: None):
    return list(compute.run([job] * count, checkpoint, use_processes=False))


def test_a_distant_cluster_returns_its_results(behind_relay):
    compute = behind_relay(delay=0.1, timeout_seconds=30)
    assert run(compute, where, 4) == ["on the cluster"] * 4


def test_jobs_that_a_cluster_never_finishes_run_here(behind_relay, tmp_path):
    (tmp_path / "stuck").touch()
    compute = behind_relay(delay=0, timeout_seconds=0.5)
    try:
        assert run(compute, partial(where, tmp_path / "stuck"), 4) == ["here"] * 4
    finally:
        (tmp_path / "stuck").unlink()
    assert run(compute, where, 1) == ["here"]


def test_jobs_that_are_given_up_leave_the_cluster(behind_relay, dask, tmp_path):
    (tmp_path / "stuck").touch()
    compute = behind_relay(delay=0, timeout_seconds=30)

    def give_up_once_running():
        if len(dask.scheduler.tasks) == 3:
            raise InterruptedError

    try:
        with pytest.raises(InterruptedError):
            run(compute, partial(where, tmp_path / "stuck"), 4, give_up_once_running)
        wait_until(lambda: not dask.scheduler.tasks)
    finally:
        (tmp_path / "stuck").unlink()
    assert run(compute, where, 1) == ["on the cluster"]


def test_an_order_on_a_distant_cluster_gives_the_local_result(
    open_market, dask, world, tmp_path, caplog
):
    forest = {"n_estimators": 3}

    def trade(**settings):
        market = open_market(tmp_path, **settings)
        world.stock(market)
        purchase = world.buy(
            market.buyer("depot", funds=100), 50, model="random_forest", model_params=forest
        )
        market.operator.settle()
        market.close()
        return purchase.predictions.tolist(), purchase.payment

    with Relay(dask.scheduler_address.removeprefix("tcp://"), delay=0.06) as relay:
        distant = trade(dask_scheduler=f"tcp://{relay.address}")
    assert dask.scheduler.n_tasks > 1
    assert "here" not in "".join(r.message for r in caplog.records if r.name == "gainmarket")
    assert distant == trade()
