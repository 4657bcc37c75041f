"""The forecaster's Gram-matrix path against the literal one: add the noise, and fit on the rows."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from gainmarket.shared.series import Series
from gainmarket_server.alignment.align import align
from gainmarket_server.alignment.listing import Listing
from gainmarket_server.alignment.timeline import HOUR, Timeline
from gainmarket_server.mechanism import ALLOCATIONS, BASELINE, CLEAN, KeyedNoise, Ladder
from support.data import rmse

NOISE = KeyedNoise(b"secret")


def make_task(rows, ahead, effect=np.positive):
    """Two streams known ahead, a daily pattern, and noise of 1."""
    rng = np.random.default_rng(0)
    times = np.arange(rows + ahead) * HOUR
    one, other, noise = rng.normal(size=(3, len(times)))
    truth = 20 + 4 * np.sin(times / HOUR * np.pi / 12) + 3 * effect(one) + 2 * other + noise
    on_sale = [Listing.unblurred(n, Series(times, each)) for n, each in enumerate([one, other])]
    timeline = Timeline(times[:rows], times[rows:], UTC)
    return align(timeline, truth[:rows], on_sale=on_sale).task, truth[rows:]


@pytest.mark.parametrize(
    ("allocation", "effect"),
    [("gaussian", np.positive), ("masking", np.positive), ("gaussian", np.abs)],
)
def test_every_rung_delivers_the_gain_that_it_charges_for(allocation, effect):
    task, truth = make_task(6000, 4000, effect)
    # Every later row as the next step, so that thousands of them judge one model.
    task = replace(task, labels=np.append(task.labels[:6000], truth), ages=np.ones(4000, int))
    ladder = Ladder(task, NOISE, allocation=ALLOCATIONS[allocation])
    alone = rmse(ladder.predict(BASELINE), truth)
    assert np.count_nonzero(ladder.gains) >= 9
    for rung in np.flatnonzero(ladder.gains):
        delivered = 1 - rmse(ladder.predict(rung), truth) / alone
        assert ladder.gains[rung] == pytest.approx(delivered, abs=0.03)


def test_each_window_is_a_weighted_ridge_regression_on_the_rows_before_it():
    task, _ = make_task(1500, 1)
    (fit,) = Ladder(task, NOISE)._fits
    ridge = fit._ridge
    predictions = ridge.backtest([CLEAN])[0][0]
    baseline = fit._inputs.baseline
    columns = (
        np.vstack([baseline.columns, fit._inputs.sold(None).values]) * baseline.reference.slope
    )
    _, _, ridges = ridge._tuned
    for window, model in zip(fit._windows, ridge._window_models, strict=True):
        assert window.fitted <= window.scored.start
        penalties = np.append(ridge._penalties.own(ridges, model.rows), model.penalties)
        scaled = columns.T / np.sqrt(penalties)
        rows = slice(window.fitted)
        literal = Ridge(alpha=1, fit_intercept=False, solver="svd").fit(
            scaled[rows], baseline.targets[0, rows], sample_weight=ridge._roots[rows] ** 2
        )
        expected = literal.predict(scaled[window.scored])
        np.testing.assert_allclose(predictions[window.scored], expected, atol=2e-3)


def test_a_window_is_not_fitted_on_labels_that_its_first_forecast_could_not_know():
    task, _ = make_task(1500, 24)
    for fit in Ladder(task, NOISE)._fits:
        group = fit._inputs.baseline.group
        for window in fit._windows:
            known = group.rows[window.scored.start] - task.ages[group.wanted].max()
            assert group.rows[window.fitted - 1] <= known


def test_cheap_purchases_cannot_be_averaged_into_a_good_one():
    task, truth = make_task(2000, 1000)
    task = replace(task, labels=np.append(task.labels[:2000], truth), ages=np.ones(1000, int))

    def average(noise_for):
        shorter = (replace(task, labelled=2000 - 10 * n) for n in range(12))
        bought = [Ladder(t, noise_for(n)).predict(4) for n, t in enumerate(shorter)]
        return rmse(np.mean(bought, axis=0), truth) / min(rmse(one, truth) for one in bought)

    assert average(lambda n: NOISE) > 0.99
    assert average(lambda n: KeyedNoise(bytes([n]))) < 0.9
