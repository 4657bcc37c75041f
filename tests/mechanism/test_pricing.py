import math

import numpy as np
import pytest

from gainmarket_server.mechanism import (
    AdaHedge,
    ArgumentError,
    MultiplicativeWeights,
    draw_offer,
    influence,
)


def play(learner, revenues):
    state, earned = learner.start(revenues.shape[1]), 0
    for row in revenues:
        earned += learner.weights(state) @ row
        state = learner.update(state, row)
    return state, revenues.sum(axis=0).max() - earned


def test_algorithm_1_is_the_papers_product():
    revenues = np.random.default_rng(0).random((50, 7))
    learner = MultiplicativeWeights(buyers=50)
    product = np.prod(1 + math.sqrt(math.log(7) / 50) * revenues, axis=0)
    np.testing.assert_allclose(learner.weights(play(learner, revenues)[0]), product / product.sum())


def test_algorithm_1_has_a_minimal_epsilon_net():
    prices = MultiplicativeWeights(buyers=100, lipschitz=2).prices(10)
    distances = np.abs(np.linspace(0, 10, 1001)[:, None] - prices).min(axis=1)
    assert distances.max() <= 1 / (2 * 10) + 1e-12
    assert len(prices) == 100
    with pytest.raises(ArgumentError, match="Lower expected_buyers"):
        MultiplicativeWeights(buyers=10**9).prices(1000)


@pytest.mark.parametrize("learner", [MultiplicativeWeights(buyers=1), AdaHedge()])
def test_weights_cannot_overflow(learner):
    state, _ = play(learner, np.tile([1.0, 0.0, 0.5], (5000, 1)))
    assert learner.weights(state).tolist() == pytest.approx([1, 0, 0])


def test_adahedge_matches_a_worked_example():
    learner = AdaHedge()
    # Following the leader earns ½ where the best earns 1, so Δ = ½ and η = ln 2 / Δ = ln 4.
    state = learner.update(learner.start(2), np.array([1.0, 0.0]))
    assert learner.weights(state).tolist() == pytest.approx([0.8, 0.2])


def test_adahedge_does_not_care_about_the_scale_of_revenue():
    revenues, learner = np.random.default_rng(0).random((100, 5)), AdaHedge()
    large, small = (learner.weights(play(learner, revenues * s)[0]) for s in (1, 1e-6))
    np.testing.assert_allclose(large, small, rtol=1e-6)


@pytest.mark.parametrize("learner", [MultiplicativeWeights(buyers=2000), AdaHedge()])
def test_regret_is_bounded_where_following_the_leader_fails(learner):
    revenues = np.vstack([[0.5, 0], np.tile([[0.0, 1], [1, 0]], (1000, 1))])
    assert play(learner, revenues)[1] <= 2 * math.sqrt(2000 * math.log(2))


def test_an_offer_is_a_quantile_of_the_weights():
    weights = np.array([0, 0.25, 0, 0.75, 0])
    assert [draw_offer(weights, q) for q in (0, 0.249, 0.25, 1 - 2**-48)] == [1, 1, 3, 3]


def test_one_accounts_influence_is_bounded():
    assert influence(0) == 1
    assert 5 < sum(map(influence, range(100_000))) < 5.2
