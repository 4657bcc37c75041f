"""The whole market against a model of its books. `make soak` runs many more seeds."""

import pytest

from support.random_trading import trade_at_random


@pytest.mark.timeout(600)
def test_the_books_agree_with_a_model_through_random_trading(database_url):
    trade_at_random(database_url, seed=0, rounds=2)
