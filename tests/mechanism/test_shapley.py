"""Shapley values on games with known answers, and Algorithm 3."""

import math
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression

from gainmarket_server.mechanism import (
    PENALTIES,
    ArgumentError,
    Effort,
    FunctionGame,
    LeastSquaresGame,
    RobustRule,
    Sale,
    ShapleyRule,
    check_penalty,
    cosine_similarity,
    exact_shapley,
    hellinger_similarity,
    permutations_needed,
    sampled_shapley,
)

tables = st.lists(st.floats(0, 1), min_size=16, max_size=16).map(np.array)


def table_game(table):
    return FunctionGame(4, lambda coalition: table[sum(1 << player for player in coalition)])


def brute_force(game, rates):
    values = np.zeros(game.size)
    for order in permutations(range(game.size)):
        chance = math.prod(rates[p] / rates[list(order[n:])].sum() for n, p in enumerate(order))
        for n, player in enumerate(order):
            before = frozenset(order[:n])
            values[player] += chance * (game.function(before | {player}) - game.function(before))
    return values


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        pytest.param(lambda s: 2 in s and len(s) > 1, [1 / 6, 1 / 6, 2 / 3], id="gloves"),
        pytest.param(lambda s: max(s, default=-1) + 1, [1 / 3, 5 / 6, 11 / 6], id="airport"),
        pytest.param(lambda s: {0, 2} <= s, [1 / 2, 0, 1 / 2], id="unanimity"),
    ],
)
def test_games_with_known_answers(function, expected):
    assert exact_shapley(FunctionGame(3, function)).values.tolist() == pytest.approx(expected)


@given(tables, st.lists(st.floats(0.01, 10), min_size=4, max_size=4).map(np.array))
def test_exact_values_are_the_sum_over_all_orders(table, rates):
    game = table_game(table)
    np.testing.assert_allclose(
        exact_shapley(game, rates=rates).values, brute_force(game, rates), atol=1e-12
    )


@given(tables, tables)
def test_the_four_axioms(one, other):
    def values(table):
        return exact_shapley(table_game(table)).values

    masks = np.arange(16)
    assert values(one).sum() == pytest.approx(one[15] - one[0])
    np.testing.assert_allclose(values(one + other), values(one) + values(other), atol=1e-12)
    assert values(one[masks & 7])[3] == 0
    swapped = masks & 12 | (masks & 1) << 1 | (masks & 2) >> 1
    symmetric = values(one + one[swapped])
    assert symmetric[0] == pytest.approx(symmetric[1])


def test_algorithm_2_is_within_epsilon_at_the_promised_rate():
    game, rng = FunctionGame(5, lambda s: len(s) % 2), np.random.default_rng(0)
    count = permutations_needed(5, epsilon=0.25, delta=0.1)
    assert count == math.ceil(4 * math.log(100) / (2 * 0.25**2))
    misses = [
        np.abs(sampled_shapley(game, count, rng).values - 0.2).max() > 0.25 for _ in range(100)
    ]
    assert np.mean(misses) <= 0.1


@pytest.mark.parametrize("strata", [1, 8])
def test_sampling_is_unbiased_and_its_standard_error_is_honest(strata):
    rng = np.random.default_rng(0)
    game, rates = table_game(rng.random(16)), np.array([1, 2, 0.5, 4])
    runs = [sampled_shapley(game, 256, rng, rates=rates, strata=strata) for _ in range(100)]
    values, errors = np.array([r.values for r in runs]), np.mean([r.errors for r in runs], axis=0)
    assert (np.abs(values.mean(axis=0) - brute_force(game, rates)) < 4 * errors / 10).all()
    np.testing.assert_allclose(values.std(axis=0), errors, rtol=0.25)


@pytest.mark.parametrize("count", [2, 8, 16])
def test_few_permutations_do_not_understate_the_standard_error(count):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(300, 14)) + rng.normal(size=(300, 1))
    labels = features @ rng.exponential(size=14) + 10 * rng.normal(size=300)
    game = LeastSquaresGame.from_arrays(features[:200], labels[:200], features[200:], labels[200:])
    runs = [sampled_shapley(game, count, rng) for _ in range(50)]
    misses = np.array([run.values for run in runs]) - exact_shapley(game).values
    errors = np.array([run.errors for run in runs])
    assert np.mean(np.abs(misses) <= 2 * errors) > 0.93
    assert np.linalg.norm(errors) < 1.5 * np.linalg.norm(misses)


