"""A full disk and a database restart give clear errors, and then the market recovers."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gainmarket import Buyer, Seller, UnavailableError
from support import wire
from support.data import BEYOND_ONE_STREAM
from support.estimators import fits
from support.postgres import Postgres
from support.processes import wait_until

TIMES = pd.date_range("2000", periods=700_000, freq="s")
LARGE = pd.Series(np.random.default_rng(0).random(len(TIMES)), TIMES)


@pytest.fixture
def small_disk():
    with tempfile.TemporaryDirectory() as folder:
        mount = ["mount", "-t", "tmpfs", "-o", "size=48m", "tmpfs", folder]
        if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
            pytest.skip("filling a real disk needs the right to mount a tmpfs")
        yield Path(folder)
        subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.parametrize("backend", ["sqlite", "postgresql"])
def test_a_full_disk(small_disk, stack, serve, world, backend):
    settings = {"data_dir": small_disk / "data"}
    if backend == "postgresql":
        settings["database_url"] = stack.enter_context(Postgres(small_disk)).new_database()
    market = serve(**settings)
    seller = market.client(Seller, "shop", retry_seconds=0)
    buyer = market.client(Buyer, "depot", retry_seconds=0)
    with (small_disk / "ballast").open("wb", buffering=0) as ballast, suppress(OSError):
        while True:
            ballast.write(os.urandom(4096))

    # The larger one fails while it waits on disk, and the smaller in the database.
    for data in (LARGE, LARGE[:200_000]):
        with pytest.raises(UnavailableError, match="disk is full"):
            seller.upload(data)
    paid = 0
    with pytest.raises(UnavailableError, match="disk is full"):  # noqa: PT012
        # The first few may fit in pages that the database already has.
        for _ in range(200):
            paid += world.buy(buyer, 30).payment

    (small_disk / "ballast").unlink()
    wait_until(lambda: market.buyer.balance() == 1000 - paid)
    assert len(market.seller.streams()) == 3
    assert market.seller.upload(LARGE).added == len(LARGE)
    assert world.buy(market.buyer).gain > BEYOND_ONE_STREAM
    market.assert_sound()


def test_a_database_restart(stack, serve, world, tmp_path):
    postgres = stack.enter_context(Postgres())
    market = serve(database_url=postgres.new_database())
    buyer = market.client(Buyer, "depot", retry_seconds=0)
    assert wire.is_serving(market.address)
    (tmp_path / "slow").touch()
    with ThreadPoolExecutor(1) as pool:
        buying = pool.submit(world.buy, buyer, model="controlled")
        wait_until(lambda: fits(tmp_path))
        postgres.stop("immediate")
        (tmp_path / "slow").unlink()
        for call in (buying.result, buyer.balance):
            with pytest.raises(UnavailableError, match="database is not answering"):
                call()
    wait_until(lambda: not wire.is_serving(market.address))

    postgres.start()
    wait_until(lambda: wire.is_serving(market.address))
    wait_until(lambda: market.buyer.balance() == 1000)
    assert world.buy(market.buyer).gain > BEYOND_ONE_STREAM
    market.assert_sound()
