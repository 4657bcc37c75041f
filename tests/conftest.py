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
# TODO: mark these where they stand, and delete this list and its hook.
_MARKED_HERE = {
    "test_a_gap_of_years_does_not_hide_the_gain",
    "test_a_curved_effect_that_is_known_ahead_is_followed",
    "test_a_curved_effect_that_comes_late_is_followed",
    "test_other_metrics_gain_from_curves_and_fresh_data",
    "test_a_short_monthly_history_finds_the_real_streams_among_many",
    "test_a_stream_that_leads_by_many_steps_sells",
    "test_a_lead_is_found_across_gaps_and_a_glitch_and_for_classes",
    "test_glitches_do_not_hide_a_streams_worth",
    "test_an_old_wild_label_hides_nothing",
    "test_the_first_steps_read_the_latest_values_of_a_stream_in_a_long_order",
    "test_gain_covers_all_the_steps",
    "test_labels_in_opening_hours_gain_over_the_night",
    "test_naive_times_are_utc_unless_the_client_has_a_zone",
    "test_last_periods_value_is_found_at_every_pace",
    "test_a_coarser_seller_holds_until_its_next_value",
    "test_a_finer_seller_counts_for_all_of_the_buyers_period",
    "test_a_trend_belongs_to_the_baseline",
    "test_a_stopped_market_moves_to_postgresql",
}


def pytest_itemcollected(item):
    if item.originalname in _MARKED_HERE:
        item.add_marker("by_hand")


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