def test_sampling_stops_early_on_its_standard_error():
    game = FunctionGame(12, lambda s: math.sqrt(sum(s) / 66))
    early = ShapleyRule(Effort(share_error=0.01)).divide(Sale(game))
    assert early.errors.max() < 0.01
    assert 16 < early.permutations < 1000
    full = ShapleyRule(Effort(epsilon=0.2, share_error=0)).divide(Sale(game))
    assert full.permutations == permutations_needed(12, 0.2, 0.05)


def test_least_squares_values_attribute_r_squared():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(300, 4)) + rng.normal(size=(300, 1))
    labels = features @ [1, 2, 0.5, 0] + rng.normal(size=300)

    def r_squared(players):
        if not players:
            return 0
        used = features[:, sorted(players)]
        fit = LinearRegression(fit_intercept=False).fit(used[:200], labels[:200])
        return 1 - np.sum((fit.predict(used[200:]) - labels[200:]) ** 2) / np.sum(labels[200:] ** 2)

    game = LeastSquaresGame.from_arrays(features[:200], labels[:200], features[200:], labels[200:])
    expected = brute_force(FunctionGame(4, r_squared), np.ones(4))
    np.testing.assert_allclose(exact_shapley(game).values, expected)
    np.testing.assert_allclose(sampled_shapley(game, 5000, rng).values, expected, atol=0.015)


def test_all_coalitions_at_once_are_worth_what_each_is_alone():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(300, 17)) + rng.normal(size=(300, 1))
    labels = features @ rng.normal(size=17) + rng.normal(size=300)
    game = LeastSquaresGame.from_arrays(
        features[:200], labels[:200], features[200:], labels[200:], ridge=0.1
    )
    # Teams of several widths, and enough that the coalitions are solved in more than one batch.
    teams = [[3, 0], [1], [16, 2, 9], *([player] for player in (4, 5, 6, 7, 10, 11, 12)), [13, 15]]
    numbers = [0, 2**11 - 1, *rng.integers(2**11, size=100)]
    coalitions = [
        frozenset(player for t, team in enumerate(teams) if number >> t & 1 for player in team)
        for number in numbers
    ]
    np.testing.assert_allclose(game.all_worths(teams)[numbers], game.worths(coalitions), atol=1e-12)


def test_the_papers_examples():
    def share_of_a(rule, listings):
        sale = Sale(FunctionGame(1 + listings, bool), [np.arange(5.0)] * (1 + listings))
        shares = rule.divide(sale)
        assert shares.paid.sum() + shares.withheld.sum() == pytest.approx(1)
        return shares.paid[1:].sum()

    assert [share_of_a(ShapleyRule(), n) for n in (1, 2)] == pytest.approx([1 / 2, 2 / 3])
    for similarity in (cosine_similarity, hellinger_similarity):
        rule = RobustRule(similarity=similarity, penalty=PENALTIES["exponential"](1))
        expected = [1 / (2 * math.e), 2 / (3 * math.e**2)]
        assert [share_of_a(rule, n) for n in (1, 2)] == pytest.approx(expected)


def test_similarities_on_worked_examples():
    assert cosine_similarity(np.array([[3.0, 4], [-4, -3]]))[0, 1] == pytest.approx(24 / 25)
    bits = np.array([[0.0, 0, 1, 1], [1, 0, 1, 0], [0, 0, 0, 1], [5, 5, 6, 6]])
    distance = math.sqrt(((0.5**0.5 - 0.75**0.5) ** 2 + (0.5**0.5 - 0.5) ** 2) / 2)
    assert hellinger_similarity(bits)[0].tolist() == pytest.approx([1, 1, 1 - distance, 0])


@pytest.mark.parametrize("name", PENALTIES)
def test_each_penalty_is_robust_from_ln_2_up(name):
    penalty = PENALTIES[name](math.log(2))
    check_penalty(penalty)
    for x in np.random.default_rng(0).uniform(0, 10, 50):
        assert all((c + 1) * penalty(x + c) <= penalty(x) * (1 + 1e-9) for c in range(30))
    with pytest.raises(ArgumentError, match="Copying would pay"):
        RobustRule(penalty=PENALTIES[name](0.6))


@pytest.mark.parametrize(
    "penalty", [lambda x: 1 / (1 + x), lambda x: 1 / (1 + x) ** 2, lambda x: 2]
)
def test_penalties_that_let_copying_pay_are_refused(penalty):
    with pytest.raises(ArgumentError, match="penalty"):
        check_penalty(penalty)
