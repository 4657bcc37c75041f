"""The Gram-matrix path against the literal one: add the noise, refit with scikit-learn."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import Lasso, Ridge

from gainmarket_server.forecasting.lasso import Moments, lasso_weights
from gainmarket_server.mechanism import (
    ALLOCATIONS,
    BASELINE,
    CLEAN,
    KEPT_FRACTIONS,
    NOISE_LEVELS,
    KeyedNoise,
    Ladder,
    Task,
)
from support.data import rmse

NOISE = KeyedNoise(b"secret")


def ridge(features, labels, penalties):
    """Ridge with a penalty for each column, by rescaling the columns."""
    scale = np.sqrt(len(labels) * penalties)
    model = Ridge(alpha=1, solver="svd").fit(features / scale, labels)
    return lambda rows: model.predict(rows / scale)


def make_task(rows, bits=0, ahead=50):
    rng = np.random.default_rng(0)
    streams = rng.normal(size=(rows + ahead, 4)) @ rng.normal(size=(4, 4)) + 2
    streams[:, :bits] = streams[:, :bits] > 2
    own = rng.normal(size=(2, rows + ahead))
    labels = 10 + streams @ [3, -2, 1, 0.5] + own[0] + rng.normal(size=rows + ahead)
    return replace(Task.from_arrays(labels[:rows], streams), history=own), streams


def test_the_clean_rung_is_a_plain_ridge_regression():
    task, streams = make_task(500)
    ladder = Ladder(task, NOISE)
    columns = np.column_stack([task.history.T, streams])
    columns = (columns - columns[:500].mean(axis=0)) / columns[:500].std(axis=0)
    penalties, labels = ladder._fits[0].engine.penalties[1:], task.labels

    def predict(width, fitted, wanted):
        return ridge(columns[fitted, :width], labels[fitted], penalties[:width])(
            columns[wanted, :width]
        )

    errors = [rmse(predict(w, slice(400), slice(400, 500)), labels[400:]) for w in (2, 6)]
    assert ladder.gains[CLEAN] == pytest.approx(1 - errors[1] / errors[0], abs=1e-7)
    for rung, width in [(BASELINE, 2), (CLEAN, 6)]:
        expected = predict(width, slice(500), slice(500, None))
        np.testing.assert_allclose(ladder.predict(rung), expected, rtol=1e-7)


@pytest.mark.parametrize(("allocation", "bits"), [("gaussian", 0), ("masking", 4), ("mixed", 2)])
def test_every_rung_has_the_gain_of_a_refit_on_degraded_data(allocation, bits):
    rows, training = 40_000, 32_000
    task, streams = make_task(rows, bits, ahead=8000)
    ladder = Ladder(task, NOISE, allocation=ALLOCATIONS[allocation])
    rng, labels, own = np.random.default_rng(1), task.labels, task.history.T
    truth = 10 + streams[rows:] @ [3, -2, 1, 0.5] + own[rows:, 0] + rng.normal(size=8000)

    def error(columns):
        model = Ridge(alpha=1e-3).fit(columns[:training], labels[:training])
        return rmse(model.predict(columns[training:rows]), labels[training:])

    for rung, (level, kept) in enumerate(zip(NOISE_LEVELS, KEPT_FRACTIONS, strict=True)):
        degraded = streams + level * streams.std(axis=0) * rng.normal(size=streams.shape)
        degraded[:, :bits] = (streams * (rng.random(streams.shape) < kept))[:, :bits]
        literal = 1 - error(np.column_stack([own, degraded])) / error(own)
        assert ladder.gains[rung] == pytest.approx(literal, abs=0.015)
        delivered = 1 - rmse(ladder.predict(rung), truth) / rmse(ladder.predict(BASELINE), truth)
        assert delivered == pytest.approx(literal, abs=0.025)


@pytest.mark.parametrize("rung", [4, CLEAN])
def test_every_prefix_is_worth_what_a_refit_is(rung):
    task, _ = make_task(500)
    ladder = Ladder(task, NOISE)
    game, design, labels = ladder.game(rung), ladder.design, task.labels
    columns = np.vstack([design.baseline[1:], *(p.block.values for p in design.players)]).T
    penalties = np.append(ladder._fits[0].engine.penalties[1:3], game.penalties)

    def error(players):
        used = [0, 1, *(2 + player for player in players)]
        predict = ridge(columns[:400, used], labels[:400], penalties[used])
        slopes = predict(np.eye(len(used))) - predict(np.zeros((1, len(used))))
        added = NOISE_LEVELS[rung] ** 2 * np.sum(slopes[2:] ** 2)
        return np.sqrt(rmse(predict(columns[400:500, used]), labels[400:]) ** 2 + added)

    teams, orders = [[3], [0, 2], [1]], np.array([[0, 1, 2], [2, 0, 1], [1, 2, 0]])
    for order, worths in zip(orders, game.prefix_worths(teams, orders), strict=True):
        prefixes = [[p for team in order[:end] for p in teams[team]] for end in (1, 2, 3)]
        expected = [max(0, 1 - error(prefix) / error([])) for prefix in prefixes]
        np.testing.assert_allclose(worths, expected, atol=1e-7)
        np.testing.assert_allclose(game.worths(list(map(frozenset, prefixes))), expected, atol=1e-7)


def test_lasso_weights_are_scikit_learns():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(2000, 12)) + rng.normal(size=(2000, 1))
    labels = features[:, :5] @ [1, -0.5, 0.3, 0.2, 0.1] + rng.normal(size=2000)
    both = np.column_stack([features, labels])
    both = (both - both.mean(axis=0)) / both.std(axis=0)
    expected = np.abs(Lasso(alpha=0.03, tol=1e-10).fit(both[:, :-1], both[:, -1]).coef_)
    weights = lasso_weights(Moments.of(both.T @ both / 2000), list(np.arange(12)[:, None]), 0.03)
    np.testing.assert_allclose(weights, expected, atol=0.002)
    assert (weights == 0).tolist() == (expected == 0).tolist()


EXTRAS = {
    "a constant": lambda x, rng: np.full((len(x), 1), 0.1),
    "duplicates": lambda x, rng: np.hstack([x, 5 - 2 * x, x.astype(np.float32)]),
    "300 correlated": lambda x, rng: np.tile(x, 100) + 0.3 * rng.normal(size=(len(x), 300)),
    "300 near twins": lambda x, rng: np.tile(x, 100) + 1e-4 * rng.normal(size=(len(x), 300)),
    "300 of noise": lambda x, rng: rng.normal(size=(len(x), 300)),
    "300 random walks": lambda x, rng: rng.normal(size=(len(x), 300)).cumsum(axis=0),
    "huge and tiny": lambda x, rng: rng.normal(size=(len(x), 2)) * [1e99, 1e-200],
}


@pytest.mark.parametrize("rows", [300, 2000])
@pytest.mark.parametrize("extra", EXTRAS)
def test_awkward_streams_do_no_harm(extra, rows):
    rng = np.random.default_rng(0)
    streams = rng.normal(size=(rows + 500, 3))
    truth = streams @ [3, 2, 1] + rng.normal(size=len(streams))
    crowded = np.hstack([EXTRAS[extra](streams, rng), streams])
    plain, crowd = (Ladder(Task.from_arrays(truth[:rows], x), NOISE) for x in (streams, crowded))
    assert crowd.gains[CLEAN] > plain.gains[CLEAN] - 0.03
    errors = [rmse(ladder.predict(CLEAN), truth[rows:]) for ladder in (plain, crowd)]
    assert errors[1] < 1.1 * errors[0]


def test_identical_streams_are_one_player():
    stream, other = np.random.default_rng(0).normal(size=(2, 200))
    streams = np.column_stack([stream, other, 1e6 - 3 * stream, stream + 1e-3 * other, other / 7])
    ladder = Ladder(Task.from_arrays(stream + other, streams), NOISE)
    assert [list(player.members) for player in ladder.design.players] == [[0, 2], [1, 4], [3]]


def test_a_signal_in_the_difference_of_two_streams_is_found():
    common, one, other, noise = np.random.default_rng(0).normal(size=(4, 2000))
    streams = np.column_stack([common + 0.05 * one, common + 0.05 * other])
    assert Ladder(Task.from_arrays(one - other + 0.1 * noise, streams), NOISE).gains[CLEAN] > 0.9


@pytest.mark.parametrize("walks", [False, True])
def test_junk_is_free_in_95_percent_of_orders(walks):
    rng = np.random.default_rng(0)
    paid = 0
    for _ in range(60):
        labels, junk = rng.normal(size=301), rng.normal(size=(300, 200))
        if walks:
            labels, junk = labels.cumsum(), junk.cumsum(axis=0)
        task = replace(Task.from_arrays(labels[1:], junk), history=labels[None, :-1])
        paid += Ladder(task, NOISE).gains.any()
    assert paid <= 3


def test_labels_that_the_baseline_predicts_exactly_cost_nothing():
    labels = np.tile([1.0, 5, 2, 7], 100)
    streams = np.column_stack([labels + np.random.default_rng(0).normal(size=400) * 1e-3])
    task = replace(Task.from_arrays(labels, streams), calendar=np.tile(np.eye(4), 100))
    assert not Ladder(task, NOISE).gains.any()


def test_one_wild_value_cannot_wreck_a_prediction():
    task, streams = make_task(500)
    streams[-1, 0] = 1e50
    predictions = Ladder(Task.from_arrays(task.labels, streams), NOISE).predict(CLEAN)
    assert np.abs(predictions).max() < 10 * np.abs(task.labels).max()


def test_cheap_purchases_cannot_be_averaged_into_a_good_one():
    task, streams = make_task(3000, ahead=3000)
    truth = 10 + streams[3000:] @ [3, -2, 1, 0.5] + task.history[0, 3000:]

    def average(noise_for):
        shorter = (replace(task, labels=task.labels[: 3000 - 10 * n]) for n in range(50))
        bought = [Ladder(t, noise_for(n)).predict(4)[-3000:] for n, t in enumerate(shorter)]
        return rmse(np.mean(bought, axis=0), truth) / min(rmse(one, truth) for one in bought)

    assert average(lambda n: NOISE) > 0.995
    assert average(lambda n: KeyedNoise(bytes([n]))) < 0.9
