import logging
import os
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from hypothesis import settings

from gainmarket_server import LocalMarket
from gainmarket_server.runtime.blas import single_threaded_blas
from gainmarket_server.storage import accounts
from support.data import make_world
from support.postgres import Postgres

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_BY_HAND = {"price": 100, "noise_scale": 20, "default_blur": 0}
_DAY_SECONDS = 86_400


def pytest_collection_modifyitems(items):
    """The longest tests start first, so that no process is left to run one alone at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_simulate.py", "test_odd_messages.py"))


@pytest.fixture(scope="session", autouse=True)
def _quiet_surroundings():
    for name in [name for name in os.environ if name.startswith("GAINMARKET_")]:
        del os.environ[name]
    # The tests already run on every core.
    with single_threaded_blas():
        yield


@pytest.fixture(scope="session", autouse=True)
def _seeded_noise():
    """Every market made in this process has one secret, so that its blur and noise repeat."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(accounts, "secrets", SimpleNamespace(token_bytes=bytes))
        yield


@pytest.fixture(autouse=True)
def _plain_logger():
    """A command that an earlier test ran in this process may have set the logger up for itself."""
    logger = logging.getLogger("gainmarket")
    logger.handlers.clear()
    logger.setLevel(logging.NOTSET)
    logger.propagate = True


@pytest.fixture(autouse=True)
def _one_price_window():
    """Each account's price is drawn anew at midnight UTC, so no test starts just before it."""
    left = -time.time() % _DAY_SECONDS
    if left < 60:
        time.sleep(left)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'market.db'}"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def market_settings(request):
    """No settings at all, unless the test is marked `by_hand`."""
    return _BY_HAND if request.node.get_closest_marker("by_hand") else {}


@pytest.fixture
def open_market(market_settings):
    """Starts a real server, with the defaults that users get unless told otherwise."""
    with ExitStack() as stack:
        yield lambda directory=None, **settings: stack.enter_context(
            LocalMarket(directory, **market_settings | settings)
        )


@pytest.fixture
def market(open_market):
    return open_market()


@pytest.fixture(scope="session")
def world():
    return make_world()


@pytest.fixture(scope="session")
def auckland():
    from gainmarket_server.simulation.auckland import load_auckland

    return load_auckland()
